//! Sound inputs, damaged at random: each is refused or gives finite figures, and none causes a panic.

use std::time::Duration;

use evenkeel::internals::demand::{FileDemand, sum_of_series};
use evenkeel::internals::settings::DemandSettings;

use crate::file_forms::filled;
use crate::support::Border;
use crate::wire::*;

/// Changes, removes or repeats a few stretches, drawing new bytes from `alphabet`.
fn damaged(rng: &mut fastrand::Rng, sound: &[u8], alphabet: &[u8]) -> Vec<u8> {
    let mut bytes = sound.to_vec();
    for _ in 0..rng.usize(1..4) {
        let start = rng.usize(..bytes.len());
        let end = (start + rng.usize(1..9)).min(bytes.len());
        match rng.u8(..4) {
            0 if end - start < bytes.len() => drop(bytes.drain(start..end)),
            1 => drop(bytes.splice(start..start, bytes[start..end].to_vec())),
            _ => bytes[start] = alphabet[rng.usize(..alphabet.len())],
        }
    }
    bytes
}

fn is_sound(rate: f64) -> bool {
    rate.is_finite() && rate >= 0.0
}

#[test]
fn damaged_files_and_answers() {
    let mut rng = fastrand::Rng::with_seed(14);
    for form in [
        "ts,te,td,pr,val,byt\n2024-01-31 12:00:00,2024-01-31 12:05:00,300.000,any,$A,56250000\n9,9,0.000,6,$B,9\nSummary\n",
        "start,end,prefix,bytes\n0,290,$A,50000000\n299,300,::ffff:1.2.3.4/24,6250000\n",
        "Time,$A,$B\n1700000000,1 Mb/s,500 kb/s\n1700000300,2 Mb/s,\n",
        r#"{"data": {"result": [{"metric": {"net": "$A"}, "value": [17, "1e6"], "values": [[17, "1"], [19, "2"]]}]}}"#,
        r#"{"meta": [{"name": "prefix"}, {"name": "bps"}], "data": [["$A", 15], ["$B", 25]]}"#,
    ] {
        let mut accepted = 0;
        for round in 0..300 {
            let bytes = damaged(&mut rng, &filled(form), "0019e.-:/,\" \n[]{}é".as_bytes());
            let file_interval = (round % 2 == 0).then_some(Duration::from_secs(300));
            if let Ok(demand) = FileDemand::parse(&bytes, &DemandSettings { file_interval, ..Default::default() }) {
                assert!(demand.rates.iter().all(|&(_, rate)| is_sound(rate)), "{}", String::from_utf8_lossy(&bytes));
                accepted += 1;
            }
            assert!(sum_of_series(&bytes).unwrap_or(None).is_none_or(is_sound));
        }
        assert!((1..300).contains(&accepted), "{form}");
    }
}

#[test]
fn damaged_counters_biflows_and_segments() {
    let segments = [words(&[0x6000_0000, 43 << 8, 0, 0, 0, 1, 0, 0, 0, 2, 0x0400_0400, 0]), ipv4_header()].concat();
    let biflow = set(2, &shorts(&[256, 5, 8, 4, 12, 4, 1, 4, 34, 4, 0x8001, 4, 0, 29_305]));
    let mut rng = fastrand::Rng::with_seed(14);
    let mut border = Border::new("window = '20s'", ["interfaces = 1", "interfaces = 2"]);
    for round in 0..2000 {
        let counters = [(2, None), (11, Some((1, 0x3d)))]
            .map(|(index, bundle)| sflow_counters(index, 1e9, true, round << 20, bundle));
        for datagram in [
            sflow([0; 4], &counters),
            sflow([0; 4], &[sflow_sample(9, 9, 1, &frame(&[0x86dd], &segments))]),
            ipfix(0, &[biflow.clone(), set(256, &words(&[0x0a02_0001, 0x0a01_0001, 1000, 10, 50_000]))]),
        ] {
            border.receive(1, &damaged(&mut rng, &datagram, &[0, 1, 2, 4, 7, 0x7f, 0x80, 0xff]));
        }
        border.now += Duration::from_millis(rng.u64(..400));
        let status = border.status();
        let counted = status.links.iter().flat_map(|link| [link.speed_bps, link.out_bps, link.in_bps]);
        assert!(counted.chain([status.correction]).flatten().all(is_sound), "{status:?}");
    }
    assert!(border.status().links[0].speed_bps.is_some());
    assert!(border.snapshot().rates.iter().all(|&(_, rate)| is_sound(rate)));
}
