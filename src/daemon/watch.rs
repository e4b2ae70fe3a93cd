//! A thread that loads a set of files, and loads them again once a change to them is complete.
//!
//! Notifications only say when to look. What decides is whether the matching files' identities, sizes or times have
//! changed, so renames into place, swapped links and lost notifications all work the same way.

use std::collections::{BTreeSet, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{EventKind, RecursiveMode, Watcher};

use crate::sources::Matches;

/// How long the files must stay unchanged before they are read.
const QUIET: Duration = Duration::from_millis(250);
/// A file that is always being appended to is read this often anyway.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// For file systems that send no notifications, and directories that do not exist yet.
const POLL: Duration = Duration::from_secs(2);

enum WatchMessage {
    Patterns { patterns: Vec<PathBuf>, generation: u64 },
    Notified(notify::Event),
    Stop,
}

/// The handle of a watching thread, which ends when this is dropped.
pub struct FileWatch(Sender<WatchMessage>);

impl FileWatch {
    /// `load` gets what the patterns match, and their generation.
    pub fn start(load: impl FnMut(Matches, u64) + Send + 'static) -> std::io::Result<FileWatch> {
        let (sender, inbox) = mpsc::channel();
        let notifications = sender.clone();
        let notifier = notify::recommended_watcher(move |event: notify::Result<notify::Event>| {
            let is_read =
                |kind| matches!(kind, EventKind::Access(access) if access != AccessKind::Close(AccessMode::Write));
            if let Some(event) = event.ok().filter(|event| !is_read(event.kind)) {
                let _ = notifications.send(WatchMessage::Notified(event));
            }
        });
        let notifier = notifier.inspect_err(|error| tracing::warn!("no file notifications, so polling: {error}")).ok();
        let watching = Watching {
            inbox,
            notifier,
            patterns: Vec::new(),
            generation: None,
            directories: BTreeSet::new(),
            being_written: HashSet::new(),
        };
        std::thread::Builder::new().name("watch".into()).spawn(move || watching.run(load))?;
        Ok(FileWatch(sender))
    }

    /// Loads these patterns now, changed or not, and watches them from here on.
    pub fn watch(&self, patterns: &[PathBuf], generation: u64) {
        let _ = self.0.send(WatchMessage::Patterns { patterns: patterns.to_vec(), generation });
    }
}

impl Drop for FileWatch {
    fn drop(&mut self) {
        let _ = self.0.send(WatchMessage::Stop);
    }
}

#[derive(Clone, PartialEq)]
struct Fingerprint {
    matches: Matches,
    /// Each file's inode, size and time of change.
    identities: Vec<Option<[i64; 4]>>,
}

struct Watching {
    inbox: Receiver<WatchMessage>,
    notifier: Option<notify::RecommendedWatcher>,
    patterns: Vec<PathBuf>,
    generation: Option<u64>,
    directories: BTreeSet<PathBuf>,
    /// Files that were written to and not yet closed.
    being_written: HashSet<PathBuf>,
}

impl Watching {
    fn run(mut self, mut load: impl FnMut(Matches, u64)) -> Option<()> {
        let mut loaded = None;
        loop {
            self.receive(POLL)?;
            let mut seen = self.look();
            let started = Instant::now();
            while loaded.as_ref().is_some_and(|(before, _)| *before != seen) && started.elapsed() < LONGEST_WAIT {
                self.pause(QUIET)?;
                let earlier = std::mem::replace(&mut seen, self.look());
                if earlier == seen && !seen.matches.files.iter().any(|path| self.being_written.contains(path)) {
                    break;
                }
            }
            self.being_written.clear();
            let Some(generation) = self.generation else { continue };
            let current = Some((seen.clone(), generation));
            if loaded != current {
                load(seen.matches, generation);
                loaded = current;
            }
            // A busy neighbour in the directory, such as a log, must not keep this thread spinning.
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    /// Waits up to `patience` for a message, then takes all that are there. `None` means stop.
    fn receive(&mut self, mut patience: Duration) -> Option<()> {
        loop {
            match self.inbox.recv_timeout(std::mem::take(&mut patience)) {
                Ok(WatchMessage::Patterns { patterns, generation }) => {
                    (self.patterns, self.generation) = (patterns, Some(generation));
                }
                Ok(WatchMessage::Notified(event)) => self.note(event),
                Err(RecvTimeoutError::Timeout) => return Some(()),
                Ok(WatchMessage::Stop) | Err(RecvTimeoutError::Disconnected) => return None,
            }
        }
    }

    fn pause(&mut self, length: Duration) -> Option<()> {
        std::thread::sleep(length);
        self.receive(Duration::ZERO)
    }

    fn note(&mut self, event: notify::Event) {
        for path in event.paths {
            match event.kind {
                EventKind::Modify(ModifyKind::Data(_)) => self.being_written.insert(path),
                EventKind::Modify(ModifyKind::Metadata(_)) => false,
                _ => self.being_written.remove(&path),
            };
        }
    }

    fn look(&mut self) -> Fingerprint {
        let matches = Matches::of(&self.patterns);
        let parents = self.patterns.iter().chain(&matches.files).filter_map(|path| path.parent());
        let directories: BTreeSet<PathBuf> = parents.filter(|parent| parent.is_dir()).map(Path::to_owned).collect();
        if let Some(notifier) = &mut self.notifier {
            // Polling covers a directory that cannot be watched.
            self.directories.difference(&directories).for_each(|gone| drop(notifier.unwatch(gone)));
            directories
                .difference(&self.directories)
                .for_each(|new| drop(notifier.watch(new, RecursiveMode::NonRecursive)));
        }
        self.directories = directories;
        let identity =
            |file: std::fs::Metadata| [file.ino() as i64, file.size() as i64, file.ctime(), file.ctime_nsec()];
        let identities = matches.files.iter().map(|path| path.metadata().ok().map(identity)).collect();
        Fingerprint { matches, identities }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_file_is_read_whole_after_each_kind_of_change() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("later/demand.csv");
        let (sender, loads) = mpsc::channel();
        let watch = FileWatch::start(move |matches, _| {
            let _ = sender.send(matches.whole().ok().and_then(|files| std::fs::read_to_string(&files[0]).ok()));
        });
        let watch = watch.unwrap();
        let next = || loads.recv_timeout(Duration::from_secs(60)).unwrap();
        watch.watch(std::slice::from_ref(&file), 0);
        assert_eq!(next(), None);

        for text in ["in a new directory", "renamed into place", "and again"] {
            crate::durable::replace(&file, text.as_bytes()).unwrap();
            assert_eq!(next().as_deref(), Some(text));
        }

        let mut slow_writer = std::fs::File::create(&file).unwrap();
        slow_writer.write_all(b"first half, ").unwrap();
        std::thread::sleep(QUIET * 4);
        slow_writer.write_all(b"second half").unwrap();
        drop(slow_writer);
        assert_eq!(next().as_deref(), Some("first half, second half"));

        std::fs::remove_file(&file).unwrap();
        assert_eq!(next(), None);
    }
}
