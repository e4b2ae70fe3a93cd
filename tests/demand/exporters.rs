//! The habits of real exporters that make demand wrong unless they are known.

use evenkeel::internals::demand::encode::Flow;

use crate::support::{Border, assert_near, flow, inspect};
use crate::wire::*;

const ONE: &str = "10.1.0.0/16";
const LINKS: [&str; 2] = ["exporter = '127.0.0.1'\ninterfaces = 1", "exporter = '127.0.0.1'\ninterfaces = 2"];

/// The demand after these datagrams have come each second.
fn rate_of(keys: &str, prefix: &str, datagrams: &[Vec<u8>]) -> f64 {
    let mut border = Border::new(&format!("window = '20s'\n{keys}"), ["", ""]);
    border.run(30, |border| datagrams.iter().for_each(|datagram| border.receive(1, datagram)));
    border.rate(prefix)
}

fn ipv4_frame() -> Vec<u8> {
    frame(&[0x0800], &ipv4_header())
}

#[test]
fn a_flow_that_keeps_its_start_covers_only_the_active_timeout() {
    for (timeout, is_stated) in [(60, false), (15, true), (120, true)] {
        let mut border = Border::new("statistic = 'peak'\nsilent_after = '3m'", ["", ""]);
        if is_stated {
            border.receive(1, &ipfix(0, &[options(300, &[word(149, 0), word(36, timeout as u32)])]));
        }
        for report in 0..480 / timeout {
            let age = std::time::Duration::from_secs(3000 + report * timeout);
            border.send(1, &[Flow { duration: age, ..flow("10.1.0.1", 6e9, timeout) }]);
            border.run(timeout, |_| {});
            assert_near(border.rate(ONE), 6e9);
        }
    }
}

#[test]
fn traffic_with_no_output_interface_is_demand_on_no_link() {
    let through = |input, output| Flow { input, output, ..flow("10.1.0.1", 1e6, 1) };
    let mut border = Border::new("window = '20s'", LINKS);
    border.run(10, |border| {
        border.send(1, &[through(9, 1), through(9, 0), through(1, 0)]);
        // A core router has no links to hide.
        border.send(2, &[through(9, 0)]);
    });
    assert_near(border.rate(ONE), 2e6);
    assert_eq!((border.status().errors["unknown_output"], border.status().measured_bps), (10, vec![None, None]));
}

#[test]
fn an_exporter_that_sends_no_more_flows_is_missed_but_alive() {
    for idle in [sflow([0; 4], &[]), ipfix(0, &[template(256, &flow_fields(&[]))])] {
        for seconds_of_flows in [0, 30] {
            let mut border = Border::new("window = '20s'", ["exporter = '127.0.0.1'", "exporter = '127.0.0.2'"]);
            border
                .run(seconds_of_flows, |border| (1..=2).for_each(|one| border.send(one, &[flow("10.1.0.1", 1e9, 1)])));
            border.run(25, |border| {
                border.send(1, &[flow("10.1.0.1", 1e9, 1)]);
                border.receive(2, &idle);
            });
            let status = border.status();
            assert!(status.doubts[0].detail.contains("127.0.0.2 sends counters or templates but no flows"));
            assert!(status.exporters[1].silent && status.exporters[1].sends_datagrams);
        }
    }
}

#[test]
fn sampling_both_ways_on_a_subinterface_counts_once() {
    let sampled = |source, input| sflow([0; 4], &[sflow_sample(source, input, 1001, &ipv4_frame())]);
    // Port 1 is under output 1001. Input 9 is a port, and input 500 a bundle of 5 and 6.
    assert_near(rate_of("", ONE, &[sampled(1, 9), sampled(9, 9)]), 800e3);
    assert_near(rate_of("", ONE, &[sampled(5, 500), sampled(6, 500), sampled(9, 9)]), 3.0 * 800e3);
}

/// Sets the word at this offset.
fn stamped(mut datagram: Vec<u8>, offset: usize, value: u32) -> Vec<u8> {
    datagram[offset..offset + 4].copy_from_slice(&value.to_be_bytes());
    datagram
}

#[test]
fn lost_samples_are_made_up_for_and_late_ones_are_not() {
    let fields = flow_fields(&[word(34, 100)]);
    let sample = sflow([0; 4], &[sflow_sample(9, 9, 1, &ipv4_frame())]);
    // Where each keeps a count, and by how much a datagram raises it.
    for (name, datagram, offset, step) in [
        ("v5", stamped(netflow5(100), 52, 5000), 16, 1),
        ("v9", netflow9(0, &[netflow9_record(256, &fields)]), 12, 1),
        ("IPFIX", ipfix(0, &[record(256, &fields)]), 8, 1),
        ("sFlow datagrams", sample.clone(), 16, 1),
        ("sFlow samples", sample.clone(), 36, 1),
        ("sFlow pool", sample.clone(), 48, 100),
    ] {
        for lost_share in [0.0, 0.5] {
            let mut rng = fastrand::Rng::with_seed(7);
            let mut border = Border::new("window = '20s'", ["", ""]);
            let mut numbers = (u32::MAX - 999..=u32::MAX).chain(0..);
            border.run(30, |border| {
                let mut batch: Vec<u32> = numbers.by_ref().take(200).filter(|_| rng.f64() >= lost_share).collect();
                batch.swap(3, if step == 1 { 5 } else { 3 });
                batch.iter().for_each(|number| {
                    border.receive(1, &stamped(datagram.clone(), offset, number.wrapping_mul(step)))
                });
            });
            let (error, lost) = (border.rate(ONE) / (200.0 * 800e3) - 1.0, border.status().exporters[0].lost_share);
            assert!(error.abs() < 0.02 && (lost - lost_share).abs() < 0.05, "{name}: {error} {lost}");
        }
    }
}

#[test]
fn samples_that_the_agent_drops_are_made_up_for() {
    let mut border = Border::new("window = '20s'", ["", ""]);
    let mut number = 0;
    border.run(30, |border| {
        number += 1;
        let sample = sflow([0; 4], &[sflow_sample(9, 9, 1, &ipv4_frame())]);
        border.receive(1, &stamped(stamped(sample, 36, number), 52, 2 * number));
    });
    assert_near(border.rate(ONE), 3.0 * 800e3);
    // Once the counts stand still, the loss is forgotten.
    border.run(30, |border| {
        (0..50).for_each(|_| border.receive(1, &sflow([0; 4], &[sflow_sample(9, 9, 1, &ipv4_frame())])))
    });
    assert_near(border.rate(ONE), 50.0 * 800e3);
}

#[test]
fn a_sequence_that_streams_share_or_that_restarts_is_no_loss() {
    let mut border = Border::new("window = '20s'", ["", ""]);
    let mut numbers = (70_000..70_050).chain(0..);
    border.run(30, |border| {
        for (domain, number) in [1, 2, 3].into_iter().zip(numbers.by_ref()) {
            let datagram = netflow9(domain, &[netflow9_record(256, &flow_fields(&[word(34, 100)]))]);
            border.receive(1, &stamped(datagram, 12, number));
        }
    });
    assert_near(border.rate(ONE), 3.0 * 800e3);
}

#[test]
fn the_replies_of_a_biflow_count_towards_its_source() {
    // The last field is element 1 of enterprise 29305.
    let template = set(2, &shorts(&[256, 5, 8, 4, 12, 4, 1, 4, 34, 4, 0x8001, 4, 0, 29_305]));
    let datagram = ipfix(0, &[template, set(256, &words(&[0x0a02_0001, 0x0a01_0001, 1000, 10, 50_000]))]);
    assert_near(rate_of("", ONE, std::slice::from_ref(&datagram)), 80e3);
    assert_near(rate_of("", "10.2.0.0/16", &[datagram]), 4e6);
}

#[test]
fn srv6_counts_towards_the_inner_destination() {
    let (segment, inner) = (words(&[0x2001_0db9, 0, 0, 7]), words(&[0x2001_0db8, 0, 0, 1]));
    let outer = |next_header: u32| [words(&[0x6000_0000, next_header << 8, 0, 0, 0, 1]), segment.clone()].concat();
    let sampled = |packet: Vec<u8>| sflow([0; 4], &[sflow_sample(9, 9, 1, &frame(&[0x86dd], &packet))]);
    let exported = |more: &[Field]| {
        ipfix(0, &[record(256, &[&[(28, segment.clone()), word(1, 1000), word(34, 100)], more].concat())])
    };
    let with_segments = sampled([outer(43), vec![4, 2, 4, 0, 0, 0, 0, 0], segment.clone(), ipv4_header()].concat());
    let plain_tunnel = sampled([outer(4), ipv4_header()].concat());
    for (keys, datagram, prefix, rate) in [
        ("", exported(&[word(12, 0x0a01_0001), (60, vec![6])]), ONE, 800e3),
        ("", exported(&[(28, inner)]), "2001:db8::/32", 800e3),
        ("", with_segments, ONE, 800e3),
        ("internal_prefixes = '2001:db9::/32'", plain_tunnel.clone(), ONE, 800e3),
        ("", plain_tunnel, ONE, 0.0),
    ] {
        assert_near(rate_of(keys, prefix, &[datagram]), rate);
    }
}

#[test]
fn odd_statements_of_a_rate_are_read() {
    let router_os = |rate: u32| netflow9(0, &[netflow9_record(256, &flow_fields(&[word(34, rate), (35, vec![1])]))]);
    let spaced =
        ipfix(0, &[options(300, &[word(149, 0), word(396, 1), word(397, 20)]), record(256, &flow_fields(&[]))]);
    for (datagram, rate) in [
        (router_os(1000_u32.swap_bytes()), 1000.0),
        (router_os(1024_u32.swap_bytes()), 1024.0),
        (router_os(1000), 1000.0),
        (router_os(65_536), 65_536.0),
        (spaced, 20.0),
    ] {
        assert_near(rate_of("", ONE, &[datagram]), rate * 8000.0);
    }
}

#[test]
fn the_largest_unrouted_destinations_are_named() {
    let small = (0..40).map(|number| flow(&format!("198.18.{number}.1"), 1e3, 1));
    let flows: Vec<Flow> = small.chain([flow("203.0.113.9", 1e6, 1), flow("2001:db9::1", 5e5, 1)]).collect();
    let mut border = Border::new("window = '20s'", ["", ""]);
    border.steady(10, &flows);
    let examples = Vec::from_iter(border.snapshot().unrouted_examples.iter().take(2).map(ToString::to_string));
    assert_eq!(examples, ["203.0.113.0/24", "2001:db9::/48"]);
}

#[test]
#[ignore = "needs EVENKEEL_CORPUS"]
fn captures_from_the_field_give_their_right_readings() {
    let folder = std::path::PathBuf::from(std::env::var_os("EVENKEEL_CORPUS").unwrap()).join("field");
    for (name, key, right) in [
        ("mikrotik-le-1000", "scaled_bytes", 1_500_000),
        ("mikrotik-le-1024", "scaled_bytes", 1_536_000),
        ("ipt-netflow-deterministic", "scaled_bytes", 30_000),
        ("sflow-out0", "unknown_output_records", 1),
    ] {
        assert_eq!(inspect(&folder.join(format!("{name}.pcap")), &[]).unwrap().0[key], right, "{name}");
    }
}
