//! Network namespaces, and processes in them that end with the test.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

/// A child process, killed when dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A network of its own, and a `/run` of its own so that routers and their clients meet at their usual sockets.
pub struct Namespace {
    /// Keeps the namespace alive until its standard input closes.
    holder: Process,
    folder: PathBuf,
}

const PREPARE: &str = "
    mkdir -p /var/tmp/frr
    mount -t tmpfs lab /var/tmp/frr
    mount -t tmpfs lab /run
    mkdir -m 777 /run/frr
    mkdir /run/bird /run/openbgpd
    ip link set lo up
    for scope in all default; do
        echo 0 > /proc/sys/net/ipv6/conf/$scope/accept_dad
        echo 1 > /proc/sys/net/ipv6/conf/$scope/keep_addr_on_down
    done
    echo ready
    exec cat";

impl Namespace {
    pub fn new(folder: &Path) -> Namespace {
        let mut command = Command::new("unshare");
        command.args(["--net", "--mount", "sh", "-ec", PREPARE]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut holder = Process(command.spawn().expect("the lab needs `unshare`"));
        let mut line = String::new();
        BufReader::new(holder.0.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        assert_eq!(line, "ready\n", "cannot make a network namespace; the lab needs root and iproute2");
        Namespace { holder, folder: folder.to_owned() }
    }

    /// The words that run a command inside, in the lab's folder, as the same process. It dies with the thread that
    /// started it.
    pub fn entrance(&self) -> Vec<String> {
        let (holder, folder) = (self.holder.0.id(), self.folder.display());
        let enter = ["nsenter".into(), format!("--target={holder}"), format!("--wdns={folder}")];
        enter.into_iter().chain(["--net", "--mount", "setpriv", "--pdeathsig=KILL"].map(String::from)).collect()
    }

    pub fn command(&self, words: &[&str]) -> Command {
        let entrance = self.entrance();
        let mut command = Command::new(&entrance[0]);
        command.args(&entrance[1..]).args(words).stdin(Stdio::null());
        command
    }

    /// Runs a command to its end, and returns its standard output, or everything that it printed if it failed.
    pub fn try_run(&self, words: &[&str]) -> Result<String, String> {
        let output = self.command(words).output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        if output.status.success() {
            Ok(stdout)
        } else {
            Err(format!("{words:?}: {}: {stderr}{stdout}", output.status))
        }
    }

    pub fn run(&self, words: &[&str]) -> String {
        self.try_run(words).unwrap_or_else(|error| panic!("{error}"))
    }

    pub fn script(&self, script: &str) -> String {
        self.run(&["sh", "-ec", script])
    }

    /// Starts a program, with its output added to `NAME.log`, whose end is shown if the test fails.
    pub fn spawn(&self, name: &str, words: &[&str]) -> Process {
        let log = File::options().create(true).append(true).open(self.folder.join(format!("{name}.log"))).unwrap();
        Process(self.command(words).stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap())
    }

    /// Like [`Namespace::spawn`], for a program that forks or changes its user: all of it dies with the [`Process`].
    pub fn spawn_tree(&self, name: &str, words: &[&str]) -> Process {
        self.script(&format!("command -v {0} || {{ echo the lab needs {0}; exit 1; }}", words[0]));
        let init = ["unshare", "--pid", "--kill-child", "sh", "-c", "\"$@\"; exit", "init"];
        self.spawn(name, &[&init, words].concat())
    }

    /// The bytes that an interface has sent.
    pub fn bytes_sent(&self, interface: &str) -> u64 {
        let table = std::fs::read_to_string(format!("/proc/{}/net/dev", self.holder.0.id())).unwrap();
        let row = table.lines().find_map(|line| line.trim_start().strip_prefix(interface)?.strip_prefix(':'));
        // Eight columns of what it received come first.
        row.unwrap().split_whitespace().nth(8).unwrap().parse().unwrap()
    }

    /// Joins our `interface`, at address 1 of the numbered subnet, to `other`'s `eth0`, at address 2.
    pub fn connect(&self, interface: &str, other: &Namespace, subnet: usize) {
        self.script(&format!("ip link add {interface} type veth peer name eth0 netns {}", other.holder.0.id()));
        for (side, interface, host) in [(self, interface, 1), (other, "eth0", 2)] {
            side.script(&format!(
                "ip address add 10.0.{subnet}.{host}/24 dev {interface}
                 ip address add fd00:{subnet}::{host}/64 dev {interface}
                 ip link set {interface} up"
            ));
        }
    }
}
