//! Publishing to the lab's router with the commands that the manual gives.

use std::collections::BTreeMap;

use evenkeel::internals::model::{FormerLink, Rankings};
use evenkeel::internals::policy::{Publication, Publisher, TargetStatus};
use evenkeel::internals::settings::Settings;
use ipnet::IpNet;
use tokio::runtime::Runtime;

use crate::harness::{
    LINKS, Lab, POLICY_FILE, ROUTER_CONFIG, Route, Router, Setup, bird, eventually, frr, openbgpd, same,
};

/// Each prefix's upstreams, best first.
pub type Plan = BTreeMap<IpNet, Vec<usize>>;
/// A settings key, and its command.
pub type Command = (&'static str, Vec<String>);

/// The commands for a router whose own configuration is in `config`.
pub fn commands(router: Router, config: &str) -> Vec<Command> {
    let commands: &[(&str, &[&str])] = match router {
        Router::Bird => &[("check", &["bird", "-p", "-c", config]), ("apply", &["birdc", "configure"])],
        Router::Openbgpd => &[("check", &["bgpd", "-n", "-f", config]), ("apply", &["bgpctl", "reload"])],
        Router::Frr => &[
            ("check", &["vtysh", "-C", "-f", "{path}"]),
            ("show", &["vtysh", "-d", "bgpd", "-c", "show running-config"]),
            ("apply", &["vtysh", "-d", "bgpd", "-f", "{path}"]),
        ],
        Router::Gobgp => panic!("there is no policy format for GoBGP"),
    };
    commands.iter().map(|(key, words)| (*key, words.iter().map(ToString::to_string).collect())).collect()
}

/// A `[[policies]]` entry.
pub fn policy_settings(router: Router, commands: &[Command]) -> String {
    let format = format!("{router:?}").to_lowercase();
    format!("[[policies]]\nformat = \"{format}\"\npath = \"{POLICY_FILE}\"\nmin_interval = \"0s\"\n{}", lines(commands))
}

pub fn lines(commands: &[Command]) -> String {
    commands.iter().map(|(key, words)| format!("{key} = {words:?}\n")).collect()
}

/// A lab whose router is hooked to a neutral policy.
pub fn hooked(router: Router) -> Setup {
    let folder = tempfile::tempdir().unwrap();
    let desk = Desk::in_folder(folder.path(), &policy_settings(router, &[]));
    desk.publish(&Plan::new());
    // FRR starts with nothing, as after a restart with no saved configuration.
    let neutral = std::fs::read_to_string(folder.path().join(POLICY_FILE)).ok().filter(|_| router != Router::Frr);
    Setup { policy: Some(neutral.unwrap_or_default()), ..Setup::new(router) }
}

/// A publisher that runs in the test's own process.
pub struct Desk {
    publisher: Publisher,
    settings: Settings,
    runtime: Runtime,
}

impl Desk {
    /// Its commands run beside the router. `more` continues the `[[policies]]` entry.
    pub fn new(lab: &Lab, router: Router, mut commands: Vec<Command>, more: &str) -> Desk {
        for (_, words) in &mut commands {
            words.splice(..0, lab.router.entrance());
        }
        Desk::in_folder(lab.folder(), &(policy_settings(router, &commands) + more))
    }

    fn in_folder(folder: &std::path::Path, policy: &str) -> Desk {
        let text = format!("routes.mrt = 'none'\ndemand.files = 'none'\n{}{policy}", Lab::link_settings(["1G"; 4]));
        let runtime = Runtime::new().unwrap();
        let settings = Settings::parse(&text, folder).unwrap();
        let publisher = runtime.block_on(async { Publisher::start(&settings) });
        Desk { publisher, settings, runtime }
    }

    pub fn try_publish(&self, plan: &Plan) -> TargetStatus {
        self.publisher.publish(publication(plan, LINKS), true);
        self.runtime.block_on(self.publisher.settled());
        self.status()
    }

    pub fn publish(&self, plan: &Plan) {
        let status = self.try_publish(plan);
        assert!(status.current, "{status:?}");
    }

    pub fn edit_settings(&mut self, edit: impl FnOnce(&mut Settings)) {
        edit(&mut self.settings);
        self.publisher.reconfigure(&self.settings, None);
    }

    /// Publishes under new settings, in which the links have these names. An empty name removes its link.
    pub fn publish_renamed(&self, plan: &Plan, names: [&str; 4], former_links: &[FormerLink]) -> TargetStatus {
        let mut settings = self.settings.clone();
        settings.links.iter_mut().zip(names).for_each(|(link, name)| link.name = name.into());
        settings.links.retain(|link| !link.name.is_empty());
        let publication = Publication { former_links: former_links.into(), ..publication(plan, names) };
        self.publisher.reconfigure(&settings, Some(publication));
        self.runtime.block_on(self.publisher.settled());
        self.status()
    }

    pub fn status(&self) -> TargetStatus {
        self.publisher.status().remove(0)
    }
}

fn publication(plan: &Plan, names: [&str; 4]) -> Publication {
    let named = |ranking: &Vec<usize>| ranking.iter().map(|&upstream| names[upstream].into()).collect();
    let rankings: Rankings = plan.iter().map(|(prefix, ranking)| (*prefix, named(ranking))).collect();
    Publication::of(rankings.into())
}

impl Drop for Desk {
    fn drop(&mut self) {
        self.runtime.block_on(self.publisher.shutdown());
    }
}

/// Each route's local preference and sorted large communities, by prefix and upstream.
pub type Marks = BTreeMap<(IpNet, usize), (u32, Vec<String>)>;

pub fn marks(lab: &Lab) -> Marks {
    let mark = |mut path: crate::harness::RouterPath| {
        path.large_communities.sort();
        ((path.prefix, path.upstream), (path.local_pref, path.large_communities))
    };
    lab.paths().into_iter().map(mark).collect()
}

/// What `plan` should make of a plain route with the default community.
pub fn mark(plan: &Plan, prefix: IpNet, upstream: usize, local_pref: u32) -> (u32, Vec<String>) {
    let position = plan.get(&prefix).and_then(|ranking| ranking.iter().position(|&ranked| ranked == upstream));
    let addition = position.map(|position| 3 - position as u32);
    (
        local_pref + addition.unwrap_or(0),
        addition.iter().map(|addition| format!("4200001790:1790:{addition}")).collect(),
    )
}

/// Distinct prefixes, of which every fourth is IPv6.
pub fn numbered_prefix(number: usize) -> IpNet {
    let text = match number % 4 {
        0 => format!("2001:db8:{number:x}::/48"),
        _ => format!("100.{}.{}.0/24", 64 + number / 256, number % 256),
    };
    text.parse().unwrap()
}

/// A lab in which every upstream announces this many [numbered prefixes](numbered_prefix).
pub fn lab_with_routes(setup: Setup, prefixes: usize) -> Lab {
    let mut lab = Lab::start(setup);
    (0..4).for_each(|upstream| lab.announce(upstream, (0..prefixes).map(numbered_prefix).map(Route::to)));
    lab
}

/// Waits until the routes of [`lab_with_routes`] are as `plan` says.
#[track_caller]
pub fn wait_for_plan(lab: &Lab, prefixes: usize, plan: &Plan) {
    let routes = (0..prefixes).flat_map(|number| (0..4).map(move |upstream| (numbered_prefix(number), upstream)));
    let expected: Marks =
        routes.map(|(prefix, upstream)| ((prefix, upstream), mark(plan, prefix, upstream, 100))).collect();
    eventually(|| same(&marks(lab), &expected));
}

#[test]
fn the_manual_gives_the_hooks_and_commands_that_the_lab_uses() {
    let manual = include_str!("../../docs/policies.md");
    let snippets = [
        lines(&commands(Router::Bird, "/etc/bird/bird.conf")),
        lines(&commands(Router::Frr, ROUTER_CONFIG)),
        lines(&commands(Router::Openbgpd, "/etc/bgpd.conf")),
        bird::HOOKS[0].to_owned(),
        bird::HOOKS[2].to_owned(),
        frr::hook(LINKS[0], 100),
        openbgpd::hook("/var/lib/evenkeel-policy/openbgpd.conf".as_ref()),
    ];
    for snippet in snippets {
        assert!(manual.contains(&snippet), "docs/policies.md lacks:\n{snippet}");
    }
}
