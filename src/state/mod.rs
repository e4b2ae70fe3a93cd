//! What survives a restart: recent plans and the operator's controls, in a directory that one process holds.

mod files;
mod records;
mod roster;

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::DeserializeOwned;

pub use files::StateError;
use records::HISTORY;
pub use records::{Controls, PlanRecord, PlanSummary, Reason, StoredState};
pub use roster::Renaming;

const CONTROLS_FILE: &str = "controls.json";

/// The state directory, locked for as long as this lives.
pub struct Store {
    directory: PathBuf,
    _lock: File,
}

impl Store {
    /// Locks the directory, and reads what it holds.
    pub fn open(directory: &Path) -> Result<(Store, StoredState), StateError> {
        let store = Store { directory: directory.to_owned(), _lock: lock(directory)? };
        let mut stored = StoredState::default();
        let damaged = &mut stored.damaged;
        stored.controls =
            read_or_set_aside(&directory.join(CONTROLS_FILE), Controls::is_sound, damaged)?.unwrap_or_default();
        for id in files::plan_ids(directory)? {
            // If the newest plan is damaged there is no current one: an older plan is not what the routers hold.
            let is_sound = |plan: &PlanRecord| plan.summary.id == id && plan.is_sound();
            stored.current = read_or_set_aside(&files::plan_path(directory, id), is_sound, damaged)?;
            stored.history.extend(stored.current.as_ref().map(|plan| plan.summary.clone()));
            stored.last_id = id;
        }
        stored.current.iter_mut().for_each(|plan| stored.controls.roster.update_names(plan));
        Ok((store, stored))
    }

    pub fn directory(&self) -> &Path {
        &self.directory
    }

    pub fn plan(&self, id: u64) -> Result<PlanRecord, StateError> {
        files::read(&files::plan_path(&self.directory, id), PlanRecord::is_sound)?.ok_or(StateError::NoSuchPlan(id))
    }

    /// The controls go first: a crash in between then leaves a freeze without its plan, and never the reverse.
    pub fn save(&self, controls: Option<&Controls>, plan: Option<&PlanRecord>) -> Result<(), StateError> {
        if let Some(controls) = controls {
            files::write(&self.directory.join(CONTROLS_FILE), controls)?;
        }
        if let Some(plan) = plan {
            files::write(&files::plan_path(&self.directory, plan.summary.id), plan)?;
            self.remove_old_plans();
        }
        Ok(())
    }

    /// One that stays behind does no harm, and goes after the next plan.
    fn remove_old_plans(&self) {
        let ids = files::plan_ids(&self.directory).unwrap_or_default();
        let paths = ids.into_iter().rev().map(|id| files::plan_path(&self.directory, id));
        paths.filter(|path| path.exists()).skip(HISTORY).for_each(|path| _ = fs::remove_file(path));
    }
}

fn read_or_set_aside<T: DeserializeOwned>(
    path: &Path,
    is_sound: impl Fn(&T) -> bool,
    damaged: &mut u64,
) -> Result<Option<T>, StateError> {
    match files::read(path, is_sound) {
        Err(damage @ StateError::Damaged { .. }) => {
            let kept = files::set_aside(path)?;
            tracing::error!("{damage}; set aside as {}", kept.display());
            *damaged += 1;
            Ok(None)
        }
        other => other,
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
