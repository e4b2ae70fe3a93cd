//! The controller's latest view. Reading never waits for the daemon, nor the daemon for a reader.

use std::sync::Arc;

use arc_swap::ArcSwap;

use crate::controller::ControllerView;

#[derive(Clone)]
pub struct SharedView(Arc<ArcSwap<ControllerView>>);

impl SharedView {
    pub fn new(view: ControllerView) -> SharedView {
        SharedView(Arc::new(ArcSwap::from_pointee(view)))
    }

    pub fn view(&self) -> Arc<ControllerView> {
        self.0.load_full()
    }

    pub fn replace(&self, view: ControllerView) {
        self.0.store(Arc::new(view));
    }
}
