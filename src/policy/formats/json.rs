//! The plan file.

use std::collections::BTreeMap;

use ipnet::IpNet;
use serde::Deserialize;
use serde_json::json;

use crate::model::{LinkName, Rankings};
use crate::policy::Publication;
use crate::policy::layout::Layout;
use crate::settings::LinkSettings;
use crate::solver::FORMAT_VERSION;

/// For each prefix that spills, the links that are lifted and all that is added to their local preference.
type Spills = BTreeMap<IpNet, BTreeMap<String, u32>>;

/// The parts of a plan file whose change is worth a new file. The figures drift with demand in every cycle.
#[derive(Deserialize)]
struct Outline {
    rankings: Rankings,
    #[serde(default)]
    spills: Spills,
    scenarios: Vec<ScenarioLinks>,
}

#[derive(Deserialize)]
struct ScenarioLinks {
    failed: Vec<LinkName>,
}

/// The plan for `links`. That is `published` itself while it has the same rankings and scenarios.
pub fn render(
    publication: &Publication,
    links: &[LinkSettings],
    layout: &Layout,
    published: Option<&[u8]>,
) -> serde_json::Result<Vec<u8>> {
    let mut rankings = Rankings::clone(&publication.rankings);
    rankings.retain(|_, ranking| {
        ranking.retain(|name| links.iter().any(|link| link.name == *name));
        !ranking.is_empty()
    });
    let mut spills = Spills::new();
    for link in layout.present_links() {
        for rank in &link.spills {
            for &prefix in rank.ipv4.iter().chain(&rank.ipv6) {
                spills.entry(prefix).or_default().insert(link.name.to_owned(), rank.addition);
            }
        }
    }
    let report = publication.report.as_deref();
    let still_holds = |outline: Outline| {
        let failures = outline.scenarios.iter().map(|scenario| &scenario.failed);
        outline.rankings == rankings
            && outline.spills == spills
            && report.is_none_or(|report| failures.eq(report.scenarios.iter().map(|scenario| &scenario.failed)))
    };
    if let Some(published) = published.filter(|bytes| serde_json::from_slice(bytes).is_ok_and(still_holds)) {
        return Ok(published.to_vec());
    }
    let mut plan = report.map_or(Ok(json!({"version": FORMAT_VERSION, "scenarios": []})), serde_json::to_value)?;
    plan["rankings"] = serde_json::to_value(rankings)?;
    if !spills.is_empty() {
        plan["spills"] = serde_json::to_value(spills)?;
    }
    let mut text = serde_json::to_vec_pretty(&plan)?;
    text.push(b'\n');
    Ok(text)
}
