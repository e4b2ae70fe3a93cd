//! The cycles under way, the threads that run them, and when the next is due.

use std::sync::mpsc::{self, Sender};
use std::time::{Duration, Instant};

type Work = Box<dyn FnOnce() + Send>;

/// A thread for cycles. It lives on, because the allocator keeps a cycle's peak for every thread that has run one.
struct Lane {
    work: Sender<Work>,
    /// The epoch and start of the cycle that it runs.
    running: Option<(u64, Instant)>,
}

impl Lane {
    fn start() -> std::io::Result<Lane> {
        let (work, inbox) = mpsc::channel::<Work>();
        std::thread::Builder::new().name("cycle".into()).spawn(move || inbox.into_iter().for_each(|work| work()))?;
        Ok(Lane { work, running: None })
    }
}

pub struct Schedule {
    /// Rises whenever something happens that makes a running cycle's result worthless.
    epoch: u64,
    /// An outdated cycle cannot be stopped, but one more may start beside it, so that a failure is scored at once.
    lanes: [Lane; 2],
    next: Instant,
}

impl Schedule {
    pub fn start() -> std::io::Result<Schedule> {
        Ok(Schedule { epoch: 0, lanes: [Lane::start()?, Lane::start()?], next: Instant::now() })
    }

    /// Asks for a cycle as soon as the running one ends.
    pub fn hasten(&mut self) {
        self.next = Instant::now();
    }

    /// Asks for a cycle now, and discards the running one's result.
    pub fn restart(&mut self) {
        self.epoch += 1;
        self.hasten();
    }

    pub fn oldest_start(&self) -> Option<Instant> {
        self.running().map(|(_, started)| started).min()
    }

    fn running(&self) -> impl Iterator<Item = (u64, Instant)> {
        self.lanes.iter().filter_map(|lane| lane.running)
    }

    /// Whether a cycle is due and may start. If so, the one after it is due in `interval`.
    pub fn take_turn(&mut self, interval: Duration) -> bool {
        let has_room =
            self.running().count() < self.lanes.len() && self.running().all(|(epoch, _)| epoch != self.epoch);
        let now = Instant::now();
        let is_turn = has_room && now >= self.next;
        if is_turn {
            self.next = now + interval;
        }
        is_turn
    }

    /// Runs `cycle`, which gets the epoch to give to [`Schedule::finish`].
    pub fn run(&mut self, cycle: impl FnOnce(u64) + Send + 'static) {
        let epoch = self.epoch;
        if let Some(lane) = self.lanes.iter_mut().find(|lane| lane.running.is_none()) {
            lane.running = Some((epoch, Instant::now()));
            // The thread ends only with the process or this schedule.
            let _ = lane.work.send(Box::new(move || cycle(epoch)));
        }
    }

    /// How long the cycle took, or `None` if its result is outdated.
    pub fn finish(&mut self, epoch: u64) -> Option<Duration> {
        let (_, started) =
            self.lanes.iter_mut().find_map(|lane| lane.running.take_if(|(running, _)| *running == epoch))?;
        (epoch == self.epoch).then(|| started.elapsed())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outdated_cycle_is_discarded_and_overtaken_by_one_more_at_most() {
        let hour = Duration::from_secs(3600);
        let mut schedule = Schedule::start().unwrap();
        for _ in 0..2 {
            assert!(schedule.take_turn(hour));
            schedule.run(drop);
            schedule.hasten();
            assert!(!schedule.take_turn(hour), "a valid cycle is running");
            schedule.restart();
        }
        assert!(!schedule.take_turn(hour), "both threads are busy");
        assert_eq!((schedule.finish(1), schedule.finish(0), schedule.oldest_start()), (None, None, None));
        assert!(schedule.take_turn(hour));
        schedule.run(drop);
        assert!(schedule.finish(2).is_some() && !schedule.take_turn(hour));
    }
}
