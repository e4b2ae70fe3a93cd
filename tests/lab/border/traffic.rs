//! Real UDP packets, counted where they leave the border.

use std::fs;
use std::io::{Read, Write};
use std::process::{Command, Stdio};

use super::network::{Border, Edge};
use crate::harness::{Namespace, Process, eventually, interface};

/// A percentage point of utilisation.
pub const POINT: f64 = 0.01;
const PACKET_BYTES: u32 = 1400;
/// With the Ethernet header. Beside these, the acknowledgements of the links' BGP sessions weigh next to nothing.
pub const FRAME_BYTES: f64 = PACKET_BYTES as f64 + 14.0;
/// Where flow exporters send, beside the daemon.
pub const FLOW_PORT: u16 = 6343;

/// Where the traffic enters the network, in rounds of the whole demand.
#[derive(Clone, Copy)]
pub struct Entry {
    pub at_the_core: u32,
    /// As from hosts that hang off the edge which is farther from the core.
    pub at_the_far_edge: u32,
}

/// What one measurement found.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub utilizations: [f64; 4],
    /// The share of the packets that left on any link.
    pub delivered: f64,
}

/// Sends rounds of packets on request.
pub struct Meter {
    entry: Entry,
    core: Process,
    far_edge: Process,
}

impl Entry {
    pub const CORE: Entry = Entry { at_the_core: 1, at_the_far_edge: 0 };

    /// The share of the traffic to which this edge is nearest.
    pub fn share(self, edge: Edge, border: &Border) -> f64 {
        let rounds = if edge == border.shape.nearer { self.at_the_core } else { self.at_the_far_edge };
        f64::from(rounds) / f64::from(self.at_the_core + self.at_the_far_edge)
    }
}

impl Reading {
    pub fn busiest(&self) -> f64 {
        self.utilizations.into_iter().fold(0.0, f64::max)
    }

    /// The reading, unless packets were lost.
    pub fn whole(self) -> Result<Reading, String> {
        ((self.delivered - 1.0).abs() < 0.002).then_some(self).ok_or(format!("packets are lost: {self:?}"))
    }

    /// Whether every link is within a point of `other`.
    pub fn is_like(&self, other: &Reading) -> bool {
        self.utilizations.iter().zip(other.utilizations).all(|(one, other)| (one - other).abs() < POINT)
    }
}

fn sender(border: &Border, router: &Namespace, rounds_per_second: f64) -> Command {
    let mut command = router.command(&["python3", "-c", include_str!("sender.py")]);
    command.args([PACKET_BYTES.to_string(), rounds_per_second.to_string()]);
    for (prefix, packets) in &border.workload.packets {
        command.args([prefix.network().to_string(), packets.to_string()]);
    }
    command
}

impl Meter {
    pub fn new(border: &Border, entry: Entry) -> Meter {
        let start =
            |router| Process(sender(border, router, 0.0).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
        Meter { entry, core: start(&border.core), far_edge: start(border.edge(border.shape.nearer.other())) }
    }

    /// Reads until no packet is lost.
    pub fn read_whole(&mut self, border: &Border) -> Reading {
        eventually(|| self.read(border, None).whole())
    }

    /// While the far edge is `dark`, its hosts' traffic enters at the core.
    pub fn read(&mut self, border: &Border, dark: Option<Edge>) -> Reading {
        let before = border.bytes_sent();
        let is_far_edge_dark = dark == Some(border.shape.nearer.other());
        let Entry { at_the_core, at_the_far_edge } = self.entry;
        (0..at_the_core).for_each(|_| send_round(&mut self.core));
        (0..at_the_far_edge)
            .for_each(|_| send_round(if is_far_edge_dark { &mut self.core } else { &mut self.far_edge }));
        let after = border.bytes_sent();

        let workload = &border.workload;
        let bytes = f64::from(at_the_core + at_the_far_edge) * workload.packets_in_a_round() * FRAME_BYTES;
        let shares: [f64; 4] = std::array::from_fn(|link| (after[link] - before[link]) as f64 / bytes);
        Reading {
            utilizations: std::array::from_fn(|link| shares[link] * workload.total / workload.capacities[link]),
            delivered: shares.iter().sum(),
        }
    }
}

/// The kernel forwards each packet to its link before the sender's call returns.
fn send_round(sender: &mut Process) {
    sender.0.stdin.as_mut().unwrap().write_all(b"\n").unwrap();
    sender.0.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
}

/// Sends `rounds_per_second` evenly, and has a real `pmacctd` on each edge export every packet as sFlow, until dropped.
pub fn export_steady_traffic(border: &Border, entry: Entry, rounds_per_second: f64) -> Vec<Process> {
    let mut processes = Vec::new();
    for edge in Edge::BOTH {
        let (name, address, collector) = (edge.name(), edge.address(), Edge::Frr.address());
        let map = edge.links().map(|link| format!("ifindex={} ifname={} direction=out\n", 10 + link, interface(link)));
        fs::write(border.folder().join(format!("{name}.map")), map.concat()).unwrap();
        let config = format!(
            "pcap_interfaces_map: {name}.map\npcap_ifindex: map\nplugin_buffer_size: 8192\nplugin_pipe_size: 33554432\n\
             plugins: sfprobe\nsfprobe_receiver: {collector}:{FLOW_PORT}\nsfprobe_agentip: {address}\nsampling_rate: 1\n"
        );
        let file = format!("{name}.pmacct");
        fs::write(border.folder().join(&file), config).unwrap();
        processes.push(border.edge(edge).spawn_tree(&file, &["pmacctd", "-f", &file]));

        let router = if edge == border.shape.nearer { &border.core } else { border.edge(edge) };
        let rate = rounds_per_second * entry.share(edge, border);
        processes.push(Process(sender(border, router, rate).spawn().unwrap()));
    }
    processes
}
