use std::fs;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ipnet::IpNet;

use super::table::{MAX_PERIODS, PERIOD_SECONDS};
use super::*;
use crate::demand::Period;
use crate::settings::Settings;

const START: f64 = 1_699_999_800.0;
const FILES: &str = "demand.files = 'demand.csv'";
const FLOWS: &str = "demand.flow_listen = '127.0.0.1:0'";

fn settings(demand: &str) -> Settings {
    let text = format!("routes.mrt = 'x'\n{demand}\n[[links]]\nname = 'a'\ncapacity = '1G'\nneighbors = '192.0.2.1'");
    Settings::parse(&text, Path::new("/")).unwrap()
}

fn prefix(number: usize) -> IpNet {
    IpNet::new(Ipv4Addr::from((10 << 24) + ((number as u32) << 8)).into(), 24).unwrap()
}

fn time(period: usize) -> f64 {
    START + period as f64 * PERIOD_SECONDS
}

/// A period for each rate, in which twenty prefixes have that rate.
fn series(rates: &[f64]) -> Arc<Vec<Period>> {
    let period = |(at, &rate)| Period { start: time(at), rates: (0..20).map(|n| (prefix(n), rate)).collect() };
    Arc::new(rates.iter().enumerate().map(period).collect())
}

/// The first prefix's rate in each period.
fn first_column(history: &History) -> Vec<f32> {
    (0..history.len()).map(|period| history.rates(period).next().unwrap()).collect()
}

fn stored_files(state_dir: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> =
        fs::read_dir(state_dir.join("demand-history")).unwrap().map(|one| one.unwrap().path()).collect();
    files.sort();
    files
}

#[test]
fn large_prefixes_displace_small_ones_and_no_traffic_is_lost_or_given_to_another() {
    let (mut rng, mut history, mut truth) = (fastrand::Rng::with_seed(1), History::default(), Vec::new());
    for period in 0..6 {
        // In each period, another hundred prefixes become large.
        let is_large = |number: usize| (MAX_PREFIXES..MAX_PREFIXES + 100 * period).contains(&number);
        let rate = |number| (prefix(number), f64::from(rng.u8(100..200)) * if is_large(number) { 50.0 } else { 1.0 });
        let rates: Vec<_> = (0..2 * MAX_PREFIXES).map(rate).collect();
        history.add(time(period), &rates, rates.iter().map(|(_, rate)| rate).sum());
        truth.push(rates);
    }
    assert_eq!(history.prefixes().len(), MAX_PREFIXES);
    assert!((MAX_PREFIXES..MAX_PREFIXES + 500).all(|number| history.column(prefix(number)).is_some()));
    for (period, truth) in truth.iter().enumerate() {
        let rates = history.rates_and_tail(period);
        let total: f64 = rates.iter().copied().map(f64::from).sum();
        assert_eq!(total, truth.iter().map(|(_, rate)| rate).sum::<f64>());
        for (prefix, rate) in history.prefixes().zip(rates).filter(|(_, rate)| *rate > 0.0) {
            assert_eq!(f64::from(rate), truth[truth.binary_search_by_key(&prefix, |one| one.0).unwrap()].1);
        }
    }
}

#[test]
fn it_spans_a_week_whatever_the_length_of_a_period() {
    for (length, most) in [(60.0, MAX_PERIODS), (300.0, 2016), (3600.0, 168)] {
        let mut history = History::default();
        (0..(7.5 * DAY_SECONDS / length) as u32).for_each(|at| history.add(START + f64::from(at) * length, &[], 1.0));
        let days = (history.start(history.len() - 1) - history.start(0)) / DAY_SECONDS;
        assert!(history.len() == most && (6.9..7.0).contains(&days), "{length}: {} over {days} days", history.len());
    }
}

#[test]
fn a_shift_shows_in_its_second_period_and_a_burst_does_not_show() {
    let newest = |rates: &[f64]| {
        let history = HistoryKeeper::default().update(&settings(FILES), &series(rates), Some(&[]), time(9));
        history.sample(history.len() - 1)[0]
    };
    assert_eq!(newest(&[5.0, 5.0, 5.0, 9.0]), 5.0);
    assert_eq!(newest(&[5.0, 5.0, 9.0, 5.0]), 5.0);
    assert_eq!(newest(&[5.0, 5.0, 9.0, 9.0]), 9.0);
}

#[test]
fn a_forecast_has_the_newest_and_the_busiest_and_its_halves_share_nothing_else() {
    let mut history = History::default();
    for period in 0..1000 {
        history.add(time(period), &[], if (800..803).contains(&period) { 2.0 } else { 1.0 });
        let halves =
            [PeriodHalf::Even, PeriodHalf::Odd].map(|half| history.forecast(8, half, super::ForecastMix::NEXT_HOURS));
        for half in &halves {
            assert!(half.len() <= 8 && half.last().unwrap().period == period);
            assert!((half.iter().map(|one| one.weight).sum::<f32>() - 1.0).abs() < 1e-5);
            assert!(period < 803 || half.iter().any(|one| (800..803).contains(&one.period)));
        }
        assert_eq!(halves[0].iter().filter(|a| halves[1].iter().any(|b| a.period == b.period)).count(), 1);
    }
}

#[test]
fn a_series_is_followed_without_its_collapses_absurdities_and_future() {
    let (mut keeper, files) = (HistoryKeeper::default(), settings(FILES));
    let mut periods = Vec::clone(&series(&[100.0, 1.0, 101.0, 1e12, 102.0, 103.0, 104.0]));
    periods[4].rates.truncate(10);
    periods[6].start += 2.0 * DAY_SECONDS;
    assert_eq!(first_column(&keeper.update(&files, &Arc::new(periods), Some(&[]), time(7))), [100.0, 101.0, 103.0]);

    // A collapse that outlasts `max_hold` is believed.
    let lasting = series(&[100.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 2.0, 3.0]);
    assert_eq!(first_column(&HistoryKeeper::default().update(&files, &lasting, Some(&[]), time(9))), [100.0, 2.0, 3.0]);

    let corrected = series(&[100.0, 99.0, 98.0]);
    assert_eq!(first_column(&keeper.update(&files, &corrected, None, time(7))), [100.0, 101.0, 103.0]);
    assert_eq!(first_column(&keeper.update(&files, &corrected, Some(&[]), time(7))), [100.0, 99.0, 98.0]);
}

#[test]
fn flows_are_recorded_once_a_period_and_never_a_period_that_a_doubt_touched() {
    let (mut keeper, flows, seed) = (HistoryKeeper::default(), settings(FLOWS), series(&[0.5]));
    let mut history = Arc::default();
    for minute in 10..=35 {
        let rates = [(prefix(0), f64::from(minute))];
        let present = (!(17..=21).contains(&minute)).then_some(&rates[..]);
        history = keeper.update(&flows, &seed, present, START + 60.0 * f64::from(minute));
    }
    assert_eq!(first_column(&history), [0.5, 10.0, 15.0, 27.0, 32.0]);
}

#[test]
fn a_file_without_times_has_a_history_only_if_it_keeps_changing() {
    let remembered = |rates: &[f64]| {
        let mut keeper = HistoryKeeper::default();
        let update =
            |(at, &rate)| keeper.update(&settings(FILES), &Arc::default(), Some(&[(prefix(0), rate)]), time(at));
        rates.iter().enumerate().map(update).last().unwrap().len()
    };
    assert_eq!(remembered(&[1.0, 1.0, 1.0, 2.0, 2.0, 2.0, 3.0, 3.0]), 0);
    assert_eq!(remembered(&[1.0, 2.0, 1.0, 2.0, 1.0]), 5);
}

#[test]
fn a_restart_finds_every_period_and_damage_costs_only_the_periods_that_it_hits() {
    let (folder, files) = (tempfile::tempdir().unwrap(), settings(FILES));
    let reopened = || HistoryKeeper::in_folder(folder.path()).update(&settings(FLOWS), &Arc::default(), None, time(9));
    let mut periods = Vec::clone(&series(&[1.0, 2.0, 3.0, 4.0, 5.0]));
    let others = ["0.0.0.0/0", "192.0.2.1/32", "::/0", "2001:db8::/33", "2001:db8::1/128"];
    periods[4].rates.extend(others.map(|text| (text.parse().unwrap(), 0.5)));
    periods[4].rates.sort_by_key(|one| one.0);
    HistoryKeeper::in_folder(folder.path()).update(&files, &Arc::new(periods.clone()), Some(&[]), time(9));
    assert_eq!(stored_periods(folder.path()).unwrap(), periods);
    assert_eq!(first_column(&reopened()), [1.0, 2.0, 3.0, 4.0, 5.0]);

    let paths = stored_files(folder.path());
    let whole = fs::read(&paths[1]).unwrap();
    for at in 0..whole.len() {
        let mut flipped = whole.clone();
        flipped[at] ^= 0x10;
        fs::write(&paths[1], flipped).unwrap();
        fs::write(&paths[3], &whole[..at]).unwrap();
        assert_eq!(first_column(&reopened()), [1.0, 3.0, 5.0], "byte {at}");
    }

    let next_week = vec![Period { start: time(2016 + 2), ..periods[0].clone() }];
    HistoryKeeper::in_folder(folder.path()).update(&files, &Arc::new(next_week), Some(&[]), time(3000));
    assert_eq!((first_column(&reopened()), stored_files(folder.path()).len()), (vec![5.0, 1.0], 2));
}

#[test]
fn a_folder_that_cannot_be_written_costs_only_the_saving() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let history =
        HistoryKeeper::in_folder(file.path()).update(&settings(FILES), &series(&[1.0, 2.0]), Some(&[]), time(2));
    assert_eq!(first_column(&history), [1.0, 2.0]);
}
