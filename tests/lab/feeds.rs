//! What real routers put in their feeds and dumps beyond the plain case. The lab's host is one more BGP speaker here.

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
    let blocks = include_str!("../../docs/routes.md").split("```");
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

#[test]
#[ignore = "needs root, BIRD and GoBGP"]
fn gobgps_missing_withdrawals_and_path_ids_leave_the_right_routes() {
    let edit_config = |config| {
        format!(
            "{config}[[neighbors]]\n[neighbors.config]\nneighbor-address = '10.0.255.2'\npeer-as = {HOST_AS}
             [neighbors.transport.config]\npassive-mode = true\n[neighbors.add-paths.config]\nreceive = true\n"
        )
    };
    let mut lab = Lab::start(Setup { bmp: true, edit_config, ..Setup::new(Router::Gobgp) });
    let host = HostSpeaker { channels: "ipv4 { import none; export all; add paths tx; };", ..HostSpeaker::EXTERNAL };
    let leaving = (R, "bgp_community.add((65535, 0));");
    let _host = host.start(&lab, &[(P, ""), (Q, ""), leaving]);
    lab.announce(0, [Route { extra_hops: 1, ..Route::to(prefix(R)) }]);
    wait_for_output(&lab.router, &["gobgp", "global", "rib", Q], "10.0.255.2");

    let _daemon = lab.start_daemon(&bmp_settings(&lab, "", HOST_LINK));
    expect_offers(&lab, &[(P, "host:100/1"), (Q, "host:100/1"), (R, "host:100/1 transit-a:100/2"), ("0.0.0.0/0", "")]);
    let table = lab.router.run(&["gobgp", "global", "rib", R]);
    assert!(table.lines().any(|line| line.starts_with("*>") && line.contains("10.0.255.2")), "{table}");

    host.configure(&lab, &[(P, ""), leaving, ("100.64.3.0/25", "")]);
    lab.host.run(&["birdc", "configure"]);
    expect_offers(&lab, &[("100.64.3.0/25", "host:100/1"), (Q, ""), ("0.0.0.0/0", "")]);
    assert_eq!(lab.metrics().get("evenkeel_route_errors_total", &[]), 0.0);
    wait_until("a warning, which shows that path ids were negotiated", || daemon_log(&lab).contains("its path ids"));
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

#[test]
#[ignore = "needs root, BIRD and FRR"]
fn frrs_pre_policy_view_alone_is_read_with_local_as_and_without_loops() {
    let edit_config = |config: String| {
        let session = format!(" neighbor 10.0.255.2 remote-as {HOST_AS}\n neighbor 10.0.255.2 local-as 64999\n");
        let family = "  neighbor 10.0.255.2 soft-reconfiguration inbound\n";
        with_frr_session(&without_lines(&config, "post-policy"), &session, family)
    };
    let mut lab = Lab::start(Setup { bmp: true, edit_config, ..Setup::new(Router::Frr) });
    let host = HostSpeaker { asns: [HOST_AS, 64999], ..HostSpeaker::EXTERNAL };
    let through = |asn| format!("bgp_path.prepend(65000); bgp_path.prepend({asn});");
    let _host = host.start(&lab, &[(P, ""), (Q, &through(LOCAL_AS)), (R, &through(64999))]);
    lab.announce(0, [P, Q, R].map(|text| Route::to(prefix(text))));
    // `local-as` also counts as a hop, in the router's own decision.
    wait_for_output(&lab.router, &["vtysh", "-c", &format!("show bgp ipv4 unicast {P}")], "  64999 64510\n");
    let _daemon = lab.start_daemon(&bmp_settings(&lab, "", HOST_LINK));
    expect_offers(&lab, &[(P, "transit-a:100/1 host:100/2"), (Q, "transit-a:100/1"), (R, "transit-a:100/1")]);
    assert!(!lab.router.run(&["vtysh", "-c", "show bgp ipv4 unicast"]).contains("65000"));
}

#[test]
#[ignore = "needs root, BIRD and FRR"]
fn frrs_hidden_local_preference_is_warned_of_until_another_router_shows_it() {
    let edit_config =
        |config: String| with_frr_session(&with_a_peer(&without_lines(&config, "pre-policy")), IBGP_SESSION, "");
    let mut lab = Lab::start(Setup { bmp: true, edit_config, ..Setup::new(Router::Frr) });
    let _host = HostSpeaker::INTERNAL.start(&lab, &[]);
    dump_as_the_manual_says(&lab.host, DUMP_FOLDER);
    lab.announce(0, [P, Q].map(|text| Route::to(prefix(text))));
    lab.announce(3, [Route { extra_hops: 1, ..Route::to(prefix(P)) }]);
    lab.wait_for_best(&[(prefix(P), 3), (prefix(Q), 0)].into());

    let _daemon = lab.start_daemon(&bmp_settings(&lab, "routes.mrt = 'dumps/*.mrt'", ""));
    expect_offers(&lab, &[(P, "transit-a:100/1 pni_1:100/2")]);
    wait_until("the warning", || daemon_log(&lab).contains("local preference is assumed"));
    assert_eq!(lab.metrics().get("evenkeel_feed_warnings", &[]), 1.0, "the manual's setup has no other fault");

    wait_for_output(&lab.host, &["birdc", "show", "route", "all", P], "local_pref: 200");
    wait_for_output(&lab.host, &["birdc", "show", "route", "all", Q], "local_pref: 100");
    dump_as_the_manual_says(&lab.host, DUMP_FOLDER);
    expect_offers(&lab, &[(P, "pni_1:200/2 transit-a:100/1")]);
    wait_until("no warning", || lab.metrics().get("evenkeel_feed_warnings", &[]) == 0.0);
    assert!(!daemon_log(&lab).contains("on no link"));
}

#[test]
#[ignore = "needs root, BIRD and FRR"]
fn a_router_with_no_feed_relays_all_its_paths_to_a_bird_that_dumps_them() {
    let edit_config = |config: String| {
        with_frr_session(&with_a_peer(&config), IBGP_SESSION, "  neighbor 10.0.255.2 addpath-tx-all-paths\n")
    };
    let mut lab = Lab::start(Setup { edit_config, ..Setup::new(Router::Frr) });
    let channels = "ipv4 { import all; export none; add paths rx; }; ipv6 { import all; export none; add paths rx; };";
    let _host = HostSpeaker { channels, ..HostSpeaker::INTERNAL }.start(&lab, &[]);
    for upstream in 0..4 {
        let routes = [P, V6].map(|text| Route { extra_hops: [2, 0, 1, 3][upstream], ..Route::to(prefix(text)) });
        lab.announce(upstream, routes);
    }
    let link = |n| {
        let next_hops = format!("next_hops = ['10.0.{n}.0/24', 'fd00:{n}::2']");
        format!("[[links]]\nname = 'l{n}'\ncapacity = 1\nrouter = 'edge'\nneighbors = '10.0.255.1'\n{next_hops}\n")
    };
    let dumps = LabDumps::new(&lab, &(0..4).map(link).collect::<String>());
    // The default order is the router's own, as it loses one link after another.
    let mut order = vec![(3, "l3:200/4"), (1, "l1:100/1"), (2, "l2:100/2"), (0, "l0:100/3")];
    while order.len() > 1 {
        let offers = Vec::from_iter(order.iter().map(|(_, offer)| *offer)).join(" ");
        dumps.expect(|| dump_as_the_manual_says(&lab.host, DUMP_FOLDER), &[(P, &offers), (V6, &offers)]);
        let status = dumps.routes.status(Instant::now());
        assert!(status.doubt.is_none() && status.unlinked.is_empty(), "{status:?}");
        assert_eq!(status.links.iter().filter(|[ipv4, _]| ipv4.session_up).count(), order.len());
        let (best, _) = order.remove(0);
        lab.wait_for_best(&[(prefix(P), best), (prefix(V6), best)].into());
        lab.set_sessions(best, false);
    }
}

#[test]
#[ignore = "needs root and BIRD"]
fn birds_dumps_survive_ospf_and_show_floating_statics_ibgp_and_a_lost_router_as_they_are() {
    let edit_config = |config| {
        format!(
            "{config}protocol ospf v2 {{ area 0 {{ interface \"lan\" {{ stub; }}; }}; }}
             protocol static {{ ipv4 {{ preference 1; }}; route {P} blackhole; }}
             protocol static {{ ipv4; route {R} blackhole; }}
             protocol bgp core {{
               local as {LOCAL_AS}; neighbor 10.0.255.2 as {LOCAL_AS}; direct; passive; ipv4 {{ import all; export none; }};
             }}\n"
        )
    };
    let mut lab = Lab::start(Setup { edit_config, ..Setup::new(Router::Bird) });
    // As good as the upstream's route, and from a lower identifier.
    let _host = HostSpeaker::INTERNAL.start(&lab, &[(Q, "bgp_path.prepend(65000);")]);
    lab.announce(0, [P, Q, R].map(|text| Route::to(prefix(text))));
    wait_for_output(&lab.router, &["birdc", "show", "route"], "[ospf1 ");
    wait_for_output(&lab.router, &["birdc", "show", "route"], "[core ");
    wait_for_output(&lab.router, &["birdc", "show", "route", "primary", Q], "[up0_ipv4 ");
    let dumps = LabDumps::new(&lab, &Lab::link_settings(["1G"; 4]));
    let direct = "transit-a:100/1";
    dumps.expect(|| dump_as_the_manual_says(&lab.router, DUMP_FOLDER), &[(P, direct), (Q, direct), (R, direct)]);

    let with_statics = "rm dumps/master4.mrt
        birdc \"mrt dump table master4 to \\\"$PWD/dumps/master4.mrt\\\" where source != RTS_OSPF\"";
    dumps.expect(|| _ = lab.router.script(with_statics), &[(P, direct), (Q, direct), (R, ":: transit-a:100/1")]);

    // The host gets no routes, but its dump shows the session.
    dump_as_the_manual_says(&lab.host, "host-dumps");
    dumps.load().unwrap();
    let status = dumps.routes.status(Instant::now());
    assert_eq!((status.links[0][0].witness, status.unlinked.len()), (Witness::SeenAlive, 0));
    lab.router.run(&["birdc", "down"]);
    eventually(|| {
        dump_as_the_manual_says(&lab.host, "host-dumps");
        dumps.load()?;
        let status = dumps.routes.status(Instant::now());
        (status.links[0][0].witness == Witness::SeenGone).then_some(()).ok_or(format!("{status:?}"))
    });
}

#[test]
#[ignore = "needs root, BIRD and OpenBGPD"]
fn openbgpds_looped_paths_are_left_out_and_its_own_prepending_counts() {
    let edit_config = |config| {
        format!(
            "{config}neighbor 10.0.255.2 {{\n remote-as {HOST_AS}\n passive\n}}\nmatch from 10.0.1.2 set prepend-self 2\n"
        )
    };
    let mut lab = Lab::start(Setup { edit_config, ..Setup::new(Router::Openbgpd) });
    let looped = format!("bgp_path.prepend({LOCAL_AS});");
    let _host = HostSpeaker::EXTERNAL.start(&lab, &[(P, &looped), (Q, "")]);
    lab.announce(0, [Route { extra_hops: 3, ..Route::to(prefix(P)) }]);
    lab.announce(1, [Route::to(prefix(Q))]);
    wait_for_output(&lab.router, &["bgpctl", "show", "rib", "in", P], "64510 64496");
    wait_for_output(&lab.router, &["bgpctl", "show", "rib", Q], "64496 64496 64501");
    let dumps = LabDumps::new(&lab, &(Lab::link_settings(["1G"; 4]) + HOST_LINK));
    dumps.expect(|| (), &[(P, "transit-a:100/4"), (Q, "host:100/1 transit-b:100/3")]);
}
