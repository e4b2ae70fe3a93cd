//! A running `evenkeel run` or `evenkeel demo`.

use std::net::SocketAddr;
use std::process::{Child, Command, ExitStatus};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use super::{Metrics, PATIENCE, poll};

/// Dropping it is `kill -9`.
pub struct Running {
    child: Child,
    output: NamedTempFile,
    pub url: String,
}

impl Running {
    /// Starts the command and waits until it listens for HTTP, which its settings should put on port 0.
    pub fn start(command: &mut Command) -> Running {
        let mut running = Running::spawn(command);
        running.url = format!("http://{}", running.address("http.listen"));
        running
    }

    /// Starts the command and waits for nothing.
    pub fn spawn(command: &mut Command) -> Running {
        let output = NamedTempFile::new().unwrap();
        let file = || output.as_file().try_clone().unwrap();
        let child = command.stdout(file()).stderr(file()).spawn().unwrap();
        Running { child, output, url: String::new() }
    }

    /// Standard output and the log so far.
    pub fn output(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.output.path()).unwrap()).into_owned()
    }

    /// Where the listener with this settings key was last opened.
    pub fn address(&self, setting: &str) -> SocketAddr {
        let marker = format!("setting=\"{setting}\" address=");
        self.wait(setting, || self.output().rsplit_once(&marker)?.1.split_once('\n')?.0.parse().ok())
    }

    /// Polls until `probe` gives a value, and shows the log if it never does.
    #[track_caller]
    pub fn wait<T>(&self, what: &str, probe: impl FnMut() -> Option<T>) -> T {
        poll(probe).unwrap_or_else(|| panic!("gave up waiting for {what}; the output is:\n{}", self.output()))
    }

    /// The status and body of a GET.
    pub fn get(&self, path: &str) -> (u16, String) {
        fetch(&format!("{}{path}", self.url)).unwrap_or_else(|error| panic!("{path}: {error}\n{}", self.output()))
    }

    pub fn metrics(&self) -> Metrics {
        Metrics(self.get("/metrics").1)
    }

    pub fn wait_ready(&self) -> Metrics {
        self.wait("readiness", || (self.get("/readyz").0 == 200).then(|| self.metrics()))
    }

    /// Waits for a scrape in which the sum of these series satisfies `holds`.
    #[track_caller]
    pub fn wait_metric(&self, name: &str, labels: &[(&str, &str)], holds: impl Fn(f64) -> bool) -> Metrics {
        self.wait(&format!("{name} {labels:?}"), || {
            Some(self.metrics()).filter(|metrics| metrics.sum(name, labels).is_some_and(&holds))
        })
    }

    /// Waits until `count` more cycles have ended.
    pub fn wait_cycles(&self, count: u32) -> Metrics {
        let before = self.metrics().get("evenkeel_cycles_total", &[]);
        self.wait_metric("evenkeel_cycles_total", &[], |cycles| cycles >= before + f64::from(count))
    }

    #[track_caller]
    pub fn wait_output(&self, text: &str) {
        self.wait(text, || self.output().contains(text).then_some(()));
    }

    /// The most resident memory so far, in bytes.
    pub fn peak_memory(&self) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse::<f64>().unwrap() * 1024.0
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// SIGTERM, and the exit status.
    pub fn stop(mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        poll(|| self.child.try_wait().unwrap()).expect("the daemon did not stop")
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub fn fetch(url: &str) -> Result<(u16, String), ureq::Error> {
    let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).timeout_global(Some(PATIENCE));
    let mut response = config.build().new_agent().get(url).call()?;
    Ok((response.status().as_u16(), response.body_mut().with_config().read_to_string()?))
}
