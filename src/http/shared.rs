//! The controller's latest view. Reading never waits for the daemon, nor the daemon for a reader.

use std::sync::Arc;

use arc_swap::ArcSwap;

use crate::clock::unix_now;
use crate::controller::ControllerView;

#[derive(Clone)]
pub struct SharedView {
    view: Arc<ArcSwap<ControllerView>>,
    started_at: f64,
}

impl SharedView {
    pub fn new(view: ControllerView) -> SharedView {
        SharedView { view: Arc::new(ArcSwap::from_pointee(view)), started_at: unix_now() }
    }

    /// When the daemon started, in Unix seconds.
    pub fn started_at(&self) -> f64 {
        self.started_at
    }

    pub fn view(&self) -> Arc<ControllerView> {
        self.view.load_full()
    }

    pub fn replace(&self, view: ControllerView) {
        self.view.store(Arc::new(view));
    }
}
