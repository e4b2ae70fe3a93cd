//! The programs under test, and what they cost.

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use evenkeel::internals::routes::encode::Speaker;
use ipnet::IpNet;
use tempfile::TempDir;

use crate::wait::poll_for;

pub const EVENKEEL: &str = env!("CARGO_BIN_EXE_evenkeel");
/// The kernel reports CPU time in hundredths of a second.
const TICKS: f64 = 100.0;

pub fn free_address() -> SocketAddr {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
}

pub fn wait_for<T>(mut probe: impl FnMut() -> Option<T>) -> T {
    poll_for(Duration::from_secs(600), || probe().ok_or("gave up waiting")).unwrap()
}

/// Killed when dropped.
pub struct Process(Child);

impl Process {
    pub fn start(command: &mut Command) -> Process {
        let child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        Process(child.unwrap_or_else(|error| panic!("{command:?}: {error}")))
    }

    /// The fields of /proc/PID/stat that follow the name.
    fn stat(&self) -> Vec<String> {
        let text = fs::read_to_string(format!("/proc/{}/stat", self.0.id())).unwrap();
        text.rsplit_once(") ").unwrap().1.split(' ').map(str::to_owned).collect()
    }

    pub fn cpu_seconds(&self) -> f64 {
        self.stat()[11..13].iter().map(|ticks| ticks.parse::<f64>().unwrap() / TICKS).sum()
    }

    /// Waits for it to succeed, and gives its CPU seconds.
    pub fn finish(mut self) -> f64 {
        wait_for(|| (self.stat()[0] == "Z").then_some(()));
        let seconds = self.cpu_seconds();
        assert!(self.0.wait().unwrap().success());
        seconds
    }

    /// In bytes: `VmRSS` for now, `VmHWM` for the peak.
    pub fn memory(&self, field: &str) -> f64 {
        let text = fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap();
        let line = text.lines().find(|line| line.starts_with(field)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() * 1024.0
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

/// `evenkeel run`, waiting for BMP.
pub struct Daemon {
    pub process: Process,
    pub bmp: SocketAddr,
    http: SocketAddr,
    _folder: TempDir,
}

impl Daemon {
    /// Its demand is Zipf over `prefixes`.
    pub fn start(links: &[Vec<Speaker>], prefixes: impl Iterator<Item = IpNet>, interval: &str) -> Daemon {
        Daemon::start_in(tempfile::tempdir().unwrap(), links, prefixes, interval)
    }

    /// The same, in a folder that may hold state already.
    pub fn start_in(
        folder: TempDir,
        links: &[Vec<Speaker>],
        prefixes: impl Iterator<Item = IpNet>,
        interval: &str,
    ) -> Daemon {
        let (bmp, http) = (free_address(), free_address());
        let rows: String =
            prefixes.zip(10..).map(|(prefix, rank)| format!("{prefix},{}\n", 20_000_000_000u64 / rank)).collect();
        fs::write(folder.path().join("demand.csv"), format!("prefix,bps\n{rows}")).unwrap();
        let mut settings = format!(
            "http.listen = '{http}'\nroutes.bmp_listen = '{bmp}'\ndemand.files = 'demand.csv'\nplanner.interval = '{interval}'\n"
        );
        for (number, neighbors) in links.iter().enumerate() {
            let addresses: Vec<_> = neighbors.iter().map(|neighbor| neighbor.address.to_string()).collect();
            settings += &format!("[[links]]\nname = 'l{number}'\ncapacity = '100G'\nneighbors = {addresses:?}\n");
        }
        fs::write(folder.path().join("evenkeel.toml"), settings).unwrap();
        let process =
            Process::start(Command::new(EVENKEEL).args(["run", "--config", "evenkeel.toml"]).current_dir(&folder));
        wait_for(|| TcpStream::connect(http).and(TcpStream::connect(bmp)).ok());
        Daemon { process, bmp, http, _folder: folder }
    }

    pub fn scrape(&self) -> String {
        let (mut stream, mut text) = (TcpStream::connect(self.http).unwrap(), String::new());
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut text).unwrap();
        text
    }

    /// The sum of a metric's series.
    pub fn metric(&self, name: &str) -> usize {
        let value = |line: &str| {
            let rest =
                line.strip_prefix("evenkeel_")?.strip_prefix(name).filter(|rest| rest.starts_with([' ', '{']))?;
            rest.rsplit_once(' ')?.1.parse::<usize>().ok()
        };
        self.scrape().lines().filter_map(value).sum()
    }

    /// The CPU seconds from now to the end of the next cycle.
    pub fn cpu_seconds_of_a_cycle(&self) -> f64 {
        let (before, cycles) = (self.process.cpu_seconds(), self.metric("cycles_total"));
        self.wait_until("cycles_total", |now| now > cycles);
        self.process.cpu_seconds() - before
    }

    pub fn wait_until(&self, metric: &str, holds: impl Fn(usize) -> bool) {
        wait_for(|| holds(self.metric(metric)).then_some(()));
    }
}
