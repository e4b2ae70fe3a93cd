//! The daemon follows real FRR and real GoBGP over BMP.

use crate::harness::{BMP_ADDRESS, LINKS, Lab, REJECT, Route, Router, Setup, eventually, get, prefix};

const IPV4: [&str; 3] = ["0.0.0.0/0", "100.64.0.0/24", "100.64.1.0/24"];
const IPV6: [&str; 2] = ["2001:db8:100::/48", "2001:db8:101::/48"];
const WHOLE: &str = "3/2 3/2 3/2 3/2";

/// Waits until each link has these IPv4/IPv6 prefixes, or is `down`.
fn expect(lab: &Lab, expected: &str) {
    eventually(|| {
        let metrics = lab.metrics();
        let links = LINKS.map(|link| {
            let routes = |family| metrics.sum("evenkeel_link_routes", &[("link", link), ("family", family)]);
            match (metrics.sum("evenkeel_link_up", &[("link", link)]), routes("ipv4"), routes("ipv6")) {
                (Some(1.0), Some(ipv4), Some(ipv6)) => format!("{ipv4}/{ipv6}"),
                (Some(0.0), Some(0.0), Some(0.0)) => "down".to_owned(),
                other => format!("{other:?}"),
            }
        });
        (links.join(" ") == expected).then_some(()).ok_or(format!("the links are {links:?}, not {expected}"))
    });
}

/// Waits until BGP alone would put all traffic on this upstream, both in the router and in the daemon's model.
fn expect_best(lab: &Lab, upstream: usize) {
    eventually(|| {
        let omega = lab.metrics().sum("evenkeel_scenario_omega", &[("failed", "none"), ("policy", "default")]);
        let chosen = lab.best_paths().get(&prefix(IPV4[1])).copied();
        // The capacities differ, so the utilisation tells which link it is.
        let agree = chosen == Some(upstream) && omega == Some(1.0 / f64::from(1 << upstream));
        agree.then_some(()).ok_or(format!("the router chose {chosen:?} and omega is {omega:?}; expected {upstream}"))
    });
}

fn daemon_follows(router: Router) {
    let mut lab = Lab::start(Setup { bmp: true, ..Setup::new(router) });
    std::fs::write(lab.folder().join("demand.csv"), format!("prefix,bps\n{},1000000000\n", IPV4[1])).unwrap();
    let (address, port) = BMP_ADDRESS;
    let settings = format!(
        "routes.bmp_listen = '{address}:{port}'\nroutes.quiet_time = '1s'\ndemand.files = 'demand.csv'\nplanner.interval = '1s'\n{}",
        Lab::link_settings(["1G", "2G", "4G", "8G"])
    );
    // The last upstream has the shortest paths, which is not what the router's tie-break would choose.
    let route = |upstream: usize, text| Route { extra_hops: 3 - upstream, ..Route::to(prefix(text)) };
    let announce_all = |lab: &mut Lab, upstream| {
        lab.announce(upstream, IPV4.into_iter().chain(IPV6).map(|text| route(upstream, text)));
    };
    (0..3).for_each(|upstream| announce_all(&mut lab, upstream));
    let daemon = lab.start_daemon(&settings);
    expect_best(&lab, 2);

    announce_all(&mut lab, 3);
    expect(&lab, WHOLE);
    expect_best(&lab, 3);

    lab.withdraw(3, &[prefix(IPV4[1]), prefix(IPV6[0])]);
    expect(&lab, "3/2 3/2 3/2 2/1");
    expect_best(&lab, 2);

    lab.set_sessions(2, false);
    expect(&lab, "3/2 3/2 down 2/1");
    expect_best(&lab, 1);
    lab.set_sessions(2, true);
    expect(&lab, "3/2 3/2 3/2 2/1");
    expect_best(&lab, 2);

    // The lab's GoBGP has no filter.
    if router == Router::Frr {
        lab.announce(2, [Route { communities: vec![REJECT], ..route(2, IPV4[1]) }]);
        expect(&lab, "3/2 3/2 2/2 2/1");
        announce_all(&mut lab, 2);
    }
    assert_eq!(lab.metrics().sum("evenkeel_route_errors_total", &[]), Some(0.0));

    // The restarted daemon learns what changed while it was away.
    drop(daemon);
    announce_all(&mut lab, 3);
    lab.set_sessions(0, false);
    let _daemon = lab.start_daemon(&settings);
    expect(&lab, "down 3/2 3/2 3/2");
    expect_best(&lab, 3);
    eventually(|| get(&lab.router, "/readyz"));

    // The restarted router continues its feed, and what it no longer has is swept.
    lab.withdraw(3, &[prefix(IPV4[1])]);
    lab.restart_router();
    lab.set_sessions(0, true);
    expect(&lab, "3/2 3/2 3/2 2/2");
    expect_best(&lab, 2);
    let metrics = lab.metrics();
    assert_eq!([metrics.sum("evenkeel_feed_up", &[]), metrics.sum("evenkeel_feed_stale", &[])], [Some(1.0), Some(0.0)]);
}

#[test]
#[ignore = "needs root, BIRD and FRR"]
fn the_daemon_follows_frr() {
    daemon_follows(Router::Frr);
}

#[test]
#[ignore = "needs root, BIRD and GoBGP"]
fn the_daemon_follows_gobgp() {
    daemon_follows(Router::Gobgp);
}
