//! Beside pmacct's BMP collector, and beside bgpdump.

use std::fs;
use std::io::Write;
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use evenkeel::internals::routes::encode::{Speaker, initiation, table_dump};
use fastrand::Rng;
use ipnet::IpNet;

use crate::process::{Daemon, EVENKEEL, Process, free_address, wait_for};
use crate::tables::{announce, end_of_rib, neighbor, peer_up, route};

const PREFIXES: usize = 500_000;
const ROUTES: usize = 4 * PREFIXES;

/// One BMP stream of four tables.
pub struct SmallCase<'a> {
    neighbors: [Speaker; 4],
    prefixes: &'a [IpNet],
    tables: Vec<u8>,
    ends: Vec<u8>,
}

/// For each route.
pub struct Cost {
    pub seconds: f64,
    /// The whole process, as resident.
    pub bytes: f64,
}

impl Cost {
    pub fn so_far(process: &Process, routes: usize) -> Cost {
        Cost { seconds: process.cpu_seconds() / routes as f64, bytes: process.memory("VmRSS") / routes as f64 }
    }
}

impl SmallCase<'_> {
    pub fn new(prefixes: &[IpNet]) -> SmallCase<'_> {
        let (neighbors, prefixes, mut rng) = ([0, 1, 2, 3].map(neighbor), &prefixes[..PREFIXES], Rng::with_seed(1));
        let mut tables = [initiation("edge"), neighbors.map(|from| peer_up(&from, 1)).concat()].concat();
        neighbors.iter().for_each(|from| announce(from, prefixes, &mut rng, &mut tables));
        SmallCase { neighbors, prefixes, tables, ends: neighbors.map(|from| end_of_rib(&from)).concat() }
    }

    /// Once the tables are held, and once there is a plan for 10,000 prefixes too.
    pub fn through_evenkeel(&self) -> [Cost; 2] {
        let daemon =
            Daemon::start(&self.neighbors.map(|from| vec![from]), self.prefixes.iter().copied().step_by(50), "1h");
        let mut stream = TcpStream::connect(daemon.bmp).unwrap();
        stream.write_all(&self.tables).unwrap();
        daemon.wait_until("routes", |routes| routes == ROUTES);
        let loaded = Cost::so_far(&daemon.process, ROUTES);
        stream.write_all(&self.ends).unwrap();
        daemon.wait_until("steered_prefixes", |steered| steered > 0);
        [loaded, Cost::so_far(&daemon.process, ROUTES)]
    }

    /// It keeps its table only if it is to dump it, here once a day.
    fn through_pmbmpd(&self) -> Cost {
        let (folder, address) = (tempfile::tempdir().unwrap(), free_address());
        let port = address.port();
        let keys = format!(
            "bmp_daemon_ip: 127.0.0.1\nbmp_daemon_port: {port}\nbmp_dump_file: dump\nbmp_dump_refresh_time: 86400\n"
        );
        fs::write(folder.path().join("pmbmpd.conf"), keys).unwrap();
        let process = Process::start(Command::new("pmbmpd").args(["-f", "pmbmpd.conf"]).current_dir(&folder));
        let mut stream = wait_for(|| TcpStream::connect(address).ok());
        stream.write_all(&self.tables).and_then(|()| stream.write_all(&self.ends)).unwrap();
        wait_for(|| {
            let before = process.cpu_seconds();
            std::thread::sleep(Duration::from_secs(2));
            (process.cpu_seconds() == before).then(|| Cost::so_far(&process, ROUTES))
        })
    }
}

pub fn pmacct(prefixes: &[IpNet]) {
    let case = SmallCase::new(prefixes);
    println!("One BMP stream of 4 x {PREFIXES} routes, {} MB", case.tables.len() / 1_000_000);
    let ([loaded, planned], rival) = (case.through_evenkeel(), case.through_pmbmpd());
    println!("{:28}{:>8}{:>16}{:>16}", "", "CPU s", "times less CPU", "bytes a route");
    for (name, cost) in
        [("pmbmpd", &rival), ("evenkeel, tables held", &loaded), ("evenkeel, first plan made", &planned)]
    {
        let (seconds, ratio) = (cost.seconds * ROUTES as f64, rival.seconds / cost.seconds);
        println!("{name:28}{seconds:8.2}{ratio:16.1}{:16.1}", cost.bytes);
    }
}

pub fn bgpdump(prefixes: &[IpNet]) {
    let (neighbors, mut rng) = ([0, 1, 2, 3].map(neighbor), Rng::with_seed(2));
    let mut routes = || (0..).zip(&neighbors).map(|(position, from)| (position, route(from, &mut rng))).collect();
    let dump =
        table_dump([10, 255, 0, 1].into(), 1, &neighbors, prefixes[..PREFIXES].iter().map(|&net| (net, routes())));
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(&dump).unwrap();
    println!("An uncompressed MRT table of 4 x {PREFIXES} routes, {} MB", dump.len() / 1_000_000);
    let seconds = |program, argument| Process::start(Command::new(program).arg(argument).arg(file.path())).finish();
    let (ours, theirs) = (seconds(EVENKEEL, "inspect"), seconds("bgpdump", "-m"));
    println!("bgpdump -m {theirs:.2} CPU s, evenkeel inspect {ours:.2} CPU s: {:.1} times faster", theirs / ours);
}
