//! What real routers put in their feeds and dumps beyond the plain case. The lab's host is one more BGP speaker here.

mod dumps;
mod live;

use std::fs;
use std::path::PathBuf;
use std::time::Instant;

use evenkeel::internals::model::LinkId;
use evenkeel::internals::routes::{Routes, Witness};
use evenkeel::internals::settings::Settings;
use serde_json::Value;

use crate::harness::{
    BMP_ADDRESS, DUMP_FOLDER, LOCAL_AS, Lab, Namespace, Process, Route, Router, Setup, eventually, get, prefix,
    wait_until,
};

const P: &str = "100.64.0.0/25";
const Q: &str = "100.64.1.0/24";
const R: &str = "100.64.2.0/24";
const V6: &str = "2001:db8:100::/48";
const HOST_AS: u32 = 64510;
const HOST_LINK: &str = "[[links]]\nname = 'host'\ncapacity = '1G'\nneighbors = '10.0.255.2'\n";

/// BIRD on the host, with a session to the router.
struct HostSpeaker {
    /// Its own AS, and the router's.
    asns: [u32; 2],
    channels: &'static str,
}

impl HostSpeaker {
    const EXTERNAL: HostSpeaker =
        HostSpeaker { asns: [HOST_AS, LOCAL_AS], channels: "ipv4 { import none; export all; };" };
    const INTERNAL: HostSpeaker = HostSpeaker { asns: [LOCAL_AS; 2], channels: "ipv4 { import all; export all; };" };

    /// Each route comes with the statements that give it its attributes.
    fn configure(&self, lab: &Lab, routes: &[(&str, &str)]) {
        let HostSpeaker { asns: [own, router], channels } = self;
        let route =
            |(prefix, more): &(&str, &str)| format!("route {prefix} blackhole {{ bgp_origin = ORIGIN_IGP; {more} }};");
        let config = format!(
            "router id 1.1.1.1;\nlog stderr all;\nprotocol device {{}}\nprotocol static {{ ipv4; {} }}
             protocol bgp edge {{
               local 10.0.255.2 as {own}; neighbor 10.0.255.1 as {router}; graceful restart off;
               connect delay time 1; connect retry time 1; error wait time 1, 1; {channels}
             }}\n",
            routes.iter().map(route).collect::<String>()
        );
        fs::write(lab.folder().join("host.conf"), config).unwrap();
    }

    fn start(&self, lab: &Lab, routes: &[(&str, &str)]) -> Process {
        self.configure(lab, routes);
        let process = lab.host.spawn_tree("host", &["bird", "-f", "-c", "host.conf"]);
        wait_for_output(&lab.host, &["birdc", "show", "protocols"], "Established");
        process
    }
}

fn wait_for_output(namespace: &Namespace, words: &[&str], text: &str) {
    eventually(|| namespace.try_run(words).and_then(|output| output.contains(text).then_some(()).ok_or(output)));
}

/// Runs the manual's commands for BIRD, into a folder of this name.
fn dump_as_the_manual_says(namespace: &Namespace, folder: &str) {
    let blocks = include_str!("../../../docs/routes.md").split("```");
    let script =
        blocks.filter_map(|block| block.strip_prefix("sh\n")).find(|block| block.contains("mrt dump")).unwrap();
    namespace.script(&format!("mkdir -p {folder}\n{}", script.replace("/var/lib/bird/dumps", folder)));
}

fn bmp_settings(lab: &Lab, more_routes: &str, more_links: &str) -> String {
    fs::write(lab.folder().join("demand.csv"), format!("prefix,bps\n{P},1000\n{Q},1000\n{R},1000\n")).unwrap();
    let ((address, port), links) = (BMP_ADDRESS, Lab::link_settings(["1G"; 4]));
    format!(
        "routes.bmp_listen = '{address}:{port}'\nroutes.quiet_time = '1s'\n{more_routes}
         demand.files = 'demand.csv'\nplanner.interval = '1s'\n{links}{more_links}"
    )
}

/// Waits until the daemon has these offers for each prefix, as `link:local preference/hops` in default order.
fn expect_offers(lab: &Lab, expected: &[(&str, &str)]) {
    for (prefix, expected) in expected {
        eventually(|| {
            let answer = get(&lab.router, &format!("/api/v1/explain?address={prefix}"))?;
            let answer: Value = serde_json::from_str(&answer).unwrap();
            let describe = |offer: &Value| {
                format!("{}:{}/{}", offer["link"].as_str().unwrap(), offer["local_pref"], offer["as_hops"])
            };
            let offers = Vec::from_iter(answer["offers"].as_array().unwrap().iter().map(describe)).join(" ");
            (offers == *expected).then_some(()).ok_or(format!("{prefix} has {offers:?}, not {expected:?}"))
        });
    }
}

fn daemon_log(lab: &Lab) -> String {
    fs::read_to_string(lab.folder().join("evenkeel.log")).unwrap()
}

/// The dumps in the lab's folders, as the daemon reads them.
struct LabDumps {
    routes: Routes,
    settings: Settings,
}

impl LabDumps {
    fn new(lab: &Lab, links: &str) -> LabDumps {
        let text = format!("routes.mrt = '*dumps/*.mrt'\ndemand.files = 'demand.csv'\n{links}");
        let settings = Settings::parse(&text, lab.folder()).unwrap();
        LabDumps { routes: Routes::new(&settings), settings }
    }

    fn load(&self) -> Result<(), String> {
        let files = glob::glob(self.settings.routes.mrt[0].to_str().unwrap()).unwrap();
        self.routes.load_dumps(&files.flatten().collect::<Vec<PathBuf>>()).map_err(|error| error.to_string())
    }

    /// As in [`expect_offers`], after the neighbour on no link that has the best route, if one has.
    fn offers(&self, text: &str) -> String {
        let snapshot = self.routes.snapshot(Instant::now());
        let Some(id) = snapshot.prefixes().find(prefix(text)) else { return String::new() };
        let decision = snapshot.decide(id, LinkId::first(self.settings.links.len()).collect());
        let offers = decision.offers.iter().map(|offer| {
            format!("{}:{}/{}", self.settings.links[offer.link.index()].name, offer.local_pref, offer.as_hops)
        });
        Vec::from_iter(decision.other.map(|other| other.to_string()).into_iter().chain(offers)).join(" ")
    }

    fn expect(&self, dump: impl Fn(), expected: &[(&str, &str)]) {
        eventually(|| {
            dump();
            self.load()?;
            let actual: Vec<_> = expected.iter().map(|(prefix, _)| self.offers(prefix)).collect();
            actual.iter().eq(expected.iter().map(|(_, offers)| offers)).then_some(()).ok_or(format!("{actual:?}"))
        });
    }
}

/// Gives FRR a session to the host. `session` is for `router bgp`, and `family` for each address family.
fn with_frr_session(config: &str, session: &str, family: &str) -> String {
    let family = |name| {
        format!(" address-family {name} unicast\n  neighbor 10.0.255.2 activate\n{family} exit-address-family\n")
    };
    let lines = [session.to_owned(), family("ipv4"), family("ipv6")].concat();
    config.replace("compare-routerid\n", &format!("compare-routerid\n no bgp ebgp-requires-policy\n{lines}"))
}

fn without_lines(config: &str, word: &str) -> String {
    config.lines().filter(|line| !line.contains(word)).flat_map(|line| [line, "\n"]).collect()
}

/// The last upstream is a peer, whose routes get a local preference of 200.
fn with_a_peer(config: &str) -> String {
    config.replace("pni_1-in permit 30\n set local-preference 100", "pni_1-in permit 30\n set local-preference 200")
}

const IBGP_SESSION: &str = " neighbor 10.0.255.2 remote-as internal\n";
