//! The daemon's routes and demand, and the state of the files that feed them.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::mpsc::UnboundedSender;

use super::Mail;
use super::watch::FileWatch;
use crate::billing::RunningBills;
use crate::clock::Moment;
use crate::controller::{Cycle, CycleInputs, FileKind, FileStatus, InputStatus};
use crate::demand::Demand;
use crate::policy::TargetStatus;
use crate::routes::Routes;
use crate::settings::Settings;
use crate::sources::Matches;

/// The end of one attempt to load a source's files.
pub struct FilesLoaded {
    kind: FileKind,
    generation: u64,
    result: Result<usize, String>,
}

pub struct Inputs {
    pub routes: Arc<Routes>,
    pub demand: Arc<Demand>,
    /// In the order of [`FileKind::ALL`], as are the watches.
    files: [FileStatus; 2],
    watches: [FileWatch; 2],
    /// Counts changes of settings, so that a load under the old ones is not taken for one under the new.
    generation: u64,
}

impl Inputs {
    pub fn start(settings: &Settings, outbox: &UnboundedSender<Mail>) -> std::io::Result<Inputs> {
        let (routes, demand) = (Arc::new(Routes::new(settings)), Arc::new(Demand::new(settings)));
        demand.restore_templates(&settings.state_dir);
        demand.start_queries();
        demand.keep_history(&settings.state_dir);
        routes.keep_dump_periods(&settings.state_dir);
        let watch = |kind| {
            let (routes, demand, outbox) = (routes.clone(), demand.clone(), outbox.clone());
            FileWatch::start(move |matches, generation| {
                let count = matches.files.len();
                let result = match kind {
                    FileKind::Routes => load_dumps(&routes, matches),
                    FileKind::Demand => {
                        matches.whole().and_then(|files| demand.load_files(&files).map_err(|error| error.to_string()))
                    }
                };
                let result = result.map(|()| count);
                let _ = outbox.send(Mail::Files(FilesLoaded { kind, generation, result }));
            })
        };
        let mut inputs = Inputs {
            watches: [watch(FileKind::Routes)?, watch(FileKind::Demand)?],
            files: InputStatus::default().files,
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
        self.demand.start_queries();
        self.read_files(settings);
    }

    fn read_files(&mut self, settings: &Settings) {
        self.generation += 1;
        self.files.iter_mut().for_each(|files| files.loading = true);
        for (watch, patterns) in self.watches.iter().zip([&settings.routes.mrt, &settings.demand.files]) {
            watch.watch(patterns, self.generation);
        }
    }

    pub fn note(&mut self, FilesLoaded { kind, generation, result }: FilesLoaded) {
        if generation != self.generation {
            return;
        }
        match &result {
            Ok(0) => {}
            Ok(files) => tracing::info!(source = kind.name(), files, "files loaded"),
            Err(error) => tracing::error!(source = kind.name(), "refused {error}; keeping the last good data"),
        }
        let status = &mut self.files[kind as usize];
        status.loading = false;
        status.loads += 1;
        status.refusals += u64::from(result.is_err());
        status.error = result.err();
    }

    pub fn status(&self, targets: Vec<TargetStatus>, bills: Arc<RunningBills>) -> InputStatus {
        let now = Instant::now();
        InputStatus {
            routes: self.routes.status(now),
            demand: self.demand.status(now),
            files: self.files.clone(),
            targets,
            bills,
        }
    }

    /// Taking a snapshot blocks, so it is left to the cycle's own thread.
    pub fn snapshot_taker(&self) -> impl FnOnce(&Cycle) -> CycleInputs + Send + use<> {
        let (routes, demand) = (self.routes.clone(), self.demand.clone());
        move |cycle| {
            let earlier_doubts = demand.status(Instant::now()).doubts;
            let routes = routes.snapshot(Instant::now());
            demand.set_routes(routes.prefixes().clone());
            let taken_at = Moment::now();
            let snapshot = demand.snapshot(taken_at.instant);
            let doubts = [demand.status(Instant::now()).doubts, earlier_doubts].concat();
            let trusted = cycle.trusts_demand(&doubts).then_some(snapshot.rates.as_slice());
            let history = demand.remember(cycle.settings(), trusted, taken_at.unix);
            CycleInputs { taken_at, routes, demand: snapshot, doubts, history }
        }
    }
}

/// A pattern that matches nothing counts as a missing file, which holds back only the router that it belonged to.
fn load_dumps(routes: &Routes, matches: Matches) -> Result<(), String> {
    let missing = matches.failed.iter().map(|(pattern, _)| pattern);
    let loaded = routes.load_dumps(&Vec::from_iter(matches.files.iter().chain(missing).cloned()));
    matches.whole().and(loaded.map_err(|error| error.to_string()))
}
