//! What survives a restart: recent plans and the operator's controls, in a directory that one process holds.

mod files;
mod records;

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::DeserializeOwned;

pub use files::StateError;
pub use records::{Controls, PlanRecord, PlanSummary, Reason};

/// How many plans are kept to roll back to.
const HISTORY: usize = 50;
const CONTROLS_FILE: &str = "controls.json";

/// The state directory, locked for as long as this lives.
pub struct Store {
    directory: PathBuf,
    _lock: File,
    controls: Controls,
    current: Option<PlanRecord>,
    /// Oldest first.
    history: Vec<PlanSummary>,
    next_id: u64,
    damaged: u64,
}

impl Store {
    pub fn open(directory: &Path) -> Result<Store, StateError> {
        let mut store = Store {
            directory: directory.to_owned(),
            _lock: lock(directory)?,
            controls: Controls::default(),
            current: None,
            history: Vec::new(),
            next_id: 1,
            damaged: 0,
        };
        store.controls = store.read_or_set_aside(&directory.join(CONTROLS_FILE), |_| true)?.unwrap_or_default();
        for id in files::plan_ids(directory)? {
            // If the newest plan is damaged there is no current one: an older plan is not what the routers hold.
            let is_sound = |plan: &PlanRecord| plan.summary.id == id && plan.is_sound();
            store.current = store.read_or_set_aside(&files::plan_path(directory, id), is_sound)?;
            store.history.extend(store.current.as_ref().map(|plan| plan.summary.clone()));
            store.next_id = id + 1;
        }
        Ok(store)
    }

    fn read_or_set_aside<T: DeserializeOwned>(
        &mut self,
        path: &Path,
        is_sound: impl Fn(&T) -> bool,
    ) -> Result<Option<T>, StateError> {
        match files::read(path, is_sound) {
            Err(damage @ StateError::Damaged { .. }) => {
                let kept = files::set_aside(path)?;
                tracing::error!("{damage}; set aside as {}", kept.display());
                self.damaged += 1;
                Ok(None)
            }
            other => other,
        }
    }

    pub fn controls(&self) -> &Controls {
        &self.controls
    }

    pub fn current(&self) -> Option<&PlanRecord> {
        self.current.as_ref()
    }

    pub fn history(&self) -> &[PlanSummary] {
        &self.history
    }

    /// How many files were set aside on opening.
    pub fn damaged(&self) -> u64 {
        self.damaged
    }

    pub fn next_id(&self) -> u64 {
        self.next_id
    }

    pub fn plan(&self, id: u64) -> Result<PlanRecord, StateError> {
        files::read(&files::plan_path(&self.directory, id), PlanRecord::is_sound)?.ok_or(StateError::NoSuchPlan(id))
    }

    /// The change holds in memory even if it cannot be saved: an operator's freeze must work on a full disk.
    pub fn change_controls(&mut self, change: impl FnOnce(&mut Controls)) -> Result<(), StateError> {
        change(&mut self.controls);
        files::write(&self.directory.join(CONTROLS_FILE), &self.controls)
    }

    /// Makes `plan` current only if it can be saved, so that a restart finds what the routers hold.
    pub fn adopt(&mut self, plan: PlanRecord) -> Result<(), StateError> {
        self.save(&plan)?;
        self.remember(plan);
        Ok(())
    }

    /// Freezes on `plan`. As with any control, that holds even if it cannot be saved.
    pub fn impose(&mut self, plan: PlanRecord) -> Result<(), StateError> {
        let saved = self.change_controls(|controls| controls.frozen = true).and_then(|()| self.save(&plan));
        self.remember(plan);
        saved
    }

    fn save(&self, plan: &PlanRecord) -> Result<(), StateError> {
        files::write(&files::plan_path(&self.directory, plan.summary.id), plan)
    }

    fn remember(&mut self, plan: PlanRecord) {
        self.next_id = plan.summary.id + 1;
        self.history.push(plan.summary.clone());
        self.current = Some(plan);
        for old in self.history.drain(..self.history.len().saturating_sub(HISTORY)) {
            // One that stays behind is read, and dropped again, after the next restart.
            let _ = fs::remove_file(files::plan_path(&self.directory, old.id));
        }
    }
}

/// Locks the directory itself, so there is no lock file to go stale or to have the wrong owner.
fn lock(directory: &Path) -> Result<File, StateError> {
    let failed = StateError::io(directory);
    fs::DirBuilder::new().recursive(true).mode(0o750).create(directory).map_err(&failed)?;
    let handle = File::open(directory).map_err(&failed)?;
    // A daemon that was just killed takes a moment to let go.
    for _ in 0..20 {
        match handle.try_lock() {
            Ok(()) => return Ok(handle),
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(50)),
            Err(TryLockError::Error(error)) => return Err(failed(error)),
        }
    }
    Err(StateError::InUse(directory.to_owned()))
}

#[cfg(test)]
mod tests;
