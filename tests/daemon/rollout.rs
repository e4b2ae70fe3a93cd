//! Changes that reach a large edge and a small one at different moments.

use std::process::{Child, Output, Stdio};

use serde_json::{Value, json};

use crate::border::status;
use crate::support::site::{BmpRouter, FROM_BMP, LINKS, Site, prefixes};
use crate::support::{Running, fail, succeed};
use crate::wait_held;

const CAPACITIES: [f64; 4] = [60e9, 60e9, 20e9, 20e9];
const DEMAND_BPS: f64 = 57e9;

/// `a` and `b` are on the large edge. Its apply command always works; the small one's fails while `broken` exists.
struct Border {
    site: Site,
    daemon: Running,
    feeds: [BmpRouter; 2],
    /// The rankings that each edge has loaded.
    loaded: [Value; 2],
    is_hooked: [bool; 4],
    steps: usize,
}

impl Border {
    fn neutral() -> Border {
        Border::neutral_with(|settings| settings)
    }

    fn neutral_with(edit: impl Fn(String) -> String) -> Border {
        let policies = "[[policies]]\nformat = 'json'\npath = 'out/plan.json'\n\
            [[policies]]\nformat = 'bird'\npath = 'out/small.conf'\nrouter = 'edge1'\nmin_interval = '0s'\n\
            apply = ['sh', '-c', 'echo >> applied; test ! -e broken']";
        let routers = "routers = [{name = 'edge0', sys_name = 'edge0', traffic_share = 1}, \
            {name = 'edge1', sys_name = 'edge1', traffic_share = 0}]";
        let site = Site::new(&format!("{FROM_BMP}\n{routers}"), &format!("interval = '1h'\n{policies}"));
        let mut settings = site.read("evenkeel.toml").split_once("[[links]]").unwrap().0.to_owned();
        for (link, (name, capacity)) in LINKS.iter().zip(CAPACITIES).enumerate() {
            let (address, edge) = (crate::support::site::neighbor(link).address, link / 2);
            settings +=
                &format!("[[links]]\nname='{name}'\ncapacity={capacity}\nneighbors='{address}'\nrouter='edge{edge}'\n");
        }
        site.write("evenkeel.toml", edit(settings));
        let rows: String = prefixes().iter().enumerate().map(|(n, prefix)| format!("{prefix},{}\n", rate(n))).collect();
        site.write("demand.csv", format!("prefix,bps\n{rows}"));
        succeed(&mut site.command(&["neutral"]));
        let daemon = site.run();
        let address = daemon.address("routes.bmp_listen");
        let feeds = [0, 1].map(|edge| BmpRouter::connect(address, &format!("edge{edge}"), &[edge * 2, edge * 2 + 1]));
        daemon.wait_metric("evenkeel_link_in_service", &[], |used| used == 8.0);
        daemon.wait("figures on all links", || {
            (status(&daemon)["figures"]["exposure"][0]["scenarios"] == 4).then_some(())
        });
        Border { site, daemon, feeds, loaded: [json!({}), json!({})], is_hooked: [true; 4], steps: 0 }
    }

    fn live() -> Border {
        let mut border = Border::neutral();
        border.obey(&["go-live"]);
        border
    }

    /// The fullest link, with each edge on the rankings given for it.
    fn omega(&self, rankings: [&Value; 2]) -> f64 {
        let mut loads = [0.0; 4];
        for (number, prefix) in prefixes().iter().enumerate() {
            let rank = |link: usize| (0..3).find(|&rank| rankings[link / 2][prefix.to_string()][rank] == LINKS[link]);
            let exit = (0..4).min_by_key(|&link| rank(link).filter(|_| self.is_hooked[link]).unwrap_or(3)).unwrap();
            loads[exit] += rate(number) / CAPACITIES[exit];
        }
        loads.into_iter().fold(0.0, f64::max)
    }

    fn load(&mut self, edge: usize, rankings: &Value) {
        let hooked = Vec::from_iter([edge * 2, edge * 2 + 1].into_iter().filter(|&link| self.is_hooked[link]));
        self.feeds[edge].apply_on(&hooked, rankings);
        self.loaded[edge] = rankings.clone();
    }

    /// Loads what is published, having checked that no link would overload whichever edge came first.
    fn follow(&mut self) {
        let published = self.site.plan()["rankings"].clone();
        if self.loaded.iter().all(|loaded| *loaded == published) {
            return;
        }
        for mix in [[&published, &self.loaded[1]], [&self.loaded[0], &published]] {
            assert!(
                self.omega(mix) <= 1.0,
                "step {} reaches {}\n{}",
                self.steps,
                self.omega(mix),
                self.daemon.output()
            );
        }
        (0..2).for_each(|edge| self.load(edge, &published));
        self.steps += 1;
    }

    fn give(&self, order: &[&str]) -> Child {
        self.site.command(order).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    }

    fn follow_until_answered(&mut self, mut order: Child) -> Output {
        let answered = crate::support::poll(|| {
            self.follow();
            order.try_wait().unwrap()
        });
        assert!(answered.is_some(), "{}", self.daemon.output());
        self.follow();
        order.wait_with_output().unwrap()
    }

    fn obey(&mut self, order: &[&str]) {
        self.steps = 0;
        let output = self.follow_until_answered(self.give(order));
        assert!(output.status.success(), "{order:?}: {output:?}\n{}", self.daemon.output());
        let plan: Value = serde_json::from_str(&self.daemon.get("/api/v1/plan").1).unwrap();
        assert!(order == ["resume"] || self.loaded[0] == plan["rankings"], "the reply waits for the last step");
    }
}

fn rate(number: usize) -> f64 {
    (DEMAND_BPS * (number * 7 % 48 + 1) as f64 / (48.0 * 49.0 / 2.0)).round()
}

#[test]
fn no_link_overloads_on_the_way_to_live_neutral_an_old_plan_or_a_drain() {
    let mut border = Border::live();
    let (plan, neutral) = (border.loaded[0].clone(), json!({}));
    let at_once = border.omega([&neutral, &plan]);
    assert!(at_once > 1.2, "the whole change at once would overload the small edge: {at_once}");
    let foreseen = border.daemon.metrics().get("evenkeel_policy_loss_omega", &[("router", "edge0")]);
    assert!((foreseen - at_once).abs() < 1e-9, "{foreseen} {at_once}");

    for order in [&["neutral"][..], &["rollback", "2"], &["resume"], &["drain", "a"], &["neutral"], &["resume"]] {
        border.obey(order);
        assert!(border.steps <= 6, "{order:?} took {} steps", border.steps);
    }
    succeed(&mut border.site.command(&["neutral", "--now"]));
    assert_eq!(border.site.plan()["rankings"], neutral);
}

#[test]
fn routers_that_only_the_feeds_tell_apart_get_steps_too_and_their_loss_is_not_called_safe() {
    let without_routers = |settings: String| {
        settings.lines().filter(|line| !line.replace(' ', "").starts_with("router=")).collect::<Vec<_>>().join("\n")
    };
    let mut border =
        Border::neutral_with(|settings| without_routers(settings).replace("effort", "max_failures = 1\neffort"));
    border.obey(&["go-live"]);
    assert!(border.omega([&json!({}), &border.loaded[1]]) > 1.0);
    let said = border
        .daemon
        .wait("a verdict", || Some(status(&border.daemon)).filter(|said| said["verdict"]["level"] == "safe"));
    assert_eq!(said["verdict"]["headline"], "Safe against any one link failure");
    assert!(said["caveats"].to_string().contains("loss of a whole router is not scored"), "{said}");
    border.obey(&["neutral"]);
    assert!(border.steps > 1);
}

#[test]
fn a_rollout_stops_at_a_router_that_fails_and_goes_on_once_it_is_mended() {
    let mut border = Border::live();
    border.site.write("broken", "");
    let error = fail(&mut border.site.command(&["neutral"]), 1);
    assert!(error.contains("stopped part-way") && error.contains("small.conf"), "{error}");
    wait_held(&border.daemon, "rollout");
    let first_step = border.site.plan()["rankings"].clone();
    assert!(first_step != json!({}) && border.omega([&first_step, &border.loaded[1]]) <= 1.0);
    assert_eq!(
        serde_json::from_str::<Value>(&border.site.read("state/controls.json")).unwrap()["in_transit"],
        first_step
    );

    std::fs::remove_file(border.site.path("broken")).unwrap();
    let reached = crate::support::poll(|| {
        border.follow();
        (border.loaded[0] == json!({})).then_some(())
    });
    assert!(reached.is_some(), "{}", border.daemon.output());
}

#[test]
fn going_live_names_a_link_that_is_not_hooked_and_stays_neutral() {
    let mut border = Border::neutral();
    border.is_hooked[1] = false;
    let output = border.follow_until_answered(border.give(&["go-live"]));
    let error = String::from_utf8(output.stderr).unwrap();
    assert!(error.contains("do not call the policy: b (192.0.2.2, ipv4), b (192.0.2.2, ipv6)\n"), "{error}");
    assert_eq!((&border.loaded[0], &status(&border.daemon)["frozen"]), (&json!({}), &json!(true)));
}

#[test]
fn a_router_that_loses_its_policy_gets_it_again_at_once() {
    let mut border = Border::live();
    border.daemon.wait_metric("evenkeel_applied_ratio", &[], |routers| routers == 2.0);
    let applies = border.site.read("applied").len();
    border.load(1, &json!({}));
    border.daemon.wait("another apply", || (border.site.read("applied").len() == applies + 1).then_some(()));
}

#[test]
fn settings_whose_routers_have_no_hooks_still_get_their_plan_written() {
    let mut border = Border::neutral();
    border.is_hooked = [false; 4];
    border.obey(&["resume"]);
    assert!(border.site.plan()["rankings"].as_object().unwrap().values().any(|ranking| ranking[2].is_string()));
}
