//! Each protocol's fields, every way of stating a sampling rate, and damaged datagrams.

use std::time::Instant;

use evenkeel::internals::demand::{DatagramFault, DecodedDatagram, Decoder, Fate, FlowRecord, encode};

use crate::support::{Border, flow};
use crate::wire::*;

fn decode(decoder: &mut Decoder, datagram: &[u8]) -> DecodedDatagram {
    decoder.decode(datagram, 4739, Instant::now())
}

/// The one record of the last datagram.
#[track_caller]
fn only_record(datagrams: &[Vec<u8>]) -> FlowRecord {
    let mut decoder = Decoder::default();
    let decoded = datagrams.iter().map(|datagram| decode(&mut decoder, datagram)).reduce(|_, last| last).unwrap();
    assert_eq!((decoded.records.len(), &decoded.faults[..]), (1, &[][..]));
    decoded.records[0]
}

fn flow_with(more: &[Field]) -> FlowRecord {
    only_record(&[ipfix(0, &[record(256, &flow_fields(more))])])
}

#[test]
fn netflow5_has_its_rate_in_the_header() {
    let expected = FlowRecord {
        destination: Some([10, 1, 0, 1].into()),
        bytes: 1000,
        sampling_rate: Some(512.0),
        duration_ms: 3000,
        input: 9,
        output: 1,
        ..FlowRecord::default()
    };
    assert_eq!(only_record(&[netflow5(0x4000 | 512)]), expected);
    assert_eq!(only_record(&[netflow5(0)]).sampling_rate, None);
}

#[test]
fn every_statement_of_a_rate_is_read_in_records_and_in_options() {
    for statement in [
        vec![word(34, 128)],
        vec![word(50, 128)],
        vec![word(305, 1), word(309, 2), word(310, 256)],
        vec![word(305, 2), word(306, 254)],
        vec![word(307, 10), word(308, 1270)],
        vec![word(305, 128)],
        vec![long(311, (1.0_f64 / 128.0).to_bits())],
        vec![word(311, (1.0_f32 / 128.0).to_bits())],
    ] {
        assert_eq!(flow_with(&statement).sampling_rate, Some(128.0), "{statement:?}");
        let stated = ipfix(0, &[options(300, &[&[word(149, 0)], &statement[..]].concat())]);
        let flow = ipfix(0, &[record(256, &flow_fields(&[word(34, 0)]))]);
        assert_eq!(only_record(&[stated, flow]).sampling_rate, Some(128.0), "{statement:?}");
    }
    for nonsense in [vec![], vec![word(34, 0)], vec![long(311, f64::NAN.to_bits())], vec![word(309, 9), word(310, 3)]] {
        assert_eq!(flow_with(&nonsense).sampling_rate, None, "{nonsense:?}");
    }
}

#[test]
fn a_record_takes_the_rate_of_its_own_sampler() {
    let sampler = |domain, id, rate| ipfix(domain, &[options(300, &[word(302, id), word(34, rate)])]);
    let rate = |stated: &[Vec<u8>], domain, more: &[Field]| {
        only_record(&[stated, &[ipfix(domain, &[record(256, &flow_fields(more))])]].concat()).sampling_rate
    };
    let two = [sampler(0, 1, 100), sampler(0, 2, 2000)];
    assert_eq!(rate(&two, 0, &[word(302, 1)]), Some(100.0));
    assert_eq!(rate(&two, 0, &[(48, vec![2])]), Some(2000.0));
    assert_eq!(rate(&two, 7, &[word(302, 2)]), Some(2000.0), "options may come under another domain");
    assert_eq!(rate(&two, 0, &[]), None, "it could be either sampler");
    assert_eq!(rate(&two[..1], 0, &[]), Some(100.0));
    assert_eq!(rate(&two[..1], 0, &[word(302, 2)]), None, "its sampler has yet to be described");
    let per_card = [sampler(1, 1, 100), sampler(2, 1, 400)];
    assert_eq!(rate(&per_card, 2, &[word(302, 1)]), Some(400.0));
    assert_eq!(rate(&per_card, 3, &[word(302, 1)]), None);
    assert_eq!(rate(&[sampler(0, 1, 100), sampler(0, 1, 300)], 0, &[word(302, 1)]), Some(300.0));
}

#[test]
fn netflow9_options_may_be_scoped_to_an_interface() {
    let stated = |interface, rate| netflow9_options(300, &[word(2, interface), word(34, rate)]);
    let flow = netflow9_record(256, &flow_fields(&[word(10, 8)]));
    assert_eq!(only_record(&[netflow9(0, &[stated(8, 64), stated(9, 512), flow])]).sampling_rate, Some(64.0));
}

#[test]
fn a_duration_needs_no_right_clock() {
    for (times, milliseconds) in [
        (vec![long(152, 5), long(153, 60_005)], 60_000),
        (vec![word(150, 4_000_000_000), word(151, 4_000_000_060)], 60_000),
        (vec![word(22, u32::MAX - 999), word(21, 59_000)], 60_000),
        (vec![long(154, 7 << 32), long(155, 67 << 32 | 1 << 31)], 60_500),
        (vec![word(158, 61_000_000), word(159, 1_000_000)], 60_000),
        (vec![word(162, 60_000_000)], 60_000),
        (vec![word(22, 9000), word(21, 8000)], 0),
        (vec![long(152, 0), long(153, 1_700_000_000_000)], 0),
    ] {
        assert_eq!(flow_with(&times).duration_ms, milliseconds, "{times:?}");
    }
}

#[test]
fn destinations_are_found_behind_tags_and_labels() {
    let (ipv4, ipv6) = ("10.1.0.1".parse().ok(), "2001:db8::1".parse().ok());
    for (frame, destination) in [
        (frame(&[0x0800], &ipv4_header()), ipv4),
        (frame(&[0x8100, 7, 0x86dd], &ipv6_header()), ipv6),
        (frame(&[0x88a8, 7, 0x8100, 8, 0x0800], &ipv4_header()), ipv4),
        (frame(&[0x8100, 7, 0x8847, 1, 0x0040, 2, 0x0140], &ipv6_header()), ipv6),
        (frame(&[0x8864, 0x1100, 1, 988, 0x21], &ipv4_header()), ipv4),
        (frame(&[0x8847, 1, 0x0140, 0, 0], &frame(&[0x0800], &ipv4_header())), None),
        (frame(&[0x0806], &[0; 28]), None),
        (frame(&[0x0800], &ipv4_header()[..19]), None),
    ] {
        let sampled = only_record(&[sflow([0; 4], &[sflow_sample(9, 9, 1, &frame)])]);
        assert_eq!((sampled.destination, sampled.bytes, sampled.sampling_rate), (destination, 1000, Some(100.0)));
        // An empty vendor's field, the frame's size, and its section in the long form of a variable length.
        let template = set(2, &shorts(&[256, 3, 0x8001, 0xffff, 0, 9, 312, 2, 315, 0xffff]));
        let body = [vec![0], shorts(&[1000]), vec![255], shorts(&[frame.len() as u16]), frame].concat();
        let section = only_record(&[ipfix(0, &[template, set(256, &body)])]);
        assert_eq!((section.destination, section.bytes), (destination, 1000));
    }
    let bare = only_record(&[ipfix(0, &[record(256, &[(313, ipv6_header())])])]);
    assert_eq!((bare.destination, bare.bytes), (ipv6, 986));
    assert_eq!(flow_with(&[(28, vec![0; 16])]).destination, ipv4);
}

#[test]
fn discarded_and_local_traffic_is_marked() {
    let sampled = |output| only_record(&[sflow([0; 4], &[sflow_sample(9, 9, output, &[])])]).fate;
    assert_eq!([1, 0x4000_0102, 0x3fff_ffff].map(sampled), [Fate::Forwarded, Fate::Discarded, Fate::Local]);
    let exported = |status| flow_with(&[(89, vec![status])]).fate;
    assert_eq!([0x40, 0x81, 0xc3].map(exported), [Fate::Forwarded, Fate::Discarded, Fate::Local]);
}

#[test]
fn two_processes_on_one_address_keep_their_own_templates() {
    let (first, second) = (flow_fields(&[]), [word(1, 77), word(12, 0x0a02_0001)]);
    let mut decoder = Decoder::default();
    let mut bytes = |port, set: Vec<u8>| {
        decoder.decode(&ipfix(0, &[set]), port, Instant::now()).records.first().map(|record| record.bytes)
    };
    bytes(1, template(256, &first));
    bytes(2, template(256, &second));
    assert_eq!(bytes(1, data(256, &first)), Some(1000));
    assert_eq!(bytes(2, data(256, &second)), Some(77));
    assert_eq!(bytes(3, data(256, &second)), Some(77), "a new port takes the latest");
}

#[test]
fn faults_are_named() {
    for (datagram, fault) in [
        (b"GET / HTTP/1.1".to_vec(), DatagramFault::UnknownProtocol),
        (netflow5(1)[..60].to_vec(), DatagramFault::Cut),
        (ipfix(0, &[record(256, &flow_fields(&[]))])[..40].to_vec(), DatagramFault::Cut),
        (ipfix(0, &[shorts(&[256, 0])]), DatagramFault::Malformed),
        (ipfix(0, &[data(256, &flow_fields(&[]))]), DatagramFault::NoTemplate),
        (ipfix(0, &[template(256, &[(1, vec![])])]), DatagramFault::BadTemplate),
        (ipfix(0, &[template(256, &vec![word(1, 0); 513])]), DatagramFault::BadTemplate),
        (netflow9(0, &[set(0, &shorts(&[256, 60_000, 1, 4]))]), DatagramFault::BadTemplate),
    ] {
        let decoded = decode(&mut Decoder::default(), &datagram);
        assert_eq!((decoded.records, decoded.faults), (vec![], vec![fault]));
    }
}

#[test]
fn a_flood_of_templates_is_bounded_and_spares_those_in_use() {
    let fields = flow_fields(&[]);
    let mut decoder = Decoder::default();
    decode(&mut decoder, &ipfix(0, &[record(256, &fields)]));
    let flood: Vec<_> = (256..1256).map(|id| template(id, &fields)).collect();
    let faults: Vec<_> = (1..40).flat_map(|domain| decode(&mut decoder, &ipfix(domain, &flood)).faults).collect();
    assert!(!faults.is_empty() && faults.iter().all(|&fault| fault == DatagramFault::TemplateLimit));
    assert!(serde_json::to_value(decoder.learnt()).unwrap()["templates"].as_array().unwrap().len() <= 2048);
    assert_eq!(decode(&mut decoder, &ipfix(0, &[data(256, &fields)])).records.len(), 1);
}

fn sound_datagrams() -> Vec<Vec<u8>> {
    let flows = [flow("10.1.0.1", 8e3, 1), flow("2001:db8::1", 8e3, 1), flow("10.2.0.1", 8e3, 1)];
    let v9 = netflow9(0, &[netflow9_options(300, &[word(1, 0), word(34, 8)]), netflow9_record(256, &flow_fields(&[]))]);
    [encode::ipfix(&flows, 10), encode::sflow(&flows, 10), vec![netflow5(1), v9]].concat()
}

#[test]
fn a_cut_datagram_invents_no_record() {
    for datagram in sound_datagrams() {
        let whole = decode(&mut Decoder::default(), &datagram).records;
        for length in 0..datagram.len() {
            let cut = decode(&mut Decoder::default(), &datagram[..length]);
            assert!(cut.records.len() < whole.len() && whole.starts_with(&cut.records));
            // NetFlow v9 states no length, so it may end after any set.
            assert!(!cut.faults.is_empty() || datagram[1] == 9);
        }
    }
}

#[test]
fn damaged_datagrams_are_counted_and_leave_demand_finite() {
    let (mut rng, sound) = (fastrand::Rng::with_seed(7), sound_datagrams());
    let mut border = Border::new("window = '20s'", ["interfaces = 1", ""]);
    border.run(40, |border| {
        for mut datagram in sound.iter().cycle().take(400).cloned() {
            for _ in 0..rng.usize(1..5) {
                let position = rng.usize(..datagram.len());
                datagram[position] = [0, 255, rng.u8(..)][rng.usize(..3)];
            }
            border.receive(1, &datagram);
        }
    });
    let rates = border.snapshot().rates;
    assert!(!rates.is_empty() && rates.iter().all(|(_, rate)| rate.is_finite()));
    for cause in ["unknown_protocol", "cut_datagram", "malformed_datagram", "bad_template"] {
        assert!(border.status().errors[cause] > 0, "{cause}");
    }
}
