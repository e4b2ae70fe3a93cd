//! Each router does exactly what the plan says to each route, and nothing else.

use std::fs;

use crate::harness::{
    LAST_RESORT, Lab, POLICY_FILE, REJECT, ROUTER_CONFIG, Route, Router, eventually, prefix, same, wait_until,
};
use crate::publishing::{Command, Desk, Marks, Plan, commands, hooked, mark, marks};

const GRACEFUL_SHUTDOWN: (u32, u32) = (65535, 0);
const FORGED: (u32, u32, u32) = (4_200_001_790, 1790, 3);
/// Not ours, though its text starts alike.
const LOOK_ALIKE: (u32, u32, u32) = (4_200_001_790, 17900, 3);

/// Routes of both families that the plans rank, each with its own reason to go wrong.
fn ranked_routes() -> Vec<Route> {
    let mut routes = Vec::from(["0.0.0.0/0", "::/0", "2001:db8:0:1:0:1::/96"].map(|text| Route::to(prefix(text))));
    let kinds = [
        (vec![], vec![]),
        (vec![REJECT], vec![]),
        (vec![LAST_RESORT], vec![]),
        (vec![GRACEFUL_SHUTDOWN], vec![]),
        (vec![GRACEFUL_SHUTDOWN], vec![FORGED]),
        (vec![], vec![FORGED]),
        (vec![], vec![(FORGED.0, FORGED.1, 200), FORGED, LOOK_ALIKE]),
    ];
    for (number, (communities, large_communities)) in kinds.into_iter().enumerate() {
        for text in [format!("100.64.{number}.0/24"), format!("2001:db8:{number}::/48")] {
            let (communities, large_communities) = (communities.clone(), large_communities.clone());
            routes.push(Route { communities, large_communities, ..Route::to(prefix(&text)) });
        }
    }
    routes
}

/// More-specifics and covers of ranked prefixes.
fn unranked_routes() -> Vec<Route> {
    let texts = ["100.64.0.0/25", "100.64.0.128/25", "100.64.0.0/16", "2001:db8::/56", "2001:db8::/32"];
    texts.map(|text| Route { large_communities: vec![FORGED], ..Route::to(prefix(text)) }).into()
}

fn expected_marks(router: Router, routes: &[Route], plan: &Plan) -> Marks {
    let mut expected = Marks::new();
    for (route, upstream) in routes.iter().flat_map(|route| (0..4).map(move |upstream| (route, upstream))) {
        let (local_pref, mut communities) = match route.communities[..] {
            [REJECT] => continue,
            // FRR lowers these by itself; the lab's other filters do nothing about them.
            [GRACEFUL_SHUTDOWN] => (if router == Router::Frr { 0 } else { 100 }, Vec::new()),
            [LAST_RESORT] => mark(plan, route.prefix, upstream, 50),
            _ => mark(plan, route.prefix, upstream, 100),
        };
        if route.large_communities.contains(&LOOK_ALIKE) {
            communities.push("4200001790:17900:3".to_owned());
        }
        communities.sort();
        expected.insert((route.prefix, upstream), (local_pref, communities));
    }
    expected
}

fn obeys(router: Router, commands: Vec<Command>) {
    let mut lab = Lab::start(hooked(router));
    let routes = [ranked_routes(), unranked_routes()].concat();
    (0..4).for_each(|upstream| lab.announce(upstream, routes.clone()));
    let desk = Desk::new(&lab, router, commands, "");
    let plan = |ranking: &[usize]| ranked_routes().iter().map(|route| (route.prefix, ranking.to_vec())).collect();
    // The second and third differ only inside their prefix sets.
    let fewer = |plan: Plan| plan.into_iter().step_by(2).collect();
    let plans = [Plan::new(), plan(&[3, 2, 1]), fewer(plan(&[3, 2, 1])), plan(&[0]), Plan::new(), plan(&[2, 3, 0])];
    for plan in &plans {
        desk.publish(plan);
        eventually(|| same(&marks(&lab), &expected_marks(router, &routes, plan)));
    }

    let plain = [prefix("100.64.0.0/24"), prefix("2001:db8::/48")];
    for upstream in [2, 3, 0, 1] {
        wait_until(&format!("upstream {upstream} to be chosen"), || {
            let best = lab.best_paths();
            plain.iter().all(|prefix| best.get(prefix) == Some(&upstream))
        });
        lab.withdraw(upstream, &plain);
    }
    wait_until("withdrawn routes to go", || lab.paths().iter().all(|path| !plain.contains(&path.prefix)));
    assert_eq!(lab.sessions_established(), 8, "a session was reset");
    if router == Router::Bird {
        lab.router.run(&["bird", "-p", "-c", POLICY_FILE]);
        let policy = fs::read_to_string(lab.folder().join(POLICY_FILE)).unwrap();
        assert!(crate::harness::bird::HOOKS.iter().all(|hook| policy.contains(&format!("#   {hook}\n"))));
    }
}

#[test]
#[ignore = "needs root and BIRD"]
fn bird_obeys() {
    obeys(Router::Bird, commands(Router::Bird, ROUTER_CONFIG));
}

#[test]
#[ignore = "needs root, BIRD and OpenBGPD"]
fn openbgpd_obeys() {
    obeys(Router::Openbgpd, commands(Router::Openbgpd, ROUTER_CONFIG));
}

#[test]
#[ignore = "needs root, BIRD and FRR"]
fn frr_obeys_differences() {
    obeys(Router::Frr, commands(Router::Frr, ROUTER_CONFIG));
}

#[test]
#[ignore = "needs root, BIRD and FRR"]
fn frr_obeys_whole_files() {
    obeys(Router::Frr, commands(Router::Frr, ROUTER_CONFIG).into_iter().filter(|(key, _)| *key != "show").collect());
}

/// The router's own configuration is broken, so no policy can be loaded. That must not pass for success.
fn a_refused_configuration_is_noticed(router: Router) {
    let keys = ["check", "apply"];
    let lab = Lab::start(hooked(router));
    let read = |name: &str| fs::read_to_string(lab.folder().join(name)).unwrap();
    let neutral = read(POLICY_FILE);
    fs::write(lab.folder().join(ROUTER_CONFIG), read(ROUTER_CONFIG) + "nonsense here;\n").unwrap();
    for first in 0..keys.len() {
        let commands = commands(router, ROUTER_CONFIG).into_iter().filter(|(key, _)| keys[first..].contains(key));
        let desk = Desk::new(&lab, router, commands.collect(), "");
        let status = desk.try_publish(&[(prefix("100.64.0.0/24"), vec![1])].into());
        assert!(status.failures[keys[first]] > 0 && !status.current, "{status:?}");
        drop(desk);
        assert_eq!(read(POLICY_FILE), neutral);
    }
}

#[test]
#[ignore = "needs root and BIRD"]
fn a_configuration_that_bird_refuses_is_noticed() {
    a_refused_configuration_is_noticed(Router::Bird);
}

#[test]
#[ignore = "needs root, BIRD and OpenBGPD"]
fn a_configuration_that_openbgpd_refuses_is_noticed() {
    a_refused_configuration_is_noticed(Router::Openbgpd);
}
