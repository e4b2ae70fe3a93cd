//! One `[[policies]]` entry, with all that it takes to render its file.

use ipnet::IpNet;

use super::Publication;
use super::birdc::Birdc;
use super::formats::template::Template;
use super::formats::{bird, frr, json, openbgpd};
use super::layout::Layout;
use super::saving::lacks_save_command;
use crate::model::{FormerLink, Rankings};
use crate::settings::{LinkSettings, PolicyFormat, PolicySettings, Settings};

#[derive(Debug)]
pub struct Target {
    pub settings: PolicySettings,
    links: Vec<LinkSettings>,
    /// The other routers that have a policy of their own.
    other_routers: Vec<String>,
    /// The whole border, since a link on another router can decide how far a route is lifted here.
    border: Settings,
    template: Result<Template, String>,
}

impl Target {
    /// Reads the template, if there is one. A fault in it shows when the target is rendered.
    pub fn new(policy: &PolicySettings, settings: &Settings) -> Target {
        let is_included = |link: &&LinkSettings| policy.router.is_none() || link.router == policy.router;
        let router_policies = settings.policies.iter().filter(|other| other.format != PolicyFormat::Json);
        let other_policies = router_policies.filter(|other| policy.router.is_some() && other.router != policy.router);
        Target {
            other_routers: other_policies.filter_map(|other| other.router.clone()).collect(),
            settings: policy.clone(),
            links: settings.links.iter().filter(is_included).cloned().collect(),
            border: Settings { policies: Vec::new(), ..settings.clone() },
            template: policy.template.as_deref().ok_or("no template is set".to_owned()).and_then(Template::load),
        }
    }

    /// What the file should hold, given what it holds now.
    pub fn render(&self, publication: &Publication, published: Option<&[u8]>) -> Result<Vec<u8>, String> {
        let layout = || self.layout(publication);
        match self.settings.format {
            PolicyFormat::Bird => Ok(bird::BirdPolicy(&layout()).to_string().into()),
            PolicyFormat::Frr => Ok(frr::render(&layout()).into()),
            PolicyFormat::Openbgpd => Ok(openbgpd::OpenbgpdPolicy(&layout()).to_string().into()),
            PolicyFormat::Json => {
                json::render(publication, &self.links, &layout(), published).map_err(|error| error.to_string())
            }
            PolicyFormat::Template => self.template.as_ref()?.render(&layout(), self.settings.router.as_deref()),
        }
    }

    fn layout<'a>(&'a self, publication: &'a Publication) -> Layout<'a> {
        let mut layout = Layout::new(&self.links, &self.border, &publication.rankings);
        // OpenBGPD's rules name neighbours, so it has no entry points, and a second set of rules would add twice.
        if self.settings.format == PolicyFormat::Openbgpd {
            return layout;
        }
        for former in publication.former_links.iter() {
            let was_elsewhere = former.router.as_ref().is_some_and(|router| self.other_routers.contains(router));
            if !was_elsewhere {
                layout.keep_entry_point(&former.name, latest_name(former, &publication.former_links, &self.links));
            }
        }
        layout
    }

    /// Renders a neutral plan and a small one, which between them reach most lines of a template.
    fn rehearse(&self) -> Result<(), String> {
        let ranking: Vec<_> = self.links.iter().map(|link| link.name.clone()).collect();
        let prefixes = ["192.0.2.0/24", "2001:db8::/32"].into_iter().filter_map(|prefix| prefix.parse().ok());
        [Rankings::new(), prefixes.map(|prefix| (prefix, ranking.clone())).collect()]
            .into_iter()
            .try_for_each(|rankings| self.render(&Publication::of(rankings.into()), None).map(drop))?;
        self.rehearse_spill()
    }

    /// A template that leaves out the spills would have routers do something other than the plan says.
    fn rehearse_spill(&self) -> Result<(), String> {
        let Ok(template) = &self.template else { return Ok(()) };
        let render = |layout: &Layout| template.render(layout, self.settings.router.as_deref());
        let neutral = || Layout::new(&self.links, &self.border, &Rankings::new());
        let Some(link) = neutral().links.iter().position(|link| !link.spills.is_empty()) else { return Ok(()) };
        let mut spilling = neutral();
        spilling.links[link].spills[0].ipv4.extend("192.0.2.0/24".parse::<IpNet>());
        spilling.links[link].spills[0].ipv6.extend("2001:db8::/32".parse::<IpNet>());
        if render(&spilling)? == render(&neutral())? {
            return Err("it does not write the links' `spills`; add them, or turn planner.spill off".to_owned());
        }
        Ok(())
    }
}

/// The name among `links` that a former link has now, however often it was renamed.
fn latest_name<'a>(former: &'a FormerLink, all: &'a [FormerLink], links: &[LinkSettings]) -> Option<&'a str> {
    let next = |name: &&str| all.iter().find(|other| &*other.name == *name)?.successor.as_deref();
    // The bound ends a circle of renames.
    let mut names = std::iter::successors(former.successor.as_deref(), next).take(all.len());
    names.find(|name| links.iter().any(|link| &*link.name == *name))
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

/// What is valid in `[[policies]]`, but can hurt a router.
pub fn policy_warnings(settings: &Settings) -> Vec<String> {
    let warning = |(position, policy): (usize, &PolicySettings)| {
        let hides_birdc = policy.apply.as_ref().is_some_and(|apply| Birdc::recognise(apply).is_none());
        if lacks_save_command(policy) {
            Some(format!("policies[{position}].save: it is missing, so FRR loses the policy whenever bgpd restarts"))
        } else if policy.format == PolicyFormat::Bird && hides_birdc {
            Some(format!(
                "policies[{position}].apply: it is not a plain `birdc configure`, so it must itself keep disabled \
                 sessions down and spare a pending `configure timeout`"
            ))
        } else {
            None
        }
    };
    settings.policies.iter().enumerate().filter_map(warning).chain(links_without_policy(settings)).collect()
}

fn links_without_policy(settings: &Settings) -> Option<String> {
    let bare = settings.links.iter().filter(|link| !settings.policies.iter().any(|policy| policy.covers(link)));
    let names = Vec::from_iter(bare.map(|link| &*link.name)).join(", ");
    (!names.is_empty() && !settings.policies.is_empty())
        .then(|| format!("policies: no entry covers {names}, so every steered prefix goes to the other links"))
}
