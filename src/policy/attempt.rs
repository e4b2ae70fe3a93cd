//! One try at putting a publication in force: render, write, check, apply, and undo on failure.

use std::io;
use std::sync::Arc;

use super::Publication;
use super::birdc::{BirdHistory, Birdc};
use super::command::{Runner, Stopping, quote};
use super::file::{PolicyFile, receipt};
use super::formats::{frr, openbgpd};
use super::target::Target;
use crate::settings::{CommandLine, PolicyFormat};

/// The step at which an attempt failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Render,
    Write,
    Check,
    Apply,
}

impl Stage {
    pub const ALL: [Stage; 4] = [Stage::Render, Stage::Write, Stage::Check, Stage::Apply];

    pub fn name(self) -> &'static str {
        ["render", "write", "check", "apply"][self as usize]
    }

    fn failed(self, message: String) -> PublishFailure {
        PublishFailure { stage: self, message }
    }
}

#[derive(Debug)]
pub struct PublishFailure {
    pub stage: Stage,
    pub message: String,
}

/// Keeps disk work and rendering off the async threads.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, PublishFailure> + Send + 'static,
) -> Result<T, PublishFailure> {
    tokio::task::spawn_blocking(work).await.map_err(|error| Stage::Write.failed(error.to_string()))?
}

/// Takes back a file that a crash, or a failed undo, left on trial.
pub async fn recover(target: &Target) -> Result<(), PublishFailure> {
    let path = target.settings.path.clone();
    blocking(move || {
        if PolicyFile::new(&path).undo().map_err(disk_failure)? {
            tracing::warn!(path = %path.display(), "a publication was cut off; the previous file is back");
        }
        Ok(())
    })
    .await
}

fn disk_failure(error: io::Error) -> PublishFailure {
    Stage::Write.failed(error.to_string())
}

/// A publication rendered for one target, and how far the target is from it.
pub struct Attempt {
    target: Arc<Target>,
    file: PolicyFile,
    contents: Arc<[u8]>,
    receipt: String,
    is_written: bool,
    has_receipt: bool,
}

impl Attempt {
    pub async fn prepare(target: Arc<Target>, publication: Publication) -> Result<Attempt, PublishFailure> {
        recover(&target).await?;
        blocking(move || {
            let file = PolicyFile::new(&target.settings.path);
            let published = file.read().map_err(disk_failure)?;
            let contents = target.render(&publication, published.as_deref());
            let contents = contents.map_err(|message| Stage::Render.failed(message))?;
            let receipt = receipt(&target.settings, &contents);
            let (is_written, has_receipt) = (published.as_ref() == Some(&contents), file.has_receipt(&receipt));
            Ok(Attempt { target, file, contents: contents.into(), receipt, is_written, has_receipt })
        })
        .await
    }

    fn has_commands(&self) -> bool {
        self.target.settings.check.is_some() || self.target.settings.apply.is_some()
    }

    /// Whether the file is in place and has been through its commands.
    pub fn is_done(&self) -> bool {
        self.is_written && (self.has_receipt || !self.has_commands())
    }

    /// Whether the router, where it can be asked, has lost or changed any of the policy.
    pub async fn has_drifted(&self, stopping: &Stopping) -> Result<bool, PublishFailure> {
        let Some(show) = &self.target.settings.show else { return Ok(false) };
        let runner = Runner { policy: &self.target.settings, stopping };
        let drifted = !self.changes(&runner, show).await?.is_empty();
        if drifted {
            self.on_disk(|file| file.remove_receipt()).await?;
        }
        Ok(drifted)
    }

    pub async fn publish(&self, stopping: &Stopping, bird: &mut BirdHistory) -> Result<(), PublishFailure> {
        if !self.has_commands() {
            let contents = self.contents.clone();
            return self.on_disk(move |file| file.write(&contents).and_then(|()| file.remove_receipt())).await;
        }
        if let Err(mut failure) = self.trial(&Runner { policy: &self.target.settings, stopping }, bird).await {
            if let Err(undoing) = self.on_disk(|file| file.undo()).await {
                failure.message += &format!("; the previous file could not be restored: {}", undoing.message);
            }
            return Err(failure);
        }
        let receipt = self.receipt.clone();
        self.on_disk(move |file| file.commit().and_then(|()| file.write_receipt(&receipt))).await
    }

    async fn trial(&self, runner: &Runner<'_>, bird: &mut BirdHistory) -> Result<(), PublishFailure> {
        let policy = &self.target.settings;
        if !self.is_written {
            let contents = self.contents.clone();
            self.on_disk(move |file| file.write_on_trial(&contents)).await?;
        }
        if let Some(check) = &policy.check {
            runner.run(check, Some(&policy.path)).await.map_err(|message| Stage::Check.failed(message))?;
        }
        let Some(apply) = &policy.apply else { return Ok(()) };
        let birdc = Birdc::recognise(apply);
        let keep_down = match &birdc {
            Some(birdc) => birdc.protocols_to_keep_down(runner, bird).await.map_err(|why| Stage::Check.failed(why))?,
            None => Vec::new(),
        };
        // From here until it succeeds, the router may hold either policy.
        self.on_disk(|file| file.remove_receipt()).await?;
        if let Some(birdc) = birdc.filter(|_| !keep_down.is_empty()) {
            return birdc.configure_keeping_down(runner, &keep_down).await.map_err(|why| Stage::Apply.failed(why));
        }
        if let Some(show) = &policy.show {
            return self.apply_difference(runner, show, apply).await;
        }
        let reply = runner.run(apply, Some(&policy.path)).await.map_err(|message| Stage::Apply.failed(message))?;
        if policy.format == PolicyFormat::Openbgpd && openbgpd::REFUSALS.iter().any(|words| reply.contains(words)) {
            return Err(Stage::Apply.failed(format!("the router refused it{}", quote(reply.as_bytes()))));
        }
        Ok(())
    }

    async fn apply_difference(
        &self,
        runner: &Runner<'_>,
        show: &CommandLine,
        apply: &CommandLine,
    ) -> Result<(), PublishFailure> {
        let changes = self.changes(runner, show).await?;
        if changes.is_empty() {
            return Ok(());
        }
        let path = self.on_disk(move |file| file.write_changes(&changes)).await?;
        runner.run(apply, Some(&path)).await.map_err(|message| Stage::Apply.failed(message))?;
        let left = self.changes(runner, show).await?;
        match left.lines().count() {
            0 => Ok(()),
            lines => {
                Err(Stage::Apply.failed(format!("the router lacks {lines} of the changes{}", quote(left.as_bytes()))))
            }
        }
    }

    async fn changes(&self, runner: &Runner<'_>, show: &CommandLine) -> Result<String, PublishFailure> {
        let running = runner.run(show, None).await.map_err(|message| Stage::Apply.failed(message))?;
        // A difference from half a configuration would not be safe at every line.
        if !running.lines().any(|line| line.trim_end() == "end") {
            let message = format!("`show` did not print a configuration up to its `end`{}", quote(running.as_bytes()));
            return Err(Stage::Apply.failed(message));
        }
        let contents = self.contents.clone();
        blocking(move || Ok(frr::difference(&running, &String::from_utf8_lossy(&contents)))).await
    }

    async fn on_disk<T: Send + 'static>(
        &self,
        work: impl FnOnce(PolicyFile) -> io::Result<T> + Send + 'static,
    ) -> Result<T, PublishFailure> {
        let file = self.file.clone();
        blocking(move || work(file).map_err(disk_failure)).await
    }
}
