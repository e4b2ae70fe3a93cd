//! Which records count, once, and at which rate; and what they show of each link.

use std::path::Path;

use evenkeel::internals::demand::encode::{self, Flow};
use evenkeel::internals::model::LinkId;
use evenkeel::internals::settings::Settings;

use crate::support::{Border, assert_near, flow, routes, settings_text};
use crate::wire::*;

const ONE: &str = "10.1.0.0/16";

fn through(input: u32, output: u32) -> Flow {
    Flow { input, output, ..flow("10.1.0.1", 1e6, 1) }
}

#[test]
fn only_traffic_that_leaves_by_a_link_counts() {
    let links = ["exporter = '127.0.0.1'\ninterfaces = [1, 11]", "exporter = '127.0.0.2'\ninterfaces = 2"];
    let mut border = Border::new("window = '20s'", links);
    border.run(10, |border| {
        border.send(1, &[through(9, 1), through(9, 11), through(1, 9), through(9, 8), through(9, 2)]);
        border.send(2, &[through(9, 2)]);
        // The same traffic, seen on its way by a core router.
        border.send(3, &[through(9, 1)]);
        border.receive(1, &sflow([0; 4], &[sflow_sample(9, 9, 0x4000_0102, &frame(&[0x0800], &ipv4_header()))]));
    });
    let status = border.status();
    assert_near(border.rate(ONE), 3e6);
    assert_eq!(status.measured_bps, [Some(2e6), Some(1e6)]);
    assert_eq!(["inbound", "internal", "discarded"].map(|reason| status.skipped[reason]), [10, 30, 10]);
}

#[test]
fn without_interfaces_our_own_prefixes_keep_inbound_traffic_off_the_default_route() {
    let mut border = Border::new("window = '20s'\ninternal_prefixes = '203.0.113.0/24'", ["", ""]);
    border.demand.set_routes(routes(&["0.0.0.0/0"]));
    border.steady(10, &["198.51.100.1", "203.0.113.5", "224.0.0.5", "255.255.255.255"].map(|to| flow(to, 1e6, 1)));
    assert_near(border.rate("0.0.0.0/0"), 1e6);
    assert_eq!(border.status().measured_bps, [None, None]);
}

#[test]
fn traffic_sampled_on_both_ingress_and_egress_counts_once() {
    let exported = |direction, output| {
        let fields = flow_fields(&[word(34, 100), word(10, 9), word(14, output), (61, vec![direction])]);
        ipfix(0, &[record(256, &fields)])
    };
    let sampled = |source, output| sflow([0; 4], &[sflow_sample(source, 9, output, &frame(&[0x0800], &ipv4_header()))]);
    // Interface 1 is sampled on both sides, and interface 2 only on ingress.
    for datagrams in [[exported(1, 1), exported(0, 1), exported(0, 2)], [sampled(1, 1), sampled(9, 1), sampled(9, 2)]] {
        let mut border = Border::new("window = '20s'", ["", ""]);
        border.run(10, |border| datagrams.iter().for_each(|datagram| border.receive(1, datagram)));
        assert_near(border.rate(ONE), 2.0 * 800_000.0);
        assert_eq!(border.status().skipped["duplicate"], 10);
    }
}

#[test]
fn an_unknown_rate_is_never_taken_as_one() {
    let own = "default_sampling_rate = 7\n[[demand.exporters]]\naddress = '127.0.0.1'\n";
    for (settings, stated, used) in [
        (String::new(), 0, None),
        ("default_sampling_rate = 7".to_owned(), 0, Some(7.0)),
        (format!("{own}default_sampling_rate = 20"), 0, Some(20.0)),
        (format!("{own}default_sampling_rate = 20"), 100, Some(100.0)),
        (format!("{own}sampling_rate = 50"), 100, Some(50.0)),
    ] {
        let mut border = Border::new(&format!("window = '20s'\n{settings}"), ["", ""]);
        border.run(10, |border| border.receive(1, &encode::ipfix(&[through(9, 1)], stated)[0]));
        assert_near(border.rate(ONE), used.unwrap_or(0.0) * 1e6);
        let status = border.status();
        assert_eq!(status.exporters[0].unknown_rate_records, if used.is_some() { 0 } else { 10 });
        assert_eq!(status.doubts.iter().any(|doubt| doubt.detail.contains("default_sampling_rate")), used.is_none());
    }
}

#[test]
fn one_absurd_record_does_not_swamp_the_window() {
    let mut border = Border::new("window = '20s'", ["", ""]);
    border.steady(10, &[through(9, 1), Flow { bytes: u64::MAX, ..through(9, 1) }]);
    assert_eq!((border.rate(ONE), border.status().skipped["implausible"]), (1e6, 10));
}

#[test]
fn each_links_share_of_a_prefix_is_observed_and_only_a_clear_one_wins() {
    let winners = |border: &Border| {
        let observed = border.snapshot().observed.into_iter();
        observed.filter_map(|(prefix, exits)| Some((prefix, exits.clear_winner()?))).collect::<Vec<_>>()
    };
    let mut border = Border::new("window = '20s'", ["interfaces = 1", "interfaces = 2"]);
    let out = |to, bps, output| Flow { output, ..flow(to, bps, 1) };
    let split = [out("10.2.0.1", 6e6, 1), out("10.2.0.1", 4e6, 2)];
    border.steady(20, &[&split[..], &[out("10.1.0.1", 1e5, 1), out("10.1.0.1", 9e6, 2)]].concat());
    border.send(1, &[out("2001:db8::1", 1e9, 1)]);
    assert_eq!(winners(&border), [(ONE.parse().unwrap(), LinkId(1))]);
    let observed = border.snapshot().observed;
    let (_, split) = observed.iter().find(|(prefix, _)| prefix.addr().to_string() == "10.2.0.0").unwrap();
    assert!((split.share_on(|link| link == LinkId(0)) - 0.6).abs() < 1e-4, "{split:?}");
    assert!((split.share_on(|link| link == LinkId(1)) - 0.4).abs() < 1e-4, "{split:?}");
    border.steady(3, &[out("10.1.0.1", 9e6, 1)]);
    assert_eq!(winners(&border), []);
    border.steady(border.snapshot().observed_over.as_secs() - 3, &[out("10.1.0.1", 9e6, 1)]);
    assert_eq!(winners(&border), [(ONE.parse().unwrap(), LinkId(0))]);
}

#[test]
fn only_allowed_exporters_are_read() {
    let border = Border::new("flow_allow = '127.0.0.0/30'", ["exporter = '127.0.0.9'", "exporter = '192.0.2.50'"]);
    [1, 8, 9].into_iter().for_each(|exporter| border.send(exporter, &[]));
    // An agent address names the exporter behind an allowed relay, but lets nobody in.
    [1, 8].into_iter().for_each(|relay| border.receive(relay, &sflow([192, 0, 2, 50], &[])));
    let status = border.status();
    let heard: Vec<_> =
        status.exporters.iter().map(|exporter| (exporter.address.to_string(), exporter.datagrams)).collect();
    assert_eq!(heard, ["127.0.0.1", "127.0.0.9", "192.0.2.50"].map(|address| (address.to_owned(), 1)));
    assert_eq!(status.errors["exporter_not_allowed"], 2);
}

#[test]
fn exporters_are_bounded_and_garbage_makes_none() {
    let border = Border::new("", ["", ""]);
    let from = |number: u16| ([127, 1, (number >> 8) as u8, number as u8], 9).into();
    (0..1100).for_each(|number| border.demand.receive(from(number), &[0, 9, 0], border.now));
    assert!(border.status().exporters.is_empty());
    (0..1100).for_each(|number| border.demand.receive(from(number), &netflow5(1), border.now));
    assert_eq!((border.status().exporters.len(), border.status().errors["exporter_limit"]), (1024, 76));
}

#[test]
fn unsafe_or_unclear_settings_are_refused() {
    let files = |more: &str| format!("files = 'demand.csv'\n{more}");
    for (demand, links, complaint) in [
        ("flow_listen = '0.0.0.0:2055'".to_owned(), ["", ""], "demand.flow_allow"),
        (files("statistic = 'p101'"), ["", ""], "not a statistic"),
        (files("window = '10s'\nwarm_up = '1m'"), ["", ""], "demand.warm_up"),
        (files("default_sampling_rate = 0"), ["", ""], "demand.default_sampling_rate"),
        (files(""), ["interfaces = 3", "interfaces = 3"], "links[1].interfaces"),
        (files(""), ["router = 'east'\ninterfaces = 3", "router = 'west'"], "links[0].exporter"),
    ] {
        let error = Settings::parse(&settings_text(&demand, links), Path::new("/")).unwrap_err().to_string();
        assert!(error.contains(complaint), "{error}");
    }
}
