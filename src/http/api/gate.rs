//! Bounds on how many answers are worked out at once, and on how long a client waits for one.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::response::IntoResponse;
use serde::Serialize;
use tokio::sync::Semaphore;

use super::{ApiError, ApiResult};
use crate::controller::ControllerView;
use crate::http::SharedView;

const MAX_READS: usize = 16;
const READ_TIME: Duration = Duration::from_secs(20);
pub const WHAT_IF_TIME: Duration = Duration::from_secs(120);

/// Runs work off the async threads, and refuses what it has no room for.
#[derive(Clone)]
pub struct Gate {
    shared: SharedView,
    room: Arc<Semaphore>,
    time: Duration,
    when_full: &'static str,
}

impl Gate {
    pub fn for_reads(shared: SharedView) -> Gate {
        let when_full = "too many requests are running; try again shortly";
        Gate { shared, room: Arc::new(Semaphore::new(MAX_READS)), time: READ_TIME, when_full }
    }

    pub fn for_what_ifs(shared: SharedView) -> Gate {
        let when_full = "another what-if is running; try again shortly";
        Gate { shared, room: Arc::new(Semaphore::new(1)), time: WHAT_IF_TIME, when_full }
    }

    pub async fn answer<T: Serialize>(
        &self,
        work: impl FnOnce(&ControllerView) -> Result<T, ApiError> + Send + 'static,
    ) -> ApiResult {
        let place = self.room.clone().try_acquire_owned().map_err(|_| ApiError::busy(self.when_full))?;
        let view = self.shared.view();
        let task = tokio::task::spawn_blocking(move || {
            // Work cannot be stopped, so it keeps its place even after its client has gone.
            let _place = place;
            work(&view).map(|answer| Json(answer).into_response())
        });
        let late = |_| ApiError::timeout(format!("there was no answer within {} s", self.time.as_secs()));
        tokio::time::timeout(self.time, task).await.map_err(late)?.map_err(ApiError::internal)?
    }
}

#[cfg(test)]
mod tests {
    use axum::http::StatusCode;

    use super::*;
    use crate::clock::Moment;
    use crate::controller::Controller;
    use crate::settings::Settings;
    use crate::state::StoredState;

    #[tokio::test]
    async fn slow_work_times_out_and_keeps_others_out_until_it_ends() {
        let text = "routes.mrt = 'x'\ndemand.files = 'y'\n[[links]]\nname = 'a'\ncapacity = 1\nneighbors = '192.0.2.1'";
        let settings = Arc::new(Settings::parse(text, "/".as_ref()).unwrap());
        let shared = SharedView::new(Controller::new(settings, StoredState::default(), Moment::now()).view());
        let gate = Gate::for_what_ifs(shared);
        let status = |reply: ApiResult| reply.into_response().status();

        let (release, held) = std::sync::mpsc::channel::<()>();
        let hasty = Gate { time: Duration::from_millis(10), ..gate.clone() };
        assert_eq!(status(hasty.answer(move |_| Ok(held.recv().is_ok())).await), StatusCode::SERVICE_UNAVAILABLE);
        assert_eq!(status(gate.answer(|_| Ok(())).await), StatusCode::TOO_MANY_REQUESTS);

        drop(release);
        drop(gate.room.acquire().await);
        assert_eq!(status(gate.answer(|_| Ok(())).await), StatusCode::OK);
    }
}
