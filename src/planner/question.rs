//! A what-if question, as the command line and the API both spell it.

use std::collections::HashMap;

use crate::model::{Bps, LinkId, LinkSet};
use crate::settings::{Settings, suggest};

const GROWTH_RANGE: std::ops::RangeInclusive<f64> = 0.01..=100.0;

/// A supposed change. Links have the settings' ids.
#[derive(Clone, Debug, PartialEq)]
pub struct WhatIfQuestion {
    pub failed: LinkSet,
    pub capacities: HashMap<LinkId, f64>,
    /// What all demand is multiplied by.
    pub growth: f64,
    pub replan: bool,
}

impl WhatIfQuestion {
    /// Reads `fail`, `capacity`, `growth` and `replan` terms. An error starts with the term's name.
    pub fn parse(settings: &Settings, terms: &[(String, String)]) -> Result<WhatIfQuestion, String> {
        let mut question =
            WhatIfQuestion { failed: LinkSet::EMPTY, capacities: HashMap::new(), growth: 1.0, replan: true };
        for (position, (name, value)) in terms.iter().enumerate() {
            let is_repeated = || terms[..position].iter().any(|(earlier, _)| earlier == name);
            let read = match name.as_str() {
                "fail" => failed_links(settings, value).map(|links| question.failed = question.failed | links),
                "capacity" => value.split(',').try_for_each(|change| question.set_capacity(settings, change)),
                "growth" | "replan" if is_repeated() => Err("it is given twice".to_owned()),
                "growth" => growth(value).map(|growth| question.growth = growth),
                "replan" => (value.parse().map(|replan| question.replan = replan))
                    .map_err(|_| format!("{value:?} is neither true nor false")),
                _ => Err(format!("no such parameter; {}", suggest(name, ["fail", "capacity", "growth", "replan"]))),
            };
            read.map_err(|cause| format!("{name}: {cause}"))?;
        }
        Ok(question)
    }

    fn set_capacity(&mut self, settings: &Settings, change: &str) -> Result<(), String> {
        let (name, rate) = change.split_once('=').ok_or(format!("{change:?} is not LINK=RATE, like transit-a=400G"))?;
        let (link, Bps(capacity)) = (settings.find_link(name.trim())?, rate.parse()?);
        if !(1.0..=1e18).contains(&capacity) {
            return Err(format!("{rate:?} is not from 1 to 1e18 bit/s; to take a link away, fail it"));
        }
        self.capacities.insert(link, capacity).map_or(Ok(()), |_| Err(format!("{name:?} is given twice")))
    }
}

/// The links that a list of links, routers and risk groups stands for. A link's name wins over a group's.
pub fn failed_links(settings: &Settings, list: &str) -> Result<LinkSet, String> {
    let network = settings.network(LinkId::first(settings.links.len()).collect());
    // In a query string, `+` arrives as a space.
    let mut names = list.split([',', '+', ' ']).filter(|name| !name.is_empty()).peekable();
    names.peek().ok_or("it is empty; name a link, a router or a risk group")?;
    names.filter(|&name| name != "none").try_fold(LinkSet::EMPTY, |failed, name| {
        let groups = network.risk_groups.iter().filter(|group| group.name == name).map(|group| group.links);
        let links = network.link_id(name).map(|link| LinkSet::from_iter([link])).or(groups.reduce(|a, b| a | b));
        links.map(|links| failed | links).ok_or_else(|| {
            let groups = network.risk_groups.iter().map(|group| &*group.name);
            let known = network.links.iter().map(|link| &*link.name).chain(groups);
            format!("no link, router or risk group is named {name:?}; {}", suggest(name, known))
        })
    })
}

/// A bare number is refused: 2 could be 2% or double.
fn growth(text: &str) -> Result<f64, String> {
    let number = |unit| text.trim().strip_suffix(unit)?.trim().parse::<f64>().ok();
    let factor = number('%').map(|percent| 1.0 + percent / 100.0).or(number('x'));
    let factor = factor.ok_or(format!("{text:?} is not a percentage or a factor; write it like 20% or 1.2x"))?;
    if GROWTH_RANGE.contains(&factor) { Ok(factor) } else { Err(format!("{text:?} is not from 0.01x to 100x")) }
}
