//! The threads that run cycles. They live on, because the allocator keeps a cycle's peak for every thread that has run one.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender};

use crate::controller::MAX_RUNNING_CYCLES;

type Work = Box<dyn FnOnce() + Send>;

struct Lane {
    work: Sender<Work>,
    is_busy: Arc<AtomicBool>,
}

pub struct Lanes(Vec<Lane>);

impl Lanes {
    pub fn start() -> std::io::Result<Lanes> {
        let start_lane = |_| {
            let (work, inbox) = mpsc::channel::<Work>();
            std::thread::Builder::new()
                .name("cycle".into())
                .spawn(move || inbox.into_iter().for_each(|work| work()))?;
            Ok(Lane { work, is_busy: Arc::default() })
        };
        (0..MAX_RUNNING_CYCLES).map(start_lane).collect::<std::io::Result<_>>().map(Lanes)
    }

    /// Runs `work` on the first free lane. That is free again before `answer` is given, so the next cycle finds it.
    pub fn run<T>(&self, work: impl FnOnce() -> T + Send + 'static, answer: impl FnOnce(T) + Send + 'static) {
        let lane = self.0.iter().find(|lane| !lane.is_busy.swap(true, Ordering::SeqCst)).unwrap_or(&self.0[0]);
        let is_busy = lane.is_busy.clone();
        // The thread ends only with the process or these lanes.
        let _ = lane.work.send(Box::new(move || {
            let result = work();
            is_busy.store(false, Ordering::SeqCst);
            answer(result);
        }));
    }
}
