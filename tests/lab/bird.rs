//! Our `birdc configure` spares what an operator has done by hand.

use std::fs;

use crate::harness::{Lab, ROUTER_CONFIG, Router, wait_until};
use crate::publishing::{Desk, Plan, commands, hooked, lab_with_routes, marks, numbered_prefix, wait_for_plan};

fn first_choice(upstream: usize) -> Plan {
    [(numbered_prefix(1), vec![upstream])].into()
}

fn birdc(lab: &Lab, command: &str) -> String {
    lab.router.run(&["birdc", command])
}

#[test]
#[ignore = "needs root and BIRD"]
fn a_session_that_was_disabled_by_hand_stays_down_while_new_plans_get_through() {
    let lab = lab_with_routes(hooked(Router::Bird), 2);
    let desk = Desk::new(&lab, Router::Bird, commands(Router::Bird, ROUTER_CONFIG), "");
    wait_for_plan(&lab, 2, &Plan::new());
    birdc(&lab, "disable \"up0_*\"");
    for upstream in [1, 2, 3, 1, 2, 3] {
        desk.try_publish(&first_choice(upstream));
        wait_until("the plan", || desk.status().current && marks(&lab)[&(numbered_prefix(1), upstream)].0 == 103);
        assert_eq!(birdc(&lab, "show protocols \"up0_*\"").matches(" down ").count(), 2);
    }
    assert_eq!(lab.sessions_established(), 8, "a session came up");

    // Its refusal must not be lost among the other replies.
    let config = lab.folder().join(ROUTER_CONFIG);
    fs::write(&config, fs::read_to_string(&config).unwrap() + "nonsense here;\n").unwrap();
    drop(desk);
    let unchecked = Desk::new(&lab, Router::Bird, commands(Router::Bird, ROUTER_CONFIG).split_off(1), "");
    let error = unchecked.try_publish(&first_choice(1)).error.unwrap();
    assert!(error.starts_with("apply: BIRD refused it") && error.contains("syntax error"), "{error}");
}

#[test]
#[ignore = "needs root and BIRD"]
fn a_pending_timeout_is_not_cancelled_and_what_it_undid_is_not_loaded_again() {
    let lab = lab_with_routes(hooked(Router::Bird), 2);
    let desk = Desk::new(&lab, Router::Bird, commands(Router::Bird, ROUTER_CONFIG), "");
    let waits_because = |words: &str, plan: &Plan| {
        let error = desk.try_publish(plan).error.unwrap();
        assert!(error.contains(words), "{error}");
    };
    birdc(&lab, "configure timeout 600");
    waits_because("`configure timeout` is pending", &first_choice(1));
    assert!(birdc(&lab, "configure status").contains("unconfirmed"));
    birdc(&lab, "configure confirm");
    wait_for_plan(&lab, 2, &first_choice(1));

    let config = lab.folder().join(ROUTER_CONFIG);
    let good = fs::read_to_string(&config).unwrap();
    fs::write(&config, format!("{good}protocol static mistake {{ ipv4; }}\n")).unwrap();
    // A change counts as later than the one before it only after a pause.
    std::thread::sleep(std::time::Duration::from_millis(100));
    birdc(&lab, "configure timeout 600");
    waits_because("`configure timeout` is pending", &first_choice(2));
    birdc(&lab, "configure undo");
    waits_because("BIRD undid a configuration", &first_choice(2));
    wait_until("the undo", || !birdc(&lab, "show protocols").contains("mistake"));
    fs::write(&config, good).unwrap();
    birdc(&lab, "configure");
    wait_for_plan(&lab, 2, &first_choice(2));
}
