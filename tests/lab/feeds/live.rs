//! BMP from GoBGP and FRR.

use super::*;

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

#[test]
#[ignore = "needs root, BIRD and GoBGP"]
fn gobgps_two_neighbours_at_one_link_local_address_fail_apart() {
    let lab = Lab::start(Setup { bmp: true, ..Setup::new(Router::Gobgp) });
    let host = lab.host.entrance().iter().find_map(|word| Some(word.strip_prefix("--target=")?.to_owned())).unwrap();
    let mut config =
        format!("router id 1.1.1.1;\nprotocol device {{}}\nprotocol static {{ ipv6; route {V6} blackhole; }}\n");
    let mut links = String::new();
    for n in 1..=2 {
        let address = |address| format!("ip link set ll{n} addrgenmode none up; ip address add {address}/64 dev ll{n}");
        lab.router.script(&format!("ip link add ll{n} type veth peer name ll{n} netns {host}; {}", address("fe80::2")));
        lab.host.script(&address("fe80::1"));
        lab.router.script(&format!("gobgp neighbor add fe80::1%ll{n} as 6451{n} family ipv6-unicast"));
        config += &format!(
            "protocol bgp edge{n} {{
               router id 1.1.1.{n}; local fe80::1 as 6451{n}; neighbor fe80::2%ll{n} as {LOCAL_AS};
               connect delay time 1; connect retry time 1; error wait time 1, 1; ipv6 {{ import none; export all; }};
             }}\n"
        );
        links += &format!("[[links]]\nname = 'll{n}'\ncapacity = 1000\nneighbors = 'fe80::1'\nneighbor_as = 6451{n}\n");
    }
    fs::write(lab.folder().join("host.conf"), config).unwrap();
    let _host = lab.host.spawn_tree("host", &["bird", "-f", "-c", "host.conf"]);
    let _daemon = lab.start_daemon(&bmp_settings(&lab, "", &links));
    expect_offers(&lab, &[(V6, "ll1:100/1 ll2:100/1")]);
    // Not `del`, after which GoBGP does not always report the loss.
    lab.router.script("gobgp neighbor fe80::1%ll1 disable");
    expect_offers(&lab, &[(V6, "ll2:100/1")]);
}

#[test]
#[ignore = "needs root, BIRD and GoBGP"]
fn a_gobgp_that_sends_only_its_loc_rib_is_not_planned_from() {
    let edit_config = |config: String| config.replace("policy = 'all'", "policy = 'local-rib'");
    let mut lab = Lab::start(Setup { bmp: true, edit_config, ..Setup::new(Router::Gobgp) });
    lab.announce(0, [Route::to(prefix(P))]);
    let _daemon = lab.start_daemon(&bmp_settings(&lab, "", ""));
    wait_until("the warning", || daemon_log(&lab).contains("the router sends only Loc-RIB"));
    assert!(get(&lab.router, "/readyz").is_err());
}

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
