//! Dumps of BIRD and OpenBGPD.

use super::*;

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
