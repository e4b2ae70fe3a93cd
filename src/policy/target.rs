//! One `[[policies]]` entry, with all that it takes to render its file.

use super::Publication;
use super::formats::template::Template;
use super::formats::{bird, frr, json, openbgpd};
use super::layout::Layout;
use crate::model::Rankings;
use crate::settings::{LinkSettings, PlannerSettings, PolicyFormat, PolicySettings, Settings};

#[derive(Debug)]
pub struct Target {
    pub settings: PolicySettings,
    links: Vec<LinkSettings>,
    planner: PlannerSettings,
    template: Result<Template, String>,
}

impl Target {
    /// Reads the template, if there is one. A fault in it shows when the target is rendered.
    pub fn new(policy: &PolicySettings, settings: &Settings) -> Target {
        let is_included = |link: &&LinkSettings| policy.router.is_none() || link.router == policy.router;
        Target {
            settings: policy.clone(),
            links: settings.links.iter().filter(is_included).cloned().collect(),
            planner: settings.planner.clone(),
            template: policy.template.as_deref().ok_or("no template is set".to_owned()).and_then(Template::load),
        }
    }

    /// What the file should hold, given what it holds now.
    pub fn render(&self, publication: &Publication, published: Option<&[u8]>) -> Result<Vec<u8>, String> {
        let layout = || Layout::new(&self.links, &self.planner, &publication.rankings);
        match self.settings.format {
            PolicyFormat::Bird => Ok(bird::BirdPolicy(&layout()).to_string().into()),
            PolicyFormat::Frr => Ok(frr::render(&layout()).into()),
            PolicyFormat::Openbgpd => Ok(openbgpd::OpenbgpdPolicy(&layout()).to_string().into()),
            PolicyFormat::Json => json::render(publication, &self.links, published).map_err(|error| error.to_string()),
            PolicyFormat::Template => self.template.as_ref()?.render(&layout(), self.settings.router.as_deref()),
        }
    }

    /// Renders a neutral plan and a small one, which between them reach most lines of a template.
    fn rehearse(&self) -> Result<(), String> {
        let ranking: Vec<_> = self.links.iter().map(|link| link.name.clone()).collect();
        let prefixes = ["192.0.2.0/24", "2001:db8::/32"].into_iter().filter_map(|prefix| prefix.parse().ok());
        [Rankings::new(), prefixes.map(|prefix| (prefix, ranking.clone())).collect()].into_iter().try_for_each(
            |rankings| self.render(&Publication { rankings: rankings.into(), report: None }, None).map(drop),
        )
    }
}

/// Finds what the settings' text alone cannot show: a template that is missing or faulty, or a folder in a file's place.
pub fn check_targets(settings: &Settings) -> Result<(), String> {
    settings.policies.iter().enumerate().try_for_each(|(position, policy)| {
        if policy.path.is_dir() {
            return Err(format!("policies[{position}].path: {} is a folder; name a file", policy.path.display()));
        }
        Target::new(policy, settings).rehearse().map_err(|error| format!("policies[{position}].template: {error}"))
    })
}
