//! sFlow's counter samples: speeds, the check of demand, and what the daemon makes of both.

use std::net::UdpSocket;

use evenkeel::internals::demand::encode::Flow;

use crate::programs::site::{FROM_DUMP, POLICIES, Site};
use crate::support::{Border, assert_near, flow};
use crate::wire::{sflow, sflow_counters};

const ONE: &str = "10.1.0.0/16";
const LINKS: [&str; 2] = ["exporter = '127.0.0.1'\ninterfaces = 1", "exporter = '127.0.0.1'\ninterfaces = 2"];
const DISTRIBUTING: u8 = 0x3d;

#[test]
fn a_bundle_is_as_fast_as_its_live_members() {
    // The third member, as different agents report it once it carries nothing.
    for dead in [Some((false, 1, 0)), Some((true, 0, 0)), Some((true, 1, 0x0d)), None] {
        let mut border = Border::new("", LINKS);
        let mut speeds = Vec::new();
        for second in 0..400_u64 {
            let index = 11 + second as u32 % 30;
            let third = if second < 150 { Some((true, 1, DISTRIBUTING)) } else { dead };
            let sample = match index {
                11 | 12 => Some(sflow_counters(index, 3e9, true, second * 125_000_000, Some((1, DISTRIBUTING)))),
                13 => third.map(|(is_up, id, state)| sflow_counters(13, 3e9, is_up, 0, Some((id, state)))),
                // The bundle itself, with its dead members counted, and a VLAN.
                20 => Some(sflow_counters(1, 9e9, true, 0, None)),
                21 => Some(sflow_counters(2, 0.0, true, 0, None)),
                _ => None,
            };
            border.run(1, |border| {
                sample.iter().for_each(|one| border.receive(1, &sflow([0; 4], std::slice::from_ref(one))))
            });
            speeds.push(border.status().links[0].speed_bps);
        }
        let [bundle, vlan] = border.status().links[..] else { panic!() };
        assert_eq!((bundle.out_bps, bundle.in_bps, vlan.speed_bps, vlan.up), (Some(2e9), Some(1e9), None, Some(true)));
        // When the whole router falls silent, its members do not seem to fail.
        border.run(200, |border| speeds.push(border.status().links[0].speed_bps));
        speeds.dedup();
        assert_eq!(speeds, [None, Some(9e9), Some(6e9)], "{dead:?}");
        assert!(border.status().links[0].is_silent);
    }
}

/// Two links with counters every 30 s, and flows that last for `flow_seconds`.
struct Measured {
    border: Border,
    octets: [f64; 2],
    second: usize,
    flow_seconds: usize,
    carried: Vec<[f64; 2]>,
}

impl Measured {
    fn new(keys: &str, flow_seconds: usize) -> Measured {
        Measured { border: Border::new(keys, LINKS), octets: [0.0; 2], second: 0, flow_seconds, carried: Vec::new() }
    }

    /// Flows show the share `seen` of each link's traffic. Gives the first second with a mismatch, and its detail.
    fn run(&mut self, seconds: usize, bps: [f64; 2], seen: [f64; 2]) -> Option<(usize, String)> {
        let mut first = None;
        for second in 0..seconds {
            self.second += 1;
            self.carried.push(bps);
            let recent = &self.carried[self.carried.len().saturating_sub(self.flow_seconds)..];
            for link in 0..2 {
                self.octets[link] += bps[link] / 8.0;
                let mean = recent.iter().map(|bps| bps[link]).sum::<f64>() / recent.len() as f64;
                let one = flow("10.1.0.1", mean * seen[link] / self.flow_seconds as f64, self.flow_seconds as u64);
                self.border.send(1, &[Flow { output: link as u32 + 1, ..one }]);
                if self.second % 30 == link * 7 {
                    let sample = sflow_counters(link as u32 + 1, 10e9, true, self.octets[link] as u64, None);
                    self.border.receive(1, &sflow([0; 4], &[sample]));
                }
            }
            self.border.run(1, |_| {});
            let mismatch = self.border.status().doubts.into_iter().find(|doubt| doubt.cause.name() == "mismatch");
            first = first.or(mismatch.map(|doubt| (second, doubt.detail)));
        }
        first
    }
}

#[test]
fn a_steady_modest_shortfall_is_corrected() {
    let mut links = Measured::new("", 1);
    assert_eq!(links.run(400, [6e9, 2e9], [0.91; 2]), None);
    assert_near(links.border.status().correction.unwrap(), 1.0 / 0.91);
    assert_near(links.border.rate(ONE), 8e9);
    assert_near(links.border.status().measured_bps[0].unwrap(), 6e9);
}

#[test]
fn a_wide_gap_is_a_doubt_that_names_the_link_until_it_has_closed() {
    for (seen, cause) in [(0.5, "samples are being lost"), (0.0, "samples are being lost"), (2.0, "sampled twice")] {
        let mut links = Measured::new("", 1);
        links.run(400, [6e9, 2e9], [1.0; 2]);
        let (after, detail) = links.run(400, [6e9, 2e9], [1.0, seen]).unwrap();
        assert!(after < 160 && detail.starts_with("link b carries 2") && detail.contains(cause), "{after} {detail}");
        links.run(400, [6e9, 2e9], [1.0; 2]);
        assert_eq!(links.border.doubt(), None);
    }
    assert_eq!(Measured::new("max_correction = 0", 1).run(400, [6e9, 2e9], [0.5; 2]), None);
}

#[test]
fn a_router_that_sends_only_counters_is_doubted_for_as_long_as_its_links_carry_traffic() {
    let mut border = Border::new("max_hold = '2m'", [LINKS[0], "exporter = '127.0.0.2'\ninterfaces = 2"]);
    let (mut second, mut octets, mut doubts) = (0, 0, Vec::new());
    for (seconds, is_sampled, bps) in [(400, true, 1e9), (1200, false, 1e9), (600, false, 0.0)] {
        border.run(seconds, |border| {
            (second, octets) = (second + 1, octets + (bps / 8.0) as u64);
            border.send(1, &[flow("10.1.0.1", 8e9, 1)]);
            border.receive(1, &sflow([0; 4], &[sflow_counters(1, 10e9, true, second * 1_000_000_000, None)]));
            border.receive(2, &sflow([0; 4], &[sflow_counters(2, 10e9, true, octets, None)]));
            if is_sampled {
                border.send(2, &[Flow { output: 2, ..flow("10.2.0.1", bps, 1) }]);
            }
            doubts.push(border.doubt());
        });
    }
    doubts.dedup();
    assert!(doubts.ends_with(&[None, Some("exporter_silent"), Some("mismatch"), None]), "{doubts:?}");
}

#[test]
fn traffic_that_moves_or_overflows_is_no_gap() {
    let mut rng = fastrand::Rng::with_seed(9);
    for flow_seconds in [1, 60] {
        let mut links = Measured::new("", flow_seconds);
        links.run(400, [4e9, 4e9], [1.0; 2]);
        for _ in 0..12 {
            let bps = [(); 2].map(|()| [0.0, 1e9, 4e9, 8e9][rng.usize(..4)] + 1e7);
            assert_eq!(links.run(rng.usize(20..300), bps, [1.0; 2]), None, "{flow_seconds} {bps:?}");
        }
        links.run(400, [10e9, 1e9], [1.0; 2]);
        assert_eq!(links.run(300, [10e9, 1e9], [2.0, 1.0]), None, "a full link drops what it is offered");
    }
}

#[test]
fn a_file_far_below_the_counters_is_doubted_and_one_above_is_not() {
    for (file_bps, doubt) in [(4e6, Some("mismatch")), (4e9, None), (19e9, None)] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, format!("prefix,bps\n{ONE},{file_bps}\n")).unwrap();
        let mut border = Border::new("files = 'demand.csv'", LINKS);
        border.demand.load_files(&[file.path().to_owned()]).unwrap();
        for poll in 0..10 {
            border.receive(
                1,
                &sflow([0; 4], &[1, 2].map(|index| sflow_counters(index, 10e9, true, poll * 5_000_000_000, None))),
            );
            border.run(20, |_| {});
        }
        assert_eq!(border.doubt(), doubt, "{file_bps}");
    }
}

#[test]
fn the_daemon_follows_a_links_speed_and_relieves_it_at_once() {
    let site = Site::new(FROM_DUMP, POLICIES);
    let settings = site.read("evenkeel.toml").replace("[demand]", "[demand]\nflow_listen = '127.0.0.1:0'");
    site.write("evenkeel.toml", settings + "interfaces = 4\n");
    let daemon = site.run();
    let (agent, collector) = (UdpSocket::bind("127.0.0.1:0").unwrap(), daemon.address("demand.flow_listen"));
    let link = [("link", "d")];
    let report = |speed: f64, capacity: f64| {
        daemon.wait("the capacity", || {
            agent.send_to(&sflow([0; 4], &[sflow_counters(4, speed, true, 0, None)]), collector).unwrap();
            (daemon.metrics().get("evenkeel_link_capacity_bps", &link) == capacity).then_some(())
        });
    };
    report(100e9, 40e9);
    let load = daemon.wait_ready().get("evenkeel_link_utilization", &[link[0], ("policy", "robust")]) * 40e9;
    assert!(load > 3e9, "{load}");
    report(2e9, 2e9);
    daemon.wait_output("holding the policy: the speed of link d went from 40");
    daemon.wait_output("reason=\"relief\"");
    daemon.wait_metric("evenkeel_link_utilization", &[link[0], ("policy", "robust")], |share| share <= 1.0);
    report(40e9, 40e9);
}
