//! FRR's differences: small, exact, and a way back from any state.

use std::collections::BTreeSet;
use std::fs;
use std::time::Instant;

use crate::harness::{LAST_RESORT, POLICY_FILE, ROUTER_CONFIG, Route, Router, Setup, wait_until};
use crate::publishing::{
    Command, Desk, Plan, commands, hooked, lab_with_routes, marks, numbered_prefix, wait_for_plan,
};

fn random_plan(rng: &mut fastrand::Rng, prefixes: usize) -> Plan {
    let mut ranking = || {
        let mut upstreams = vec![0, 1, 2, 3];
        rng.shuffle(&mut upstreams);
        upstreams[..3].to_vec()
    };
    (0..prefixes).map(|number| (numbered_prefix(number), ranking())).collect()
}

/// The manual's commands, with an apply that passes its input through the shell command `filter`.
fn filtered_commands(filter: &str) -> Vec<Command> {
    let mut commands = commands(Router::Frr, ROUTER_CONFIG);
    commands.retain(|(key, _)| *key != "apply");
    let script = format!("{filter} > loaded; vtysh -d bgpd -f loaded");
    commands.push(("apply", vec!["sh".into(), "-ec".into(), script]));
    commands
}

fn list_entries(config: &str) -> BTreeSet<&str> {
    config.lines().filter(|line| line.starts_with("ip") && line.contains(" prefix-list evenkeel-")).collect()
}

#[test]
#[ignore = "needs root, BIRD and FRR"]
fn a_small_change_to_a_large_plan_is_a_small_difference() {
    let mut lab = lab_with_routes(hooked(Router::Frr), 2000);
    let read = |name: &str| fs::read_to_string(lab.folder().join(name)).unwrap();
    let mut plan = random_plan(&mut fastrand::Rng::with_seed(1), 2000);
    let mut impatient = commands(Router::Frr, ROUTER_CONFIG);
    impatient[2].1.splice(..0, ["timeout", "--signal=KILL", "1"].map(String::from));
    let status = Desk::new(&lab, Router::Frr, impatient, "").try_publish(&plan);
    assert!(!status.current, "vtysh was to be killed in the middle of its work");

    let desk = Desk::new(&lab, Router::Frr, filtered_commands("cat"), "timeout = '10m'");
    let publish = |plan: &Plan| {
        let start = Instant::now();
        desk.publish(plan);
        println!("{} lines checked, loaded and read back in {:.1?}", read("loaded").lines().count(), start.elapsed());
        wait_for_plan(&lab, 2000, plan);
    };
    publish(&plan);
    plan.values_mut().step_by(100).for_each(|ranking| ranking.rotate_left(1));
    publish(&plan);
    // Each of 20 prefixes leaves three lists and joins three.
    assert_eq!(read("loaded").lines().count(), 20 * 6);
    let running = lab.router.run(&["vtysh", "-d", "bgpd", "-c", "show running-config"]);
    assert_eq!(list_entries(&running), list_entries(&read(POLICY_FILE)));
    assert_eq!(lab.sessions_established(), 8, "a session was reset");
    // FRR takes no new sessions while it believes that a file is being loaded.
    lab.set_sessions(0, false);
    lab.set_sessions(0, true);
}

#[test]
#[ignore = "needs root, BIRD and FRR"]
fn the_policy_returns_after_a_restart_and_after_edits() {
    let mut lab = lab_with_routes(hooked(Router::Frr), 40);
    let desk = Desk::new(&lab, Router::Frr, commands(Router::Frr, ROUTER_CONFIG), "show_interval = '500ms'");
    let plan = random_plan(&mut fastrand::Rng::with_seed(2), 30);
    desk.publish(&plan);
    wait_for_plan(&lab, 40, &plan);
    lab.restart_router();
    wait_for_plan(&lab, 40, &plan);

    let published = desk.status().published;
    let edits = "ip prefix-list evenkeel-transit-a-rank1-ipv4 seq 1 permit 100.64.0.0/10 le 32
        no ipv6 prefix-list evenkeel-transit-b-rank2-ipv6
        route-map evenkeel-pni_1 deny 50\nexit
        route-map evenkeel-ix.west permit 104\n set local-preference 900\nexit
        route-map evenkeel-transit-a permit 65535\n set local-preference 7\nexit
        ip prefix-list evenkeel-own-list seq 5 permit 192.0.2.0/24\n";
    fs::write(lab.folder().join("edits"), edits).unwrap();
    lab.router.run(&["vtysh", "-d", "bgpd", "-f", "edits"]);
    wait_until("the edits to be undone", || desk.status().published > published);
    wait_for_plan(&lab, 40, &plan);
    assert!(lab.router.run(&["vtysh", "-d", "bgpd", "-c", "show running-config"]).contains("evenkeel-own-list"));
}

#[test]
#[ignore = "needs root, BIRD and FRR"]
fn an_apply_that_is_cut_off_does_no_harm_and_is_finished_later() {
    let lab = lab_with_routes(hooked(Router::Frr), 40);
    let desk = Desk::new(&lab, Router::Frr, filtered_commands("head -n 23"), "");
    wait_for_plan(&lab, 40, &Plan::new());
    let mut rng = fastrand::Rng::with_seed(3);
    for plan in [random_plan(&mut rng, 20), random_plan(&mut rng, 30)] {
        let mut cuts = 0;
        while !desk.try_publish(&plan).current {
            cuts += 1;
            assert!(cuts < 40, "{:?}", desk.status());
            lab.router.run(&["vtysh", "-d", "bgpd", "-c", "clear bgp * soft in"]);
            let marks = marks(&lab);
            assert_eq!(marks.len(), 40 * 4, "routes were rejected");
            for ((prefix, _), (local_pref, _)) in marks {
                assert!((100..=if plan.contains_key(&prefix) { 103 } else { 100 }).contains(&local_pref), "{prefix}");
            }
        }
        assert!(cuts > 0);
        wait_for_plan(&lab, 40, &plan);
    }
}

#[test]
#[ignore = "needs root, BIRD and FRR"]
fn a_hook_that_sets_no_preference_leaves_its_routes_alone() {
    let forgetful =
        |config: String| config.replace(" set local-preference 100\n call evenkeel-pni_1", " call evenkeel-pni_1");
    let lab = lab_with_routes(Setup { edit_config: forgetful, ..hooked(Router::Frr) }, 8);
    let plan = |ranking: &[usize]| (0..8).map(|number| (numbered_prefix(number), ranking.to_vec())).collect();
    Desk::new(&lab, Router::Frr, commands(Router::Frr, ROUTER_CONFIG), "").publish(&plan(&[1, 2, 3]));
    wait_for_plan(&lab, 8, &plan(&[1, 2]));
}

#[test]
#[ignore = "needs root, BIRD and FRR"]
fn a_link_whose_preference_is_zero_is_ranked_inside_its_band() {
    let at_zero = |config: String| config.replace("set local-preference 100", "set local-preference 0");
    let mut lab = lab_with_routes(Setup { edit_config: at_zero, ..hooked(Router::Frr) }, 2);
    lab.announce(0, [Route { communities: vec![LAST_RESORT], ..Route::to(numbered_prefix(2)) }]);
    let mut desk = Desk::new(&lab, Router::Frr, commands(Router::Frr, ROUTER_CONFIG), "");
    desk.edit_settings(|settings| settings.links.iter_mut().for_each(|link| link.local_pref = 0));
    desk.publish(&(0..3).map(|number| (numbered_prefix(number), vec![2, 0, 1])).collect());
    wait_until("the plan", || {
        let preferences: Vec<u32> = marks(&lab).into_values().map(|(local_pref, _)| local_pref).collect();
        preferences == [2, 1, 3, 0, 52, 2, 1, 3, 0]
    });
}
