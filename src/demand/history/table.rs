//! The remembered periods: a column for each large prefix, and each period's total, which holds the tail.

use std::sync::Arc;

use foldhash::HashMap;
use ipnet::IpNet;

pub const DAY_SECONDS: f64 = 86_400.0;
/// Periods this much older than the newest are forgotten.
const KEPT_SECONDS: f64 = 7.0 * DAY_SECONDS;
/// The usual length of a period. Shorter ones are thinned to one in this time when the history is full.
pub const PERIOD_SECONDS: f64 = 300.0;
/// A week of the usual periods, and room for shorter ones at its end.
pub const MAX_PERIODS: usize = 2304;
/// The most prefixes that are remembered one by one.
pub const MAX_PREFIXES: usize = 4096;
/// A prefix takes the column of one whose usual rate is this many times smaller, so that noise trades few columns.
const NEWCOMER_HANDICAP: f32 = 4.0;
/// A column's usual rate is its mean over about this many periods.
const USUAL_PERIODS: u64 = 288;

/// About a week of demand, oldest first. A clone shares the rates, so it is cheap.
#[derive(Clone, Debug, Default)]
pub struct History {
    columns: Vec<PrefixColumn>,
    column_of: HashMap<IpNet, usize>,
    rows: Vec<Arc<PeriodRow>>,
    /// How many periods have ever been added.
    added: u64,
}

#[derive(Clone, Debug)]
struct PrefixColumn {
    prefix: IpNet,
    /// Rows with a lower serial number hold another prefix here, whose traffic now counts as tail.
    since: u64,
    usual_bps: f32,
}

#[derive(Debug)]
struct PeriodRow {
    start: f64,
    serial: u64,
    total_bps: f64,
    /// By column.
    rates: Box<[f32]>,
}

impl History {
    /// Adds a period, in place of any with the same start. `total_bps` may hold more than `rates`, which has no repeats.
    pub fn add(&mut self, start: f64, rates: &[(IpNet, f64)], total_bps: f64) {
        self.added += 1;
        let (mut row, mut newcomers) = (vec![0.0; self.columns.len()], Vec::new());
        for &(prefix, rate) in rates.iter().filter(|(_, rate)| *rate > 0.0) {
            match self.column_of.get(&prefix) {
                Some(&column) => row[column] = rate as f32,
                None => newcomers.push((prefix, rate as f32)),
            }
        }
        let pace = 1.0 / self.added.min(USUAL_PERIODS) as f32;
        for (column, rate) in self.columns.iter_mut().zip(&row) {
            column.usual_bps += (rate - column.usual_bps) * pace;
        }
        self.admit(newcomers, &mut row);
        let row = Arc::new(PeriodRow { start, serial: self.added, total_bps, rates: row.into() });
        match self.position(start) {
            Ok(same) => self.rows[same] = row,
            Err(later) => self.rows.insert(later, row),
        }
        self.forget_the_surplus();
    }

    /// Gives the largest newcomers the free columns, and then those of much smaller prefixes.
    fn admit(&mut self, mut newcomers: Vec<(IpNet, f32)>, row: &mut Vec<f32>) {
        if newcomers.is_empty() {
            return;
        }
        let largest_first = |a: &(IpNet, f32), b: &(IpNet, f32)| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0));
        if newcomers.len() > MAX_PREFIXES {
            newcomers.select_nth_unstable_by(MAX_PREFIXES, largest_first);
            newcomers.truncate(MAX_PREFIXES);
        }
        newcomers.sort_unstable_by(largest_first);
        let claim = |column: usize| self.columns[column].usual_bps.max(row[column] / NEWCOMER_HANDICAP);
        let mut incumbents: Vec<(f32, usize)> = (0..self.columns.len()).map(|column| (claim(column), column)).collect();
        incumbents.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        for (prefix, rate) in newcomers {
            if self.columns.len() < MAX_PREFIXES {
                self.column_of.insert(prefix, self.columns.len());
                self.columns.push(PrefixColumn { prefix, since: self.added, usual_bps: rate });
                row.push(rate);
                continue;
            }
            let usual_bps = rate / NEWCOMER_HANDICAP;
            let Some((_, column)) = incumbents.pop().filter(|&(weakest, _)| weakest < usual_bps) else { break };
            self.column_of.remove(&self.columns[column].prefix);
            self.column_of.insert(prefix, column);
            self.columns[column] = PrefixColumn { prefix, since: self.added, usual_bps };
            row[column] = rate;
        }
    }

    fn forget_the_surplus(&mut self) {
        let newest = self.newest().unwrap_or_default();
        let expired = self.rows.partition_point(|row| !History::keeps(row.start, newest));
        self.rows.drain(..expired);
        if self.rows.len() > MAX_PERIODS {
            let slot = |row: &PeriodRow| (row.start / PERIOD_SECONDS).floor();
            let crowded = self.rows.windows(2).position(|pair| slot(&pair[0]) == slot(&pair[1]));
            self.rows.remove(crowded.map_or(0, |first| first + 1));
        }
    }

    /// Whether a period is recent enough to be kept beside the newest.
    pub fn keeps(start: f64, newest: f64) -> bool {
        newest - start < KEPT_SECONDS
    }

    /// Forgets the periods that start after `time`.
    pub fn forget_after(&mut self, time: f64) {
        self.rows.truncate(self.rows.partition_point(|row| row.start <= time));
    }

    /// The position of the period with this start, or else of the next one.
    pub fn position(&self, start: f64) -> Result<usize, usize> {
        self.rows.binary_search_by(|row| row.start.total_cmp(&start))
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// The start of the newest period.
    pub fn newest(&self) -> Option<f64> {
        self.rows.last().map(|row| row.start)
    }

    /// In Unix seconds.
    pub fn start(&self, period: usize) -> f64 {
        self.rows[period].start
    }

    pub fn total_bps(&self, period: usize) -> f64 {
        self.rows[period].total_bps
    }

    /// The prefixes that are remembered one by one.
    pub fn prefixes(&self) -> impl ExactSizeIterator<Item = IpNet> {
        self.columns.iter().map(|column| column.prefix)
    }

    /// The mean bit/s of each of [`History::prefixes`] over about the last day.
    pub fn usual_rates(&self) -> impl Iterator<Item = f32> {
        self.columns.iter().map(|column| column.usual_bps)
    }

    /// A prefix's position among [`History::prefixes`].
    pub fn column(&self, prefix: IpNet) -> Option<usize> {
        self.column_of.get(&prefix).copied()
    }

    /// A period's bit/s for each of [`History::prefixes`].
    pub fn rates(&self, period: usize) -> impl Iterator<Item = f32> {
        let row = &self.rows[period];
        let rates = row.rates.iter().copied().chain(std::iter::repeat(0.0));
        self.columns.iter().zip(rates).map(|(column, rate)| if column.since <= row.serial { rate } else { 0.0 })
    }

    /// The same, and last the traffic to all other prefixes.
    pub fn rates_and_tail(&self, period: usize) -> Vec<f32> {
        let mut rates = Vec::with_capacity(self.columns.len() + 1);
        rates.extend(self.rates(period));
        let total = self.total_bps(period);
        let tail = total - rates.iter().copied().map(f64::from).sum::<f64>();
        // What single precision loses is no tail.
        rates.push(if tail > total * 1e-6 { tail as f32 } else { 0.0 });
        rates
    }

    /// Rises with each period that is added or corrected.
    pub fn revision(&self) -> u64 {
        self.added
    }
}
