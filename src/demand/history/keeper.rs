//! What enters the history, and when.

use std::path::Path;
use std::sync::Arc;

use ipnet::IpNet;

use super::store::HistoryFolder;
use super::table::{DAY_SECONDS, History, PERIOD_SECONDS};
use crate::demand::Period;
use crate::settings::Settings;

/// Cycles do not start on the dot, so a period may end this much early.
const PERIOD_SLACK: f64 = 0.95;
/// A time with no zone may be hours ahead. One further ahead than this is wrong, and would make all the rest expire.
const MOST_SECONDS_AHEAD: f64 = DAY_SECONDS;
/// A file without times is a measurement if it changes this often in so many periods. One that is edited now and
/// then says what demand is from now on, and its earlier versions say nothing.
const FEWEST_CHANGES: usize = 4;
const PERIODS_FOR_CHANGES: usize = 288;

/// Keeps the history up to date, and with a folder also across restarts.
#[derive(Default)]
pub struct HistoryKeeper {
    history: Arc<History>,
    folder: Option<HistoryFolder>,
    is_loaded: bool,
    /// The periods that were last looked at for seeding.
    seeded_from: Arc<Vec<Period>>,
    is_in_doubt: bool,
    /// When the last doubt was seen to have cleared, in Unix seconds.
    trusted_since: Option<f64>,
}

impl HistoryKeeper {
    /// Reads nothing until it is first used.
    pub fn in_folder(state_dir: &Path) -> HistoryKeeper {
        HistoryKeeper { folder: Some(HistoryFolder::new(state_dir)), ..HistoryKeeper::default() }
    }

    /// Adds what is new, and gives the history to plan on. `present` is `None` while demand is in doubt.
    ///
    /// Where `series` is all the demand there is, its periods are the history. Otherwise they only seed it.
    pub fn update(
        &mut self,
        settings: &Settings,
        series: &Arc<Vec<Period>>,
        present: Option<&[(IpNet, f64)]>,
        now: f64,
    ) -> Arc<History> {
        if let Some(folder) = self.folder.as_mut().filter(|_| !self.is_loaded) {
            (self.history, self.is_loaded) = (Arc::new(folder.load()), true);
        }
        let is_live = settings.demand.is_live();
        match present {
            None => self.is_in_doubt = true,
            Some(_) if !is_live && !series.is_empty() => self.follow(series, settings, now),
            Some(rates) => {
                self.seed(series, settings, now);
                self.record(rates, settings, now);
            }
        }
        let is_edited_by_hand = !is_live && series.is_empty() && !changes_often(&self.history);
        if is_edited_by_hand { Arc::default() } else { Arc::clone(&self.history) }
    }

    /// Records the present demand if a whole period has passed, with no doubt in it. A period is five minutes, or a
    /// shorter `window`.
    fn record(&mut self, rates: &[(IpNet, f64)], settings: &Settings, now: f64) {
        let length = settings.demand.flow_window().as_secs_f64().min(PERIOD_SECONDS);
        let (start, total_bps) = (now - length, rates.iter().map(|(_, rate)| rate).sum());
        if !settings.is_plausible_demand(total_bps) {
            self.is_in_doubt = true;
            return;
        }
        if std::mem::take(&mut self.is_in_doubt) {
            self.trusted_since = Some(now);
        }
        if self.history.newest().is_some_and(|newest| newest > now) {
            // The clock has been set back, or a seed's times are in another zone.
            Arc::make_mut(&mut self.history).forget_after(start);
        }
        let is_due = self.history.newest().is_none_or(|newest| start - newest >= length * PERIOD_SLACK);
        if is_due && self.trusted_since.is_none_or(|since| since <= start || since > now) {
            Arc::make_mut(&mut self.history).add(start, rates, total_bps);
            self.save();
        }
    }

    /// Takes the periods that the history lacks or has wrong, and ends it where the series ends.
    fn follow(&mut self, series: &Arc<Vec<Period>>, settings: &Settings, now: f64) {
        let sound = self.sound_if_new(series, settings, now + MOST_SECONDS_AHEAD);
        let Some(last) = sound.last() else { return };
        let history = Arc::make_mut(&mut self.history);
        history.forget_after(last.start);
        let is_news = |period: &&Period| match history.position(period.start) {
            Ok(same) => history.total_bps(same) != period.total_bps(),
            Err(next) => next == history.len() || is_in_gap(history, period),
        };
        let news = sound.iter().copied().filter(is_news).collect();
        self.add_all(news);
    }

    /// Takes the periods that fill gaps. What was measured live is more likely to be whole.
    fn seed(&mut self, series: &Arc<Vec<Period>>, settings: &Settings, now: f64) {
        let mut sound = self.sound_if_new(series, settings, now);
        sound.retain(|period| {
            self.history.newest().is_none_or(|newest| period.start < newest) && is_in_gap(&self.history, period)
        });
        if !sound.is_empty() {
            self.add_all(sound);
        }
    }

    /// The periods up to `latest` that are not in doubt; none if this series has been looked at before.
    fn sound_if_new<'a>(&mut self, series: &'a Arc<Vec<Period>>, settings: &Settings, latest: f64) -> Vec<&'a Period> {
        if Arc::ptr_eq(series, &std::mem::replace(&mut self.seeded_from, Arc::clone(series))) {
            return Vec::new();
        }
        let judged = series.iter().zip(doubted_periods(series, settings));
        judged.filter(|(period, is_doubted)| !is_doubted && period.start <= latest).map(|(period, _)| period).collect()
    }

    fn add_all(&mut self, periods: Vec<&Period>) {
        let newest =
            periods.last().map(|last| last.start).into_iter().chain(self.history.newest()).fold(f64::MIN, f64::max);
        for period in periods.into_iter().filter(|period| History::keeps(period.start, newest)) {
            Arc::make_mut(&mut self.history).add(period.start, &period.rates, period.total_bps());
        }
        self.save();
    }

    fn save(&mut self) {
        if let Some(folder) = &mut self.folder {
            folder.save(&self.history);
        }
    }
}

/// Whether the history has nothing within the usual length of a period.
fn is_in_gap(history: &History, period: &Period) -> bool {
    let Err(next) = history.position(period.start) else { return false };
    let mut neighbours = next.saturating_sub(1)..history.len().min(next + 1);
    neighbours.all(|other| (history.start(other) - period.start).abs() >= PERIOD_SECONDS * PERIOD_SLACK)
}

fn changes_often(history: &History) -> bool {
    let latest = history.len().saturating_sub(PERIODS_FOR_CHANGES).max(1)..history.len();
    let mut changes = latest.rev().filter(|&period| !history.rates(period).eq(history.rates(period - 1)));
    changes.nth(FEWEST_CHANGES - 1).is_some()
}

/// For each period of a series, whether a daemon would have doubted it: it is absurdly large, or it lacks much of what
/// the last sound one held and has not yet done so for `max_hold`.
pub fn doubted_periods(periods: &[Period], settings: &Settings) -> Vec<bool> {
    let demand = &settings.demand;
    let (mut usual, mut short_since): (Option<&Period>, Option<f64>) = (None, None);
    let mut doubted = Vec::with_capacity(periods.len());
    for period in periods {
        let is_short = usual.is_some_and(|usual| period.lacks_much_of(usual, demand.collapse_share));
        short_since = short_since.or(Some(period.start)).filter(|_| is_short);
        let is_held = short_since.is_some_and(|since| period.start - since < demand.max_hold.as_secs_f64());
        let is_doubted = is_held || !settings.is_plausible_demand(period.total_bps());
        if !is_doubted {
            (usual, short_since) = (Some(period), None);
        }
        doubted.push(is_doubted);
    }
    doubted
}
