//! A throwaway machine with a real systemd and the package installed. The host is left as it was.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::project_path;
use crate::support::site::{FROM_DUMP, Site};
use crate::support::{Metrics, poll, succeed};

pub const SETTINGS: &str = "/etc/evenkeel/evenkeel.toml";

/// The package that `EVENKEEL_DEB` names, or else one made from the binary under test.
static PACKAGE: LazyLock<PathBuf> = LazyLock::new(|| {
    std::env::var_os("EVENKEEL_DEB").map(PathBuf::from).unwrap_or_else(|| {
        let arguments = [env!("CARGO_BIN_EXE_evenkeel"), env!("CARGO_TARGET_TMPDIR")];
        succeed(Command::new(project_path("etc/debian/build")).args(arguments)).trim().into()
    })
});

/// Joins the cgroup in `$1`, and runs the rest as PID 1 of new namespaces that end with the calling thread.
const LAUNCH: &str = r#"echo $$ > "$1/cgroup.procs"; shift
    exec setpriv --pdeathsig=KILL unshare --pid --fork --kill-child --mount --mount-proc --net --uts --ipc --cgroup "$@""#;

pub struct Machine {
    launcher: Child,
    /// systemd's process id on the host.
    init: Option<Pid>,
    cgroup: TempDir,
    _scratch: TempDir,
}

impl Machine {
    pub fn boot() -> Machine {
        let package = fs::read(&*PACKAGE).unwrap();
        let (cgroup, scratch) = (new_cgroup(), tempfile::tempdir().unwrap());
        let log = scratch.path().join("boot.log");
        let launcher = Command::new("sh")
            .args(["-ec", LAUNCH, "launch"])
            .args([cgroup.path(), &project_path("tests/service/boot.sh"), scratch.path()])
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(File::create(&log).unwrap())
            .spawn()
            .unwrap();
        let mut machine = Machine { launcher, init: None, cgroup, _scratch: scratch };
        let booted = poll(|| {
            assert!(machine.launcher.try_wait().unwrap().is_none(), "{}", fs::read_to_string(&log).unwrap());
            machine.init = Some(machine.find_systemd()?);
            machine.try_run("systemctl is-active systemd-journald").ok()
        });
        booted.expect("systemd did not start");
        machine.write("/root/evenkeel.deb", package);
        machine.run("dpkg --install /root/evenkeel.deb");
        machine
    }

    /// `None` until the launcher's child has left the host's root and become systemd.
    fn find_systemd(&self) -> Option<Pid> {
        let children = fs::read_to_string(self.cgroup.path().join("init.scope/cgroup.procs")).ok()?;
        let is_systemd = |id: &&str| fs::read(format!("/proc/{id}/comm")).is_ok_and(|name| name == b"systemd\n");
        Pid::from_raw(children.lines().find(is_systemd)?.parse().ok()?)
    }

    fn init(&self) -> i32 {
        self.init.unwrap().as_raw_nonzero().get()
    }

    /// Runs a shell script inside as root. Either way, the result is everything that it printed.
    pub fn try_run(&self, script: &str) -> Result<String, String> {
        let mut command = Command::new("nsenter");
        command.env_clear().env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin").env("LANG", "C.UTF-8");
        command.args([&format!("--target={}", self.init()), "--all", "--root", "--wd", "sh", "-ec", script]);
        let output = command.output().unwrap();
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).trim().to_owned();
        if output.status.success() { Ok(text) } else { Err(text) }
    }

    #[track_caller]
    pub fn run(&self, script: &str) -> String {
        self.try_run(script).unwrap_or_else(|output| panic!("{script}:\n{output}"))
    }

    /// Runs the script again and again until it succeeds.
    #[track_caller]
    pub fn wait(&self, script: &str) -> String {
        poll(|| self.try_run(script).ok()).unwrap_or_else(|| self.run(script))
    }

    pub fn write(&self, path: &str, contents: impl AsRef<[u8]>) {
        let path = PathBuf::from(format!("/proc/{}/root{path}", self.init()));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    /// Sets up the tests' four links, with their dump in `dump_folder`. `rest` continues `[planner]`.
    pub fn configure(&self, dump_folder: &str, rest: &str) {
        let site = Site::new(&FROM_DUMP.replace("table", &format!("{dump_folder}/table")), rest);
        let settings = site.read("evenkeel.toml").replace("127.0.0.1:0", "127.0.0.1:9790");
        self.write(SETTINGS, format!("state_dir = '/var/lib/evenkeel'\n{settings}"));
        self.write("/etc/evenkeel/demand.csv", site.read("demand.csv"));
        self.write(&format!("{dump_folder}/table.mrt"), Site::dump(|_, _| true));
    }

    /// Adds lines to the unit's `[Service]` section.
    pub fn override_service(&self, lines: &str) {
        self.write("/etc/systemd/system/evenkeel.service.d/override.conf", format!("[Service]\n{lines}\n"));
        self.run("systemctl daemon-reload");
    }

    pub fn property(&self, name: &str) -> String {
        self.run(&format!("systemctl show evenkeel --value --property {name}"))
    }

    #[track_caller]
    pub fn wait_property(&self, name: &str, holds: impl Fn(&str) -> bool) {
        let value = poll(|| Some(self.property(name)).filter(|value| holds(value)));
        assert!(value.is_some(), "{name} is still {}", self.property(name));
    }

    #[track_caller]
    pub fn wait_metric(&self, name: &str, labels: &[(&str, &str)], holds: impl Fn(f64) -> bool) {
        let scrape = || self.try_run("curl --silent --fail http://127.0.0.1:9790/metrics").ok().map(Metrics);
        let value = poll(|| scrape()?.sum(name, labels).filter(|&value| holds(value)));
        assert!(value.is_some(), "gave up waiting for {name} {labels:?}");
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        if std::thread::panicking() && self.init.is_some() {
            eprintln!("{}", self.try_run("journalctl --lines 60").unwrap_or_else(|error| error));
        }
        // The end of PID 1 ends everything inside, and then the launcher.
        let _ = kill_process(self.init.unwrap_or(Pid::from_child(&self.launcher)), Signal::KILL);
        let _ = self.launcher.wait();
        poll(|| remove_cgroup(self.cgroup.path()).ok());
    }
}

/// A new cgroup below this process's own.
fn new_cgroup() -> TempDir {
    let mount = succeed(Command::new("findmnt").args(["--types=cgroup2", "--first-only", "-no", "TARGET"]));
    let memberships = fs::read_to_string("/proc/self/cgroup").unwrap();
    let own = memberships.lines().find_map(|line| line.strip_prefix("0::")).unwrap();
    TempDir::with_prefix_in("evenkeel-test-", format!("{}{own}", mount.trim())).expect("this test needs root")
}

fn remove_cgroup(path: &Path) -> std::io::Result<()> {
    for entry in fs::read_dir(path)?.flatten().filter(|entry| entry.path().is_dir()) {
        remove_cgroup(&entry.path())?;
    }
    fs::remove_dir(path)
}
