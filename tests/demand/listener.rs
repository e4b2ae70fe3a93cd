//! Real sockets on loopback, and templates on disk.

use std::fs;
use std::net::UdpSocket;
use std::time::Instant;

use evenkeel::internals::demand::{Demand, DemandStatus, encode};

use crate::programs::wait::wait_for_state;
use crate::support::{Border, assert_near, flow};
use crate::wire::*;

fn until(demand: &Demand, holds: impl Fn(&DemandStatus) -> bool) {
    wait_for_state(|| demand.status(Instant::now()), holds);
}

#[test]
fn one_port_takes_every_protocol_and_is_freed_when_dropped() {
    let demand = Border::new("", ["", ""]).demand;
    // An address of its own, so that no other test can take the port in between.
    let listener = demand.listen("127.0.20.55:0".parse().unwrap()).unwrap();
    let (address, sender) = (listener.local_addr(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let flows = [flow("10.1.0.1", 8e3, 1)];
    let others = vec![b"junk".to_vec(), netflow5(1), netflow9(0, &[netflow9_record(256, &flow_fields(&[]))])];
    for datagram in [others, encode::ipfix(&flows, 1), encode::sflow(&flows, 1)].concat() {
        sender.send_to(&datagram, address).unwrap();
    }
    until(&demand, |status| status.exporters.first().is_some_and(|exporter| exporter.records == 4));
    assert_eq!(demand.status(Instant::now()).errors["unknown_protocol"], 1);
    assert!(demand.listen(address).is_err());
    drop(listener);
    until(&demand, |_| demand.listen(address).is_ok());
}

#[test]
fn datagrams_that_the_kernel_drops_are_counted() {
    let demand = Border::new("", ["", ""]).demand;
    let listener = demand.listen("127.0.0.1:0".parse().unwrap()).unwrap();
    let sender = UdpSocket::bind("127.0.0.1:0").unwrap();
    // Far slower to decode than to send: 60,000 records of one byte.
    let heavy = ipfix(0, &[template(256, &[(1, vec![0])]), set(256, &vec![1; 60_000])]);
    let burst = || (0..2000).for_each(|_| drop(sender.send_to(&heavy, listener.local_addr())));
    burst();
    until(&demand, |status| status.kernel_drops > 0);
}

#[test]
fn templates_and_rates_survive_a_restart() {
    let state = tempfile::tempdir().unwrap();
    let file = state.path().join("flow-templates.json");
    let fields = flow_fields(&[word(302, 3)]);
    let announcement = ipfix(5, &[options(300, &[word(302, 3), word(34, 100)]), record(256, &fields)]);
    let before = Border::new("", ["", ""]);
    before.receive(1, &announcement);
    before.demand.save_templates(state.path());

    let mut after = Border::new("window = '20s'", ["", ""]);
    after.demand.restore_templates(state.path());
    after.now = Instant::now();
    assert!(after.status().doubts.iter().any(|doubt| doubt.detail.contains("127.0.0.1 has yet to be heard")));
    after.run(5, |border| border.receive(1, &ipfix(5, &[data(256, &fields)])));
    assert_eq!(after.doubt(), None);
    assert_near(after.rate("10.1.0.0/16"), 800_000.0);

    fs::remove_file(&file).unwrap();
    after.receive(1, &announcement);
    after.demand.save_templates(state.path());
    assert!(!file.exists(), "nothing has changed, so nothing is written");
}

#[test]
fn damaged_or_newer_templates_are_set_aside() {
    for contents in [r#"{"version": 1, "expor"#, r#"{"version": 2, "exporters": []}"#] {
        let state = tempfile::tempdir().unwrap();
        fs::write(state.path().join("flow-templates.json"), contents).unwrap();
        Border::new("", ["", ""]).demand.restore_templates(state.path());
        assert_eq!(fs::read_to_string(state.path().join("flow-templates.json.damaged")).unwrap(), contents);
    }
}
