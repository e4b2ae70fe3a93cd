//! The cycles under way, and when the next cycle or reload is due.

use std::time::{Duration, Instant};

/// An outdated cycle cannot be stopped, but one more may start beside it, so that a failure is scored at once.
pub const MAX_RUNNING_CYCLES: usize = 2;

pub(super) struct Schedule {
    /// Rises whenever something happens that makes a running cycle's result worthless.
    epoch: u64,
    /// The epoch and start of each running cycle, oldest first.
    running: Vec<(u64, Instant)>,
    /// `None` is at once.
    next: Option<Instant>,
    is_reload_wanted: bool,
    /// A cycle has run for too long.
    pub is_stuck: bool,
}

impl Schedule {
    pub fn new(now: Instant) -> Schedule {
        Schedule { epoch: 0, running: Vec::new(), next: Some(now), is_reload_wanted: false, is_stuck: false }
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

    /// Whether a cycle is due and may start. If so, the one after it is due in `interval`.
    pub fn take_turn(&mut self, now: Instant, interval: Duration) -> bool {
        let has_room =
            self.running.len() < MAX_RUNNING_CYCLES && self.running.iter().all(|&(epoch, _)| epoch != self.epoch);
        let is_turn = has_room && !self.is_reload_wanted && self.next.is_none_or(|next| now >= next);
        if is_turn {
            self.next = Some(now + interval);
        }
        is_turn
    }

    /// Gives the epoch for [`Schedule::finish`].
    pub fn start(&mut self, now: Instant) -> u64 {
        self.running.push((self.epoch, now));
        self.epoch
    }

    /// How long the cycle took, or `None` if its result is outdated.
    pub fn finish(&mut self, epoch: u64, now: Instant) -> Option<Duration> {
        let position = self.running.iter().position(|&(running, _)| running == epoch)?;
        let (_, started) = self.running.remove(position);
        (epoch == self.epoch).then(|| now.saturating_duration_since(started))
    }

    pub fn check_for_stuck_cycle(&mut self, now: Instant, limit: Duration) {
        let is_stuck = self.running.first().is_some_and(|&(_, started)| now.saturating_duration_since(started) > limit);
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
            assert!(schedule.take_turn(now, hour));
            schedule.start(now);
            schedule.hasten();
            assert!(!schedule.take_turn(now, hour), "a valid cycle is running");
            schedule.restart();
        }
        assert!(!schedule.take_turn(now, hour), "both threads are busy");
        assert_eq!((schedule.finish(1, now), schedule.finish(0, now)), (None, None));
        assert!(schedule.take_turn(now, hour));
        schedule.start(now);
        assert!(schedule.finish(2, now).is_some() && !schedule.take_turn(now, hour));
    }
}
