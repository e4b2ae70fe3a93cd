//! The lab itself: each router learns, loses and regains routes as the harness says.

use crate::harness::{Lab, Route, Router, Setup, prefix};

fn follows_its_upstreams(router: Router) {
    let mut lab = Lab::start(Setup::new(router));
    let both = [prefix("100.64.0.0/24"), prefix("2001:db8:100::/48")];
    for upstream in 0..4 {
        lab.announce(upstream, both.map(|prefix| Route { extra_hops: upstream, ..Route::to(prefix) }));
    }
    let expect = |lab: &Lab, upstream: usize| lab.wait_for_best(&both.map(|prefix| (prefix, upstream)).into());
    expect(&lab, 0);
    lab.withdraw(0, &both);
    expect(&lab, 1);
    lab.set_sessions(1, false);
    expect(&lab, 2);
    lab.set_link(2, false);
    expect(&lab, 3);
    lab.set_link(2, true);
    expect(&lab, 2);
    lab.set_sessions(1, true);
    expect(&lab, 1);
    assert_eq!(lab.sessions_established(), 8 + 4);
}

#[test]
#[ignore = "needs root, BIRD and GoBGP"]
fn gobgp_follows_its_upstreams() {
    follows_its_upstreams(Router::Gobgp);
}

#[test]
#[ignore = "needs root and BIRD"]
fn bird_follows_its_upstreams() {
    follows_its_upstreams(Router::Bird);
}

#[test]
#[ignore = "needs root, BIRD and FRR"]
fn frr_follows_its_upstreams() {
    follows_its_upstreams(Router::Frr);
}

#[test]
#[ignore = "needs root, BIRD and OpenBGPD"]
fn openbgpd_follows_its_upstreams() {
    follows_its_upstreams(Router::Openbgpd);
}
