//! Files as they change under the daemon: the last good set stays, and doubtful ones hold the policy.

use std::fs::{self, File};
use std::time::{Duration, Instant, SystemTime};

use evenkeel::internals::demand::{Demand, DemandStatus};
use tempfile::TempDir;

use crate::support::{Border, flow, settings};

struct Folder(TempDir, Demand);

impl Folder {
    fn new(keys: &str) -> Folder {
        Folder(tempfile::tempdir().unwrap(), Demand::new(&settings(&format!("files = '*.csv'\n{keys}"), ["", ""])))
    }

    fn load(&self, files: &[&str]) -> Result<(), String> {
        let paths: Vec<_> = (0..files.len()).map(|number| self.0.path().join(format!("{number}.csv"))).collect();
        paths.iter().zip(files).for_each(|(path, text)| fs::write(path, text).unwrap());
        self.1.load_files(&paths).map_err(|error| error.to_string())
    }

    fn load_rate(&self, bps: f64) {
        self.load(&[&format!("prefix,bps\n10.1.0.0/16,{bps}\n")]).unwrap();
    }

    fn total(&self) -> f64 {
        self.1.snapshot(Instant::now()).rates.iter().map(|(_, rate)| rate).sum()
    }

    fn status_after(&self, seconds: u64) -> DemandStatus {
        self.1.status(Instant::now() + Duration::from_secs(seconds))
    }

    fn doubt_after(&self, seconds: u64) -> Option<&'static str> {
        self.status_after(seconds).doubts.first().map(|doubt| doubt.cause.name())
    }
}

#[test]
fn one_refused_file_keeps_the_whole_last_set_and_is_counted() {
    let folder = Folder::new("");
    assert_eq!(folder.doubt_after(0), Some("no_demand"));
    let second = "prefix,bps\n10.1.0.0/16,2000\n10.2.0.0/16,4000\n";
    folder.load(&["prefix,bps\n10.1.0.0/16,1000\n", second]).unwrap();
    for damaged in ["", "\u{7f}ELF\n", &second[..second.find("00\n").unwrap()], "prefix,bytes\n10.1.0.0/16,5\n"] {
        assert!(folder.load(&["prefix,bps\n10.1.0.0/16,9\n", damaged]).unwrap_err().contains("1.csv: "));
    }
    assert!(folder.load(&[]).unwrap_err().contains("*.csv: no such"));
    let huge = folder.0.path().join("huge");
    File::create(&huge).unwrap().set_len(1 << 30).unwrap();
    for path in [folder.0.path().join("gone"), folder.0.path().to_owned(), huge] {
        assert!(folder.1.load_files(&[path]).is_err());
    }
    assert_eq!((folder.total(), folder.doubt_after(0)), (7000.0, None));
    let errors = folder.status_after(0).file_errors;
    let causes = ["empty", "corrupt", "cut", "ambiguous", "missing", "unreadable", "too_large"];
    assert_eq!(causes.map(|cause| errors[cause]), [1, 1, 1, 1, 2, 1, 1]);
}

#[test]
fn a_file_goes_stale_only_if_a_maximum_age_is_set() {
    let (lasting, ageing) = (Folder::new(""), Folder::new("max_file_age = '1h'"));
    lasting.load_rate(1e6);
    ageing.load_rate(1e6);
    assert_eq!(lasting.doubt_after(300 * 86_400), None);
    assert_eq!([0, 3601].map(|seconds| ageing.doubt_after(seconds)), [None, Some("stale")]);
    let path = ageing.0.path().join("0.csv");
    File::open(&path).unwrap().set_modified(SystemTime::now() - Duration::from_secs(7200)).unwrap();
    ageing.1.load_files(&[path]).unwrap();
    assert_eq!(ageing.doubt_after(0), Some("stale"));
}

#[test]
fn a_large_change_is_followed_and_a_collapse_is_held_for_a_time() {
    let folder = Folder::new("");
    for (bps, doubt) in
        [(1e15, None), (1e9, None), (50e9, None), (8e9, None), (1e6, Some("collapse")), (2e6, Some("collapse"))]
    {
        folder.load_rate(bps);
        assert_eq!(folder.doubt_after(0), doubt, "{bps}");
    }
    assert_eq!(folder.doubt_after(1801), None);
    folder.load_rate(7e9);
    assert_eq!(folder.doubt_after(0), None);
    folder.load_rate(0.0);
    assert_eq!([0, 1801].map(|seconds| folder.doubt_after(seconds)), [Some("collapse"), Some("no_demand")]);
    folder.load_rate(1e6);
    folder.1.reconfigure(&settings("files = '*.csv'\ncollapse_share = 0", ["", ""]));
    assert_eq!(folder.doubt_after(0), None);
}

#[test]
fn files_of_one_period_add_up_and_files_of_successive_periods_are_averaged() {
    for (column, unit) in [("bps", 1.0), ("bytes", 300.0 / 8.0)] {
        let file = |time, bps: f64| format!("time,prefix,{column}\n{time},10.1.0.0/16,{}\n", bps * unit);
        let folder = Folder::new("");
        // Two routers, polled two seconds apart.
        folder.load(&[&file(0, 800.0), &file(2, 80.0), &file(300, 1600.0), &file(302, 160.0)]).unwrap();
        assert_eq!(folder.total(), 1320.0, "{column}");
    }
}

#[test]
fn files_and_flows_add_up_and_files_alone_suffice() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("demand.csv");
    fs::write(&path, "prefix,bps\n10.1.0.0/16,1000000\n").unwrap();
    let mut border = Border::new("files = 'demand.csv'\nwindow = '20s'", ["", ""]);
    border.demand.load_files(&[path]).unwrap();
    assert_eq!((border.doubt(), border.rate("10.1.0.0/16")), (None, 1e6));
    border.steady(5, &[flow("10.1.0.1", 2e6, 1)]);
    assert_eq!((border.doubt(), border.rate("10.1.0.0/16")), (None, 3e6));
}

/// A file of these /24s, whose rates fall off as `1 / rank ^ skew`.
fn ranked(ranks: impl Iterator<Item = i32>, skew: i32) -> String {
    let row = |rank: i32| format!("10.{}.{}.0/24,{}\n", rank / 256, rank % 256, 1e9 / f64::from(rank).powi(skew));
    ["prefix,bps\n".to_owned()].into_iter().chain(ranks.map(row)).collect()
}

#[test]
fn a_file_that_loses_half_its_rows_is_doubted_until_that_has_lasted() {
    let (whole, half) = (ranked(1..=1000, 1), ranked(1..=500, 1));
    let folder = Folder::new("");
    folder.load(&[&whole]).unwrap();
    let total = folder.total();
    for _ in 0..2 {
        folder.load(&[&half]).unwrap();
        let detail = &folder.status_after(0).doubts[0].detail;
        assert!(detail.contains("0.csv went from 1000 prefixes to 500, and those lost carried 9%"), "{detail}");
    }
    assert_eq!((folder.doubt_after(0), folder.total()), (Some("collapse"), total));
    assert_eq!(folder.doubt_after(1801), None);
    assert_eq!(folder.1.snapshot(Instant::now() + Duration::from_secs(1801)).rates.len(), 500);
    folder.load(&[&whole]).unwrap();
    assert_eq!(folder.doubt_after(0), None);
}

#[test]
fn a_loss_in_one_of_several_files_is_doubted_unless_the_settings_changed() {
    let (whole, half) = (ranked(1..=100, 1), ranked(1..=50, 1));
    for (files, expected) in [(&[&*whole, &half][..], "1.csv went from 100"), (&[&*whole], "1.csv is gone")] {
        let folder = Folder::new("");
        folder.load(&[&whole, &whole]).unwrap();
        folder.load(files).unwrap();
        assert!(folder.status_after(0).doubts[0].detail.contains(expected));
        folder.1.reconfigure(&settings("files = '?.csv'", ["", ""]));
        folder.load(files).unwrap();
        assert_eq!(folder.doubt_after(0), None);
    }
}

#[test]
fn churn_a_lost_tail_a_tiny_file_and_shorter_prefixes_raise_no_doubt() {
    for (before, after) in [
        (ranked(1..=1000, 1), ranked((1..=200).chain(2000..2700), 1)),
        (ranked(1..=1000, 2), ranked(1..=100, 2)),
        (ranked(1..=6, 0), ranked(1..=2, 0)),
        (ranked(1..=100, 0), "prefix,bps\n10.0.0.0/16,100e9\n".to_owned()),
    ] {
        let folder = Folder::new("");
        folder.load(&[&before]).unwrap();
        folder.load(&[&after]).unwrap();
        assert_eq!(folder.doubt_after(0), None);
    }
}

#[test]
fn every_period_is_kept_whatever_the_window() {
    let folder = Folder::new("window = '5m'");
    folder.load(&["time,prefix,bps\n0,10.1.0.0/16,10\n300,10.1.0.0/16,30\n", "prefix,bps\n10.1.0.0/16,1\n"]).unwrap();
    let periods = Vec::from_iter(folder.1.recorded_periods().iter().map(|period| (period.start, period.rates[0].1)));
    assert_eq!((periods, folder.total()), (vec![(0.0, 11.0), (300.0, 31.0)], 31.0));
}
