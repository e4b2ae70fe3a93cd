//! The process metrics that Prometheus's client libraries export, under their usual names.

use prometheus::Result;
use rustix::process::{Resource, getrlimit};
use rustix::time::{ClockId, clock_gettime};

use super::Exposition;

pub(super) fn add(page: &Exposition, started_at: f64) -> Result<()> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let field = |name: &str| {
        let value = status.lines().find_map(|line| line.strip_prefix(name))?;
        value.split_whitespace().next()?.parse::<f64>().ok()
    };
    let bytes = |name: &str| field(name).map(|kibibytes| kibibytes * 1024.0);
    let cpu = clock_gettime(ClockId::ProcessCPUTime);
    let open_files = std::fs::read_dir("/proc/self/fd").ok().map(|files| files.count() as f64);
    let most_files = getrlimit(Resource::Nofile).current.map(|limit| limit as f64);

    page.gauge("start_time_seconds", "When the process started, in Unix seconds.", started_at)?;
    page.counter("cpu_seconds_total", "User and system CPU time.", cpu.tv_sec as f64 + cpu.tv_nsec as f64 / 1e9)?;
    page.gauge("resident_memory_bytes", "Resident memory.", bytes("VmRSS:"))?;
    page.gauge("virtual_memory_bytes", "Virtual memory.", bytes("VmSize:"))?;
    page.gauge("threads", "Threads of the process.", field("Threads:"))?;
    page.gauge("open_fds", "Open file descriptors.", open_files)?;
    page.gauge("max_fds", "The limit on open file descriptors.", most_files)
}
