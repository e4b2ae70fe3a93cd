//! Running the operator's commands: no shell, bounded time, bounded output, and nothing left behind on a timeout.

use std::fs::File;
use std::io::{self, Seek, Write};
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use rustix::fs::{MemfdFlags, memfd_create};
use rustix::process::{Pid, Signal, kill_process_group};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::process::Command;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::settings::{CommandLine, PolicySettings};
use crate::text::printable;

/// Enough for the running configuration of a very large router.
const MAX_OUTPUT_BYTES: usize = 64 << 20;
const MAX_ERROR_BYTES: usize = 16 << 10;
/// How much of each stream a failure quotes.
const QUOTED_BYTES: usize = 400;
/// Between SIGTERM, which `sudo` can pass on, and SIGKILL, which it cannot.
const KILL_GRACE: Duration = Duration::from_millis(300);
/// A command may leave a background process that holds its output open, as `ssh` does for a shared connection.
const DRAIN_GRACE: Duration = Duration::from_secs(1);

/// Once the daemon is stopping: the time by which every command must have ended.
pub type Stopping = watch::Receiver<Option<Instant>>;

/// Runs one target's commands.
pub struct Runner<'a> {
    pub policy: &'a PolicySettings,
    pub stopping: &'a Stopping,
}

impl Runner<'_> {
    /// Runs `line` with `file` as its `{path}` and its standard input, and returns its standard output.
    pub async fn run(&self, line: &CommandLine, file: Option<&Path>) -> Result<String, String> {
        let input = file.map_or(Ok(Stdio::null()), |file| File::open(file).map(Stdio::from));
        self.run_with(line, file.unwrap_or(&self.policy.path), input).await
    }

    /// Runs `line` with `text` as its standard input, and returns its standard output.
    pub async fn converse(&self, line: &CommandLine, text: &str) -> Result<String, String> {
        self.run_with(line, &self.policy.path, in_memory(text).map(Stdio::from)).await
    }

    async fn run_with(&self, line: &CommandLine, path: &Path, input: io::Result<Stdio>) -> Result<String, String> {
        let name = printable(&line.program);
        let spawned = input.and_then(|input| self.command(line, path).stdin(input).spawn());
        let mut child = spawned.map_err(|error| format!("cannot run `{name}`: {error}"))?;
        let mut group = ProcessGroup(child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)));
        let (mut output, mut errors) = (Vec::new(), Vec::new());
        let (stdout, stderr) = (child.stdout.take(), child.stderr.take());
        let fault = {
            let mut reading = std::pin::pin!(async {
                tokio::join!(keep(stdout, &mut output, MAX_OUTPUT_BYTES), keep(stderr, &mut errors, MAX_ERROR_BYTES))
            });
            let mut ending = std::pin::pin!(async {
                let reason = tokio::select! {
                    status = child.wait() => {
                        group.release();
                        return match status {
                            Ok(status) => (!status.success()).then(|| format!("failed ({status})")),
                            Err(error) => Some(format!("was lost: {error}")),
                        };
                    }
                    reason = self.out_of_time() => reason,
                };
                group.signal(Signal::TERM);
                sleep(KILL_GRACE).await;
                drop(group);
                let _ = timeout(KILL_GRACE, child.wait()).await;
                Some(reason)
            });
            tokio::select! {
                fault = &mut ending => {
                    let _ = timeout(DRAIN_GRACE, reading).await;
                    fault
                }
                _ = &mut reading => ending.await,
            }
        };
        let too_long = || format!("printed more than {} MiB", MAX_OUTPUT_BYTES >> 20);
        match fault.or_else(|| (output.len() > MAX_OUTPUT_BYTES).then(too_long)) {
            Some(fault) => Err(format!("`{name}` {fault}{}{}", quote(&errors), quote(&output))),
            None => Ok(String::from_utf8_lossy(&output).into_owned()),
        }
    }

    fn command(&self, line: &CommandLine, path: &Path) -> Command {
        let directory = &self.policy.directory;
        let program = if line.program.contains('/') { directory.join(&line.program) } else { (&line.program).into() };
        let path = path.to_string_lossy();
        let mut command = Command::new(program);
        command
            .args(line.arguments.iter().map(|argument| argument.replace("{path}", &path)))
            .current_dir(directory)
            .env_remove("NOTIFY_SOCKET")
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .process_group(0);
        command
    }

    async fn out_of_time(&self) -> String {
        let shutdown = async {
            let deadline = self.stopping.clone().wait_for(Option::is_some).await.ok().and_then(|deadline| *deadline);
            sleep_until(deadline.unwrap_or_else(Instant::now)).await;
        };
        match timeout(self.policy.timeout, shutdown).await {
            Ok(()) => "was ended because evenkeel is stopping".to_owned(),
            Err(_) => format!("timed out after {}", humantime::format_duration(self.policy.timeout)),
        }
    }
}

/// A file that needs no disk, ready to be read.
fn in_memory(text: &str) -> io::Result<File> {
    let mut file = File::from(memfd_create("input", MemfdFlags::CLOEXEC)?);
    file.write_all(text.as_bytes())?;
    file.rewind()?;
    Ok(file)
}

/// The process group of a command that has not ended. Dropping it kills the group.
struct ProcessGroup(Option<Pid>);

impl ProcessGroup {
    /// Spares whatever a command that ended by itself has left running.
    fn release(&mut self) {
        self.0 = None;
    }

    fn signal(&self, signal: Signal) {
        if let Some(leader) = self.0 {
            let _ = kill_process_group(leader, signal);
        }
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        self.signal(Signal::KILL);
    }
}

/// Keeps up to one byte more than `limit`, and reads on so that the writer never blocks.
async fn keep(stream: Option<impl AsyncRead + Unpin>, kept: &mut Vec<u8>, limit: usize) {
    if let Some(mut stream) = stream {
        let _ = (&mut stream).take(limit as u64 + 1).read_to_end(kept).await;
        let _ = tokio::io::copy(&mut stream, &mut tokio::io::sink()).await;
    }
}

/// The start of a stream as part of a one-line message.
pub fn quote(stream: &[u8]) -> String {
    let head = String::from_utf8_lossy(&stream[..stream.len().min(QUOTED_BYTES)]);
    let lines: Vec<_> = head.lines().map(str::trim).filter(|line| !line.is_empty()).map(printable).collect();
    let more = if stream.len() > QUOTED_BYTES { "…" } else { "" };
    if lines.is_empty() { String::new() } else { format!(": {}{more}", lines.join(" | ")) }
}
