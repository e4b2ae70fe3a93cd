//! Flows over time: the statistic, the warm-up, and every reason to hold the policy.

use std::time::Duration;

use evenkeel::internals::demand::encode::Flow;

use crate::support::{Border, assert_near, flow, flow_settings, routes};
use crate::wire;

const ONE: &str = "10.1.0.0/16";
const TWO: &str = "10.2.0.0/16";

#[test]
fn the_default_window_is_trusted_after_half_a_minute() {
    let mut border = Border::new("", ["", ""]);
    assert_eq!(border.doubt(), Some("no_demand"));
    let flows =
        [flow("10.1.0.1", 1e6, 1), flow("10.1.9.9", 2e6, 1), flow("2001:db8::1", 8e3, 1), flow("9.9.9.9", 4e4, 1)];
    border.steady(29, &flows);
    assert_eq!(border.doubt(), Some("warming_up"));
    for seconds in [1, 400] {
        border.steady(seconds, &flows);
        assert_eq!(border.doubt(), None);
        assert_near(border.rate(ONE), 3e6);
        assert_near(border.rate("2001:db8::/32"), 8e3);
        assert_near(border.snapshot().unrouted_bps, 4e4);
    }
}

#[test]
fn flows_that_time_out_one_by_one_are_not_planned_from_until_all_are_in() {
    // Sixty flows of 1 Mbit/s, each reported once a minute.
    let mut border = Border::new("", ["", ""]);
    for second in 1..=400 {
        border.steady(1, &[flow("10.1.0.1", 1e6, 60)]);
        assert_eq!(border.doubt(), (second < 75).then_some("warming_up"), "{second}");
        if second >= 75 {
            assert_near(border.rate(ONE), 60e6);
        }
    }
}

#[test]
fn batches_once_a_minute_give_a_steady_peak() {
    for settings in ["statistic = 'peak'", "statistic = 'peak'\nwindow = '20s'\nsilent_after = '90s'"] {
        let mut border = Border::new(settings, ["", ""]);
        for _ in 0..8 {
            border.send(1, &[flow("10.1.0.1", 5e9, 60)]);
            for _ in 0..2 {
                border.run(30, |_| {});
                assert_eq!(border.doubt(), None);
                assert_near(border.rate(ONE), 5e9);
            }
        }
    }
}

#[test]
fn a_long_flow_is_spread_over_its_duration() {
    let keys = "statistic = 'peak'\n[[demand.exporters]]\naddress = '127.0.0.1'\nactive_timeout = '30m'";
    let mut border = Border::new(keys, ["", ""]);
    border.steady(100, &[flow("10.2.0.1", 1e9, 1)]);
    border.send(1, &[flow("10.1.0.1", 8e9, 1800)]);
    border.steady(200, &[flow("10.2.0.1", 1e9, 1)]);
    assert_near(border.rate(ONE), 8e9);
}

#[test]
fn one_burst_moves_the_peak_but_not_the_95th_percentile() {
    for (statistic, expected) in [("mean", 6e6), ("p95", 1e6), ("peak", 101e6)] {
        let mut border = Border::new(&format!("window = '20s'\nstatistic = '{statistic}'"), ["", ""]);
        border.steady(30, &[flow("10.1.0.1", 1e6, 1)]);
        border.steady(1, &[flow("10.1.0.1", 101e6, 1)]);
        border.steady(10, &[flow("10.1.0.1", 1e6, 1)]);
        assert_eq!(border.doubt(), None, "the end of a burst is no collapse");
        assert_near(border.rate(ONE), expected);
        border.steady(10, &[flow("10.1.0.1", 1e6, 1)]);
        assert_near(border.rate(ONE), 1e6);
    }
}

#[test]
fn traffic_survives_a_change_of_routes_and_an_idle_prefix_is_forgotten() {
    let flows = [flow("10.1.0.1", 1e6, 1), flow("10.2.0.1", 2e6, 1)];
    let mut border = Border::new("window = '20s'", ["", ""]);
    border.steady(30, &flows);
    border.demand.set_routes(routes(&["1.0.0.0/8", ONE, "10.1.0.0/24"]));
    border.steady(10, &flows);
    for (prefix, rate) in [(ONE, 0.5e6), ("10.1.0.0/24", 0.5e6), (TWO, 1e6)] {
        assert_near(border.rate(prefix), rate);
    }
    assert_near(border.snapshot().unrouted_bps, 1e6);
    border.steady(10, &flows);
    assert_eq!(border.snapshot().rates, [("10.1.0.0/24".parse().unwrap(), 1e6)]);
}

#[test]
fn flapping_routes_lose_no_traffic_and_split_no_prefix() {
    let table = ["10.0.0.0/8", ONE, "10.1.0.0/24", TWO, "10.2.0.0/17", "2001:db8::/32", "2001:db8::/48"];
    let flows = ["10.1.0.1", "10.1.9.1", "10.2.0.1", "10.2.200.1", "2001:db8::1"].map(|to| flow(to, 1e6, 1));
    let mut rng = fastrand::Rng::with_seed(11);
    let mut border = Border::new("window = '20s'", ["", ""]);
    for _ in 0..60 {
        border.demand.set_routes(routes(&table.into_iter().filter(|_| rng.bool()).collect::<Vec<_>>()));
        border.steady(rng.u64(1..15), &flows);
        let snapshot = border.snapshot();
        assert_near(snapshot.unrouted_bps + snapshot.rates.iter().map(|(_, rate)| rate).sum::<f64>(), 5e6);
    }
    let mut border = Border::new("window = '20s'\nstatistic = 'peak'", ["", ""]);
    for table in [ONE, TWO, ONE] {
        border.demand.set_routes(routes(&[table]));
        border.steady(5, &flows[..1]);
    }
    assert_near(border.rate(ONE), 1e6);
}

#[test]
fn a_collapse_holds_the_policy_until_it_ends_or_has_lasted() {
    let traffic = |bps| [flow("10.1.0.1", bps, 1)];
    let mut border = Border::new("window = '20s'\nmax_hold = '2m'", ["", ""]);
    border.steady(30, &traffic(4e9));
    for _ in 0..30 {
        border.steady(1, &traffic(1e9));
        assert_eq!(border.doubt(), None, "a quarter is no collapse");
    }
    border.steady(5, &traffic(1e6));
    assert_eq!(border.doubt(), Some("collapse"));
    border.steady(60, &traffic(1e6));
    assert_eq!(border.doubt(), Some("collapse"));
    border.steady(4, &traffic(1e9));
    assert_eq!(border.doubt(), None);
    assert_near(border.rate(ONE), 1e9);

    border.steady(30, &traffic(1e9));
    border.steady(120, &traffic(1e6));
    assert_eq!(border.doubt(), Some("collapse"));
    border.steady(10, &traffic(1e6));
    assert_eq!(border.doubt(), None);
    assert_near(border.rate(ONE), 1e6);
}

fn both(border: &Border, second_bps: f64) {
    border.send(1, &[flow("10.1.0.1", 1e9, 1)]);
    border.send(2, &[flow("10.2.0.1", second_bps, 1)]);
}

#[test]
fn a_silent_exporter_holds_the_policy_and_its_gap_is_never_planned_from() {
    let mut border = Border::new("", ["", ""]);
    border.run(300, |border| both(border, 1e9));
    border.steady(11, &[flow("10.1.0.1", 1e9, 1)]);
    assert_eq!(border.doubt(), Some("exporter_silent"));
    assert_eq!(border.status().exporters.iter().map(|exporter| exporter.silent).collect::<Vec<_>>(), [false, true]);
    border.steady(120, &[flow("10.1.0.1", 1e9, 1)]);
    border.run(1, |border| both(border, 1e9));
    assert_eq!(border.doubt(), Some("warming_up"));
    border.run(30, |border| both(border, 1e9));
    assert_eq!(border.doubt(), None);
    assert_near(border.rate(TWO), 1e9);
}

#[test]
fn an_exporter_whose_records_become_unreadable_counts_as_silent() {
    let mut border = Border::new("window = '20s'", ["", ""]);
    border.run(30, |border| both(border, 1e9));
    border.run(11, |border| {
        border.send(1, &[flow("10.1.0.1", 1e9, 1)]);
        border.receive(2, &wire::ipfix(0, &[wire::data(999, &wire::flow_fields(&[]))]));
    });
    assert!(border.status().doubts[0].detail.contains("127.0.0.2 sends records with no template"));
    border.run(4, |border| both(border, 1e9));
    assert_eq!(border.doubt(), None);
    assert_near(border.rate(TWO), 1e9);
}

#[test]
fn the_hold_for_one_exporter_ends_but_not_that_for_all() {
    let mut border = Border::new("window = '20s'\nmax_hold = '1m'", ["", ""]);
    border.run(30, |border| both(border, 1e9));
    border.steady(70, &[flow("10.1.0.1", 1e9, 1)]);
    assert_eq!(border.doubt(), Some("exporter_silent"));
    border.steady(10, &[flow("10.1.0.1", 1e9, 1)]);
    assert_eq!((border.doubt(), border.rate(TWO)), (None, 0.0));
    border.now += Duration::from_secs(3600);
    assert_eq!(border.doubt(), Some("stale"));
    assert_eq!(border.snapshot().rates, []);
}

#[test]
fn an_exporter_with_hardly_any_traffic_holds_nothing() {
    let mut border = Border::new("window = '20s'", ["exporter = '127.0.0.1'", "exporter = '127.0.0.2'"]);
    border.run(30, |border| both(border, 1e3));
    border.steady(30, &[flow("10.1.0.1", 1e9, 1)]);
    assert_eq!(border.doubt(), None);
}

#[test]
fn an_exporter_that_a_link_names_is_waited_for() {
    let mut border = Border::new("window = '20s'", ["exporter = '127.0.0.1'", "exporter = '127.0.0.2'"]);
    border.steady(10, &[flow("10.1.0.1", 1e9, 1)]);
    assert!(border.status().doubts[0].detail.contains("127.0.0.2"));
    border.run(3, |border| both(border, 1e9));
    assert_eq!(border.doubt(), None);
    assert_near(border.rate(TWO), 1e9);
}

#[test]
fn new_settings_keep_the_window_unless_it_changes_length() {
    let flows = [flow("10.1.0.1", 1e6, 1), Flow { output: 2, ..flow("10.2.0.1", 2e6, 1) }];
    let mut border = Border::new("window = '20s'", ["interfaces = 1", "interfaces = 2"]);
    border.steady(30, &flows);
    border.demand.reconfigure(&flow_settings("window = '20s'", ["interfaces = 2", "interfaces = 1"]));
    assert_eq!((border.doubt(), border.rate(TWO)), (None, 2e6));
    assert_eq!((border.status().measured_bps, border.snapshot().observed), (vec![None, None], vec![]));
    border.steady(3, &flows);
    assert_eq!(border.status().measured_bps, [Some(2e6), Some(1e6)]);
    border.demand.reconfigure(&flow_settings("window = '40s'", ["", ""]));
    border.steady(1, &flows);
    assert_eq!(border.doubt(), Some("warming_up"));
}

#[test]
fn each_silent_exporter_is_a_doubt_of_its_own() {
    let mut border = Border::new("", ["", ""]);
    border.run(300, |border| (1..=3).for_each(|exporter| border.send(exporter, &[flow("10.1.0.1", 1e9, 1)])));
    border.steady(11, &[flow("10.1.0.1", 1e9, 1)]);
    let doubts = Vec::from_iter(border.status().doubts.iter().map(|doubt| (doubt.cause.name(), doubt.exporter)));
    assert_eq!(doubts, [2, 3].map(|host| ("exporter_silent", Some([127, 0, 0, host].into()))));
}

#[test]
fn the_traffic_of_a_router_that_dies_is_neither_lost_nor_counted_twice() {
    // The dead router's flows last for `duration`, and BGP takes `outage` seconds to move them to the other.
    for (statistic, duration, outage) in [("mean", 1, 0), ("mean", 1, 150), ("peak", 60, 0), ("mean", 60, 90)] {
        let mut border = Border::new(&format!("statistic = '{statistic}'"), ["", ""]);
        border.run(400, |border| {
            border.send(1, &[flow("10.1.0.1", 1e9, 1)]);
            border.send(2, &[flow("10.2.0.1", 3e9 / duration as f64, duration)]);
        });
        for second in 0..400 {
            let moved = if second < outage { 0.0 } else { 3e9 };
            border.steady(1, &[flow("10.1.0.1", 1e9, 1), flow("10.2.0.1", moved, 1)]);
            assert!(border.status().doubts.iter().all(|doubt| doubt.exporter.is_some()), "{statistic} {second}");
            if second > 10 {
                assert_near(border.rate(TWO), 3e9);
            }
        }
    }
}

#[test]
fn a_fall_from_an_absurd_total_is_no_collapse() {
    let mut border = Border::new("window = '20s'", ["", ""]);
    border.steady(30, &[flow("10.1.0.1", 1e12, 1)]);
    border.steady(10, &[flow("10.1.0.1", 1e9, 1)]);
    assert_eq!((border.doubt(), border.rate(ONE)), (None, 1e9));
}
