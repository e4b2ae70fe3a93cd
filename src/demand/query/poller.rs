//! A thread that asks a server again and again, and how that is going.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::demand::status::{QueryKind, QueryStatus};

/// Dropping it ends the thread, once a request under way is over.
pub(in crate::demand) struct Poller {
    kind: QueryKind,
    progress: Arc<Mutex<PollProgress>>,
    _stop: Sender<()>,
}

struct PollProgress {
    /// Or the start, until there is an answer.
    answered_at: Instant,
    error: Option<String>,
}

impl Poller {
    /// Runs `ask` at once, and again `interval` after each end.
    pub fn start(
        kind: QueryKind,
        interval: Duration,
        mut ask: impl FnMut() -> Result<(), String> + Send + 'static,
    ) -> Poller {
        let progress = Arc::new(Mutex::new(PollProgress { answered_at: Instant::now(), error: None }));
        let (stop, stopped) = mpsc::channel();
        let shared = Arc::clone(&progress);
        let poll = move || loop {
            let error = ask().err();
            shared.lock().note(kind, error);
            if stopped.recv_timeout(interval) != Err(RecvTimeoutError::Timeout) {
                return;
            }
        };
        if let Err(error) = std::thread::Builder::new().name("query".to_owned()).spawn(poll) {
            progress.lock().note(kind, Some(format!("no thread can be started: {error}")));
        }
        Poller { kind, progress, _stop: stop }
    }

    pub fn status(&self, now: Instant) -> QueryStatus {
        let progress = self.progress.lock();
        let age_seconds = now.saturating_duration_since(progress.answered_at).as_secs_f64();
        QueryStatus { kind: self.kind, error: progress.error.clone(), age_seconds }
    }
}

impl PollProgress {
    fn note(&mut self, kind: QueryKind, error: Option<String>) {
        match (&self.error, &error) {
            (None, Some(error)) => tracing::error!(query = kind.name(), "the query failed: {error}"),
            (Some(_), None) => tracing::info!(query = kind.name(), "the query is answered again"),
            _ => {}
        }
        if error.is_none() {
            self.answered_at = Instant::now();
        }
        self.error = error;
    }
}
