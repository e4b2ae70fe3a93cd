//! Answering scrapes at a bounded cost: one rendering at a time, shared by all who ask for the same view.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use bytes::Bytes;
use hyper::body::{Body, Frame, SizeHint};
use tokio::sync::Mutex;

use super::{Exposition, inputs, links, planner, process, scenarios};
use crate::controller::ControllerView;
use crate::http::SharedView;
use crate::planner::ScoredPlan;
use crate::settings::Settings;

#[derive(Clone)]
pub struct Scraper {
    shared: SharedView,
    latest: Arc<Mutex<Rendering>>,
}

/// Text, and what it was made from. The references are weak, so that no old routes are kept alive.
#[derive(Default)]
struct Rendering {
    view: Weak<ControllerView>,
    view_text: Bytes,
    scored: (Weak<ScoredPlan>, Weak<Settings>),
    /// Nearly all of a scrape. It changes only with a cycle, so many views share it.
    scenario_text: Bytes,
}

impl Scraper {
    pub fn new(shared: SharedView) -> Scraper {
        Scraper { shared, latest: Arc::default() }
    }

    pub async fn scrape(&self) -> Result<Scrape, String> {
        let mut latest = self.latest.clone().lock_owned().await;
        let (view, started_at) = (self.shared.view(), self.shared.started_at());
        if latest.view.ptr_eq(&Arc::downgrade(&view)) {
            return Ok(latest.scrape());
        }
        // The lock goes along, so that a client who leaves cannot start a second rendering beside this one.
        let render = move || latest.update(&view, started_at).map(|()| latest.scrape());
        let rendered = tokio::task::spawn_blocking(render).await.map_err(|error| error.to_string())?;
        rendered.map_err(|error| error.to_string())
    }
}

impl Rendering {
    fn update(&mut self, view: &Arc<ControllerView>, started_at: f64) -> prometheus::Result<()> {
        let scored = (view.scored.as_ref().map(Arc::downgrade).unwrap_or_default(), Arc::downgrade(&view.settings));
        if !(self.scored.0.ptr_eq(&scored.0) && self.scored.1.ptr_eq(&scored.1)) {
            let add =
                |page: &Exposition| view.scored.iter().try_for_each(|one| scenarios::add(page, one, &view.settings));
            self.scenario_text = Exposition::render("evenkeel", add)?.into();
            self.scored = scored;
        }
        let own = Exposition::render("evenkeel", |page| {
            planner::add(page, view)?;
            links::add(page, view)?;
            super::economy::add(page, view)?;
            inputs::add(page, view)
        })?;
        self.view_text = (own + &Exposition::render("process", |page| process::add(page, started_at))?).into();
        self.view = Arc::downgrade(view);
        Ok(())
    }

    fn scrape(&self) -> Scrape {
        Scrape(vec![self.scenario_text.clone(), self.view_text.clone()])
    }
}

/// A response body of shared pieces, last one first. Joining them would give every slow client a copy.
pub struct Scrape(Vec<Bytes>);

impl Body for Scrape {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        Poll::Ready(self.0.pop().map(|piece| Ok(Frame::data(piece))))
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.0.iter().map(|piece| piece.len() as u64).sum())
    }
}
