//! Where a lab's commands run and its logs go.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use tempfile::TempDir;

use super::DUMP_FOLDER;

/// It is removed when dropped. If the test has failed, the end of each log is shown first.
pub struct LabFolder(TempDir);

impl LabFolder {
    pub fn new() -> LabFolder {
        let folder = tempfile::Builder::new().prefix("evenkeel-lab-").tempdir().unwrap();
        // FRR reads its configuration as its own user.
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
        fs::create_dir(folder.path().join(DUMP_FOLDER)).unwrap();
        LabFolder(folder)
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }
}

impl Drop for LabFolder {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            return;
        }
        let files = fs::read_dir(self.path()).into_iter().flatten().flatten().map(|entry| entry.path());
        for log in files.filter(|path| path.extension().is_some_and(|extension| extension == "log")) {
            let text = fs::read_to_string(&log).unwrap_or_default();
            let lines: Vec<_> = text.lines().collect();
            eprintln!("--- {}\n{}", log.display(), lines[lines.len().saturating_sub(15)..].join("\n"));
        }
    }
}
