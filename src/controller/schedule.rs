//! The cycles under way, and when the next cycle or reload is due.

use std::time::{Duration, Instant};

/// An outdated cycle cannot be stopped, but one more may start beside it, so that a failure is scored at once.
pub const MAX_RUNNING_CYCLES: usize = 2;

/// After a rescoring, the next waits three times as long as it took, within these bounds.
const RESCORING_GAP: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(10)];

/// Why a cycle runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Turn {
    Regular,
    /// Routers have taken or lost a policy, so the actual load has changed.
    Rescoring,
}

struct RunningCycle {
    epoch: u64,
    turn: Turn,
    started: Instant,
}

pub(super) struct Schedule {
    /// Rises whenever something happens that makes a running cycle's result worthless.
    epoch: u64,
    /// Oldest first.
    running: Vec<RunningCycle>,
    /// `None` is at once.
    next: Option<Instant>,
    earliest_rescoring: Instant,
    is_rescoring_wanted: bool,
    is_reload_wanted: bool,
    /// A cycle has run for too long.
    pub is_stuck: bool,
}

impl Schedule {
    pub fn new(now: Instant) -> Schedule {
        Schedule {
            epoch: 0,
            running: Vec::new(),
            next: None,
            earliest_rescoring: now,
            is_rescoring_wanted: false,
            is_reload_wanted: false,
            is_stuck: false,
        }
    }

    pub fn want_rescoring(&mut self) {
        self.is_rescoring_wanted = true;
    }

    /// Makes the very next cycle a rescoring, however short the interval.
    pub fn rescore_first(&mut self, now: Instant, interval: Duration) {
        (self.is_rescoring_wanted, self.earliest_rescoring, self.next) = (true, now, Some(now + interval));
    }

    /// Asks for a cycle as soon as the running one ends.
    pub fn hasten(&mut self) {
        self.next = None;
    }

    /// Asks for a cycle now, and discards the running one's result.
    pub fn restart(&mut self) {
        self.epoch += 1;
        self.hasten();
    }

    pub fn want_reload(&mut self) {
        self.is_reload_wanted = true;
    }

    /// Links are numbered by the settings, so those must not change under a cycle.
    pub fn take_reload_turn(&mut self) -> bool {
        self.running.is_empty() && std::mem::take(&mut self.is_reload_wanted)
    }

    /// The kind of cycle that is due and may start, if any. The regular one after it is due in `interval`.
    pub fn take_turn(&mut self, now: Instant, interval: Duration) -> Option<Turn> {
        let has_room =
            self.running.len() < MAX_RUNNING_CYCLES && self.running.iter().all(|one| one.epoch != self.epoch);
        if !has_room || self.is_reload_wanted {
            return None;
        }
        let turn = if self.next.is_none_or(|next| now >= next) {
            self.next = Some(now + interval);
            Turn::Regular
        } else if self.is_rescoring_wanted && now >= self.earliest_rescoring {
            Turn::Rescoring
        } else {
            return None;
        };
        self.is_rescoring_wanted = false;
        Some(turn)
    }

    /// Gives the epoch for [`Schedule::finish`].
    pub fn start(&mut self, turn: Turn, now: Instant) -> u64 {
        self.running.push(RunningCycle { epoch: self.epoch, turn, started: now });
        self.epoch
    }

    /// The cycle's kind and how long it took, or `None` if its result is outdated.
    pub fn finish(&mut self, epoch: u64, now: Instant) -> Option<(Turn, Duration)> {
        let position = self.running.iter().position(|cycle| cycle.epoch == epoch)?;
        let RunningCycle { turn, started, .. } = self.running.remove(position);
        let took = now.saturating_duration_since(started);
        if turn == Turn::Rescoring {
            self.earliest_rescoring = now + (took * 3).clamp(RESCORING_GAP[0], RESCORING_GAP[1]);
        }
        (epoch == self.epoch).then_some((turn, took))
    }

    pub fn check_for_stuck_cycle(&mut self, now: Instant, limit: Duration) {
        let is_stuck = self.running.first().is_some_and(|cycle| now.saturating_duration_since(cycle.started) > limit);
        if is_stuck && !self.is_stuck {
            tracing::error!("a planning cycle has run for longer than planner.stuck_after");
        }
        self.is_stuck = is_stuck;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outdated_cycle_is_discarded_and_overtaken_by_one_more_at_most() {
        let (now, hour) = (Instant::now(), Duration::from_secs(3600));
        let mut schedule = Schedule::new(now);
        for _ in 0..2 {
            assert_eq!(schedule.take_turn(now, hour), Some(Turn::Regular));
            schedule.start(Turn::Regular, now);
            schedule.hasten();
            assert!(schedule.take_turn(now, hour).is_none(), "a valid cycle is running");
            schedule.restart();
        }
        assert!(schedule.take_turn(now, hour).is_none(), "both threads are busy");
        assert_eq!((schedule.finish(1, now), schedule.finish(0, now)), (None, None));
        assert_eq!(schedule.take_turn(now, hour), Some(Turn::Regular));
        schedule.start(Turn::Regular, now);
        assert!(schedule.finish(2, now).is_some() && schedule.take_turn(now, hour).is_none());
    }
}
