//! The worst ω at the busy time, and over the remembered days.

use serde::{Deserialize, Serialize};

use super::ties::pessimism;
use super::verdict::{Level, Verdict};
use crate::controller::ControllerView;
use crate::planner::{BusyTime, ByPolicy, ScoredPlan};
use crate::text::percent;

/// Longer histories are thinned to about this many points.
const MOST_POINTS: usize = 600;

/// The worst ω at the busy time with this many failed links.
#[derive(Debug, Serialize, Deserialize)]
pub struct PeakFigures {
    pub failures: usize,
    pub omega: ByPolicy<f64>,
    /// Under what the routers have really applied.
    pub actual_omega: f64,
    /// The start of a period with that ω, in Unix seconds.
    pub at: f64,
}

impl PeakFigures {
    /// Fewest failures first. There are none without a history.
    pub(super) fn all(scored: &ScoredPlan) -> Vec<PeakFigures> {
        let Some(BusyTime { omegas, actual, starts, .. }) = &scored.busy_time else { return Vec::new() };
        let peaks = actual.peaks().zip(omegas.robust.peaks()).zip(omegas.default.peaks());
        let figures = peaks.map(|(((failures, actual), (_, robust)), (_, default))| PeakFigures {
            failures,
            omega: ByPolicy { robust: robust.omega, default: default.omega },
            actual_omega: actual.omega,
            at: starts[actual.position],
        });
        figures.collect()
    }
}

impl Verdict {
    /// "Safe" must hold at the busy time too: under what the routers have, and under the plan if they are to get it.
    pub(super) fn at_busy_time(self, view: &ControllerView) -> Verdict {
        let Some(scored) = view.scored.as_deref().filter(|_| matches!(self.level, Level::Safe | Level::AtRisk)) else {
            return self;
        };
        let peaks = PeakFigures::all(scored);
        let omega = |peak: &PeakFigures| match view.settings.policies.is_empty() {
            true => peak.actual_omega,
            false => peak.actual_omega.max(peak.omega.robust),
        };
        let Some(highest) = peaks.iter().map(omega).reduce(f64::max) else { return self };
        let detail = format!("{} At the busy time it reaches {}.", self.detail, percent(highest));
        let verdict = Verdict { detail, ..self };
        let mut called_safe = peaks.iter().filter(|peak| Some(peak.failures) <= verdict.safe_against);
        let Some(failures) = called_safe.clone().find(|peak| omega(peak) > 1.0).map(|peak| peak.failures) else {
            let may_overload = called_safe.any(|peak| omega(peak) * pessimism(scored) > 1.0);
            let why = "at the busy time a link may overload if ties fall badly";
            return if may_overload { verdict.doubted(why) } else { verdict };
        };
        let harm = match failures {
            0 => "a link overloads with no failure".to_owned(),
            1 => "one failure can overload a link".to_owned(),
            2 => "two failures can overload a link".to_owned(),
            _ => format!("{failures} failures can overload a link"),
        };
        let (lead, safe_against) = match verdict.level {
            Level::Safe => ("Safe for now, but at", verdict.safe_against),
            _ => ("At", None),
        };
        Verdict { level: Level::AtRisk, headline: format!("{lead} the busy time {harm}"), safe_against, ..verdict }
    }
}

/// `/api/v1/days`: what today's routes and plan would do with the remembered traffic. Each point is the highest of the
/// periods that it stands for.
#[derive(Default, Serialize)]
pub struct RememberedDays {
    times: Vec<f64>,
    worst_omega: ByPolicy<Vec<f64>>,
}

impl RememberedDays {
    pub(super) fn of(scored: &ScoredPlan) -> RememberedDays {
        let Some(BusyTime { omegas, starts, .. }) = &scored.busy_time else { return RememberedDays::default() };
        let positions: Vec<usize> = (0..starts.len()).collect();
        let runs = || positions.chunks(positions.len().div_ceil(MOST_POINTS));
        let worst_omega = omegas.map(|series| {
            let highest = |run: &[usize]| run.iter().map(|&position| series.worst_at(position)).fold(0.0, f64::max);
            // Short numbers, rounded up so that no overload is rounded away.
            runs().map(|run| (highest(run) * 1e3).ceil() / 1e3).collect()
        });
        RememberedDays { times: runs().map(|run| starts[run[0]]).collect(), worst_omega }
    }
}
