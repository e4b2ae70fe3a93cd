use std::path::Path;
use std::sync::Arc;

use super::*;
use crate::settings::Settings;

/// The start of 15 April 2024. That month has 8,640 samples, of which 432 are free.
const MONTH: f64 = 1_713_139_200.0;

fn settings(folder: &Path) -> Arc<Settings> {
    let text = "routes.mrt = 'x'\ndemand.files = 'y'\nstate_dir = '.'\nbilling.first_day = 15\nlinks = [
        {name = 'east', capacity = '10G', neighbors = '192.0.2.1', contract = 'both', price = 2, commit = '3G'},
        {name = 'west', capacity = '10G', neighbors = '192.0.2.2', contract = 'both'},
        {name = 'peer', capacity = '10G', neighbors = '192.0.2.3'}]";
    Arc::new(Settings::parse(text, folder).unwrap())
}

/// Every link carries `rates` in these samples of the month, and the last of them is saved.
fn carry(meter: &mut BillMeter, settings: &Arc<Settings>, samples: std::ops::Range<u32>, rates: LinkRates) {
    let start = |sample: u32| MONTH + f64::from(sample) * 300.0;
    for time in samples.clone().flat_map(|sample| [start(sample), start(sample) + 299.0]) {
        meter.read(time, settings, Some(&[rates; 3]));
    }
    meter.read(start(samples.end), settings, None).expect("a sample is complete")().unwrap();
}

#[test]
fn the_highest_twentieth_is_dropped() {
    for (count, expected) in [(0, 0.0), (1, 1.0), (19, 19.0), (20, 19.0), (8640, 8208.0)] {
        let mut samples: Vec<f64> = (1..=count).map(f64::from).collect();
        assert_eq!(billed_level(&mut samples), expected, "{count} samples");
    }
}

#[test]
fn a_level_is_certain_once_the_free_time_is_used_up_and_stays_so_until_the_month_ends() {
    let folder = tempfile::tempdir().unwrap();
    let (settings, busy) = (settings(folder.path()), LinkRates { outbound: 2e9, unaided: 4e9, inbound: 0.0 });
    let mut meter = BillMeter::resume(settings.clone());
    carry(&mut meter, &settings, 0..431, busy);
    let bill = meter.bills().bills[0].clone();
    assert_eq!((bill.links.len(), bill.billed_bps, bill.free_seconds), (2, 3e9, 300.0));
    assert_eq!((bill.projected_bps, bill.projected, bill.projected_default), (4e9, 8000.0, 16_000.0));

    let mut restarted = BillMeter::resume(settings.clone());
    carry(&mut restarted, &settings, 500..502, busy);
    let RunningBills { bills, so_far } = &*restarted.bills();
    assert_eq!([bills[0].billed_bps, bills[0].free_seconds, bills[1].billed_bps], [4e9, 0.0, 2e9]);
    assert_eq!((so_far.len(), so_far["both"].free_load), (1, 4e9));

    restarted.read(MONTH + 30.0 * 86_400.0, &settings, None);
    assert_eq!((restarted.bills().bills[0].billed_bps, restarted.bills().bills[0].free_seconds), (3e9, 446.0 * 300.0));
}

#[test]
fn a_renamed_link_or_contract_keeps_its_month_across_a_reload_and_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let before = settings(folder.path());
    let mut meter = BillMeter::resume(before.clone());
    carry(&mut meter, &before, 0..433, LinkRates { outbound: 2e9, unaided: 2e9, inbound: 0.0 });

    let mut after = Settings::clone(&before);
    after.links[..2].iter_mut().for_each(|link| link.contract = Some("transit".into()));
    (after.links[0].name, after.links[2].name) = ("peer".into(), "exchange".into());
    let after = Arc::new(after);
    for mut meter in [meter, BillMeter::resume(after.clone())] {
        meter.read(MONTH + 434.0 * 300.0, &after, None);
        let billed =
            meter.bills().bills.iter().map(|bill| (bill.contract.clone(), bill.billed_bps)).collect::<Vec<_>>();
        assert_eq!(billed, [("transit".into(), 4e9), ("exchange".into(), 2e9)]);
    }
}

#[test]
fn before_the_first_sample_the_projection_follows_the_readings() {
    let folder = tempfile::tempdir().unwrap();
    let settings = settings(folder.path());
    let mut meter = BillMeter::resume(settings.clone());
    for (second, outbound) in [(0.0, 4e9), (1.0, 2e9)] {
        meter.read(MONTH + second, &settings, Some(&[LinkRates { outbound, ..LinkRates::default() }; 3]));
        assert_eq!(meter.bills().bills[0].projected_bps, 2.0 * outbound);
    }
}

#[test]
fn outbound_traffic_is_free_up_to_the_inbound_level() {
    let folder = tempfile::tempdir().unwrap();
    let settings = settings(folder.path());
    let mut meter = BillMeter::resume(settings.clone());
    carry(&mut meter, &settings, 0..3, LinkRates { outbound: 1e9, unaided: 1e9, inbound: 3e9 });
    assert_eq!((meter.bills().bills[0].projected_bps, meter.bills().so_far["both"].free_load), (6e9, 6e9));
}

#[test]
fn a_glimpse_is_no_sample_and_a_damaged_file_costs_only_the_samples() {
    let folder = tempfile::tempdir().unwrap();
    let settings = settings(folder.path());
    for contents in ["", "{\"version\":1,\"contracts\":{\"both\":[[0]]}}", "{\"version\":2,\"contracts\":{}}"] {
        std::fs::write(folder.path().join("bills.json"), contents).unwrap();
        let mut meter = BillMeter::resume(settings.clone());
        meter.read(MONTH + 290.0, &settings, Some(&[LinkRates { outbound: 9e9, ..LinkRates::default() }; 3]));
        assert!(meter.read(MONTH + 300.0, &settings, None).is_none());
        assert_eq!(meter.bills().bills[0].free_seconds, 432.0 * 300.0);
    }
}
