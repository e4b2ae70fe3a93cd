//! The daemon's routes and demand, and the state of the files that feed them.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::mpsc::UnboundedSender;

use super::Event;
use super::watch::FileWatch;
use crate::demand::{Demand, DemandStatus};
use crate::http::{FileStatus, Hold, Source};
use crate::routes::{RouteStatus, Routes};
use crate::settings::Settings;

/// The end of one attempt to load a source's files.
pub struct Loaded {
    source: Source,
    generation: u64,
    result: Result<usize, String>,
}

pub struct Inputs {
    pub routes: Arc<Routes>,
    pub demand: Arc<Demand>,
    pub route_status: RouteStatus,
    pub demand_status: DemandStatus,
    /// In the order of [`Source::ALL`], as are the watches.
    pub files: [FileStatus; 2],
    watches: [FileWatch; 2],
    /// Counts changes of settings, so that a load under the old ones is not taken for one under the new.
    generation: u64,
}

impl Inputs {
    pub fn start(settings: &Settings, events: &UnboundedSender<Event>) -> std::io::Result<Inputs> {
        let (routes, demand) = (Arc::new(Routes::new(settings)), Arc::new(Demand::new(settings)));
        demand.restore_templates(&settings.state_dir);
        routes.keep_dump_periods(&settings.state_dir);
        let watch = |source| {
            let (routes, demand, events) = (routes.clone(), demand.clone(), events.clone());
            FileWatch::start(move |files, generation| {
                let result = files.and_then(|files| {
                    match source {
                        Source::Routes => routes.load_dumps(&files).map_err(|error| error.to_string())?,
                        Source::Demand => demand.load_files(&files).map_err(|error| error.to_string())?,
                    }
                    Ok(files.len())
                });
                let _ = events.send(Event::Loaded(Loaded { source, generation, result }));
            })
        };
        let mut inputs = Inputs {
            watches: [watch(Source::Routes)?, watch(Source::Demand)?],
            files: Source::ALL.map(FileStatus::new),
            route_status: RouteStatus::default(),
            demand_status: DemandStatus::default(),
            generation: 0,
            routes,
            demand,
        };
        inputs.read_files(settings);
        Ok(inputs)
    }

    pub fn reconfigure(&mut self, settings: &Settings) {
        self.routes.reconfigure(settings);
        self.demand.reconfigure(settings);
        self.read_files(settings);
    }

    fn read_files(&mut self, settings: &Settings) {
        self.generation += 1;
        self.files.iter_mut().for_each(|files| files.loading = true);
        for (watch, patterns) in self.watches.iter().zip([&settings.routes.mrt, &settings.demand.files]) {
            watch.watch(patterns, self.generation);
        }
    }

    pub fn note(&mut self, Loaded { source, generation, result }: Loaded) {
        if generation != self.generation {
            return;
        }
        match &result {
            Ok(0) => {}
            Ok(files) => tracing::info!(source = source.name(), files, "files loaded"),
            Err(error) => tracing::error!(source = source.name(), "refused {error}; keeping the last good data"),
        }
        let status = &mut self.files[source as usize];
        status.loading = false;
        status.refusals += u64::from(result.is_err());
        status.error = result.err();
    }

    pub fn poll(&mut self, now: Instant) {
        self.route_status = self.routes.status(now);
        self.demand_status = self.demand.status(now);
    }

    pub fn is_loading_files(&self) -> bool {
        self.files.iter().any(|files| files.loading)
    }

    /// Whether the route table is whole enough to be worth scoring.
    pub fn has_routes(&self) -> bool {
        !self.is_loading_files() && self.route_status.doubt.is_none()
    }

    /// Why no plan may be made from these inputs.
    pub fn hold(&self) -> Option<Hold> {
        let refused = || self.files.iter().find_map(|files| files.error.clone());
        (self.is_loading_files().then(|| Hold::new("loading", "files are being read")))
            .or_else(|| refused().map(|error| Hold::new("bad_file", error)))
            .or_else(|| self.route_status.doubt.clone().map(|doubt| Hold::new("routes", doubt)))
            .or_else(|| self.demand_status.doubts.first().cloned().map(Hold::from))
    }
}
