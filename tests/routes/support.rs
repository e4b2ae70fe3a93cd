//! A border with three links, `a` to `c`, on a clock that the test moves.

use std::fs;
use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;
use std::process::{Command, Output};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use evenkeel::internals::model::{Family, LinkId};
use evenkeel::internals::routes::encode::{Route, Speaker, initiation};
use evenkeel::internals::routes::{Decision, LoadTime, RouteStatus, Routes, Session, View};
use evenkeel::internals::settings::Settings;
use ipnet::IpNet;

pub const PRE: View = View::PrePolicy;
pub const POST: View = View::PostPolicy;
pub const LOCAL_AS: u32 = 64496;
pub const P: &str = "198.51.100.0/24";
pub const Q: &str = "203.0.113.0/24";
pub const V6: &str = "2001:db8:1::/48";

pub const LINKS: &str = "
    [[links]]\nname = 'a'\ncapacity = 1\nneighbors = ['10.0.1.2', 'fd00:1::2']
    [[links]]\nname = 'b'\ncapacity = 1\nneighbors = ['10.0.2.2', 'fd00:2::2']
    [[links]]\nname = 'c'\ncapacity = 1\nneighbors = ['10.0.3.2', 'fd00:3::2', '10.0.33.2']\n";

/// `routes` goes into that section, and `rest` after it.
pub fn settings(routes: &str, rest: &str) -> Settings {
    let text = format!("[demand]\nfiles = 'x'\n[routes]\nbmp_listen = '127.0.0.1:0'\n{routes}\n{rest}");
    Settings::parse(&text, Path::new("/")).unwrap()
}

/// 10.0.`number`.2, in AS 64500 + `number`.
pub fn neighbor(number: u8) -> Speaker {
    Speaker::new([10, 0, number, 2].into(), 64500 + u32::from(number))
}

pub fn router(number: u8) -> Speaker {
    Speaker::new([10, 255, 0, number].into(), LOCAL_AS)
}

pub fn nets(texts: &[&str]) -> Vec<IpNet> {
    texts.iter().map(|text| text.parse().unwrap()).collect()
}

pub fn many(numbers: std::ops::Range<u32>) -> Vec<IpNet> {
    numbers.map(|number| IpNet::new(Ipv4Addr::from((100 << 24) + (number << 8)).into(), 24).unwrap()).collect()
}

pub fn via(from: &Speaker, hops: usize) -> Route {
    Route { as_path: (from.asn..).take(hops).collect(), ..Route::default() }
}

pub fn up(from: &Speaker) -> Vec<u8> {
    from.peer_up(&router(1), &[Family::of(from.address)])
}

pub fn announce(from: &Speaker, view: View, prefixes: &[&str]) -> Vec<u8> {
    from.announce(view, &via(from, 2), &nets(prefixes))
}

pub fn end(from: &Speaker, view: View) -> Vec<u8> {
    from.end_of_rib(view, Family::of(from.address))
}

/// A neighbour's Peer Up, post-policy routes and End-of-RIB.
pub fn table(from: &Speaker, prefixes: &[&str]) -> Vec<u8> {
    [up(from), announce(from, POST, prefixes), end(from, POST)].concat()
}

/// Moves one message about a neighbour to another peer type, with the distinguisher 64496:`number`.
pub fn in_instance(mut message: Vec<u8>, kind: u8, number: u8) -> Vec<u8> {
    message[6] = kind;
    message[8..16].copy_from_slice(&[0, 0, 0xfb, 0xf0, 0, 0, 0, number]);
    message
}

pub struct Border {
    pub routes: Arc<Routes>,
    pub now: Instant,
}

impl Border {
    pub fn new(routes: &str) -> Border {
        Border::with_links(routes, LINKS)
    }

    pub fn with_links(routes: &str, links: &str) -> Border {
        Border { routes: Arc::new(Routes::new(&settings(routes, links))), now: Instant::now() }
    }

    /// A session that has sent nothing yet.
    pub fn accept(&self, source: impl Into<IpAddr>) -> Session {
        Session::new(self.routes.clone(), source.into())
    }

    pub fn connect(&self, sys_name: &str, messages: &[Vec<u8>]) -> Session {
        let mut session = self.accept(Ipv4Addr::LOCALHOST);
        self.send(&mut session, &[initiation(sys_name), messages.concat()]);
        session
    }

    /// A router whose three neighbours each offer [`P`] and [`Q`], ready to plan from.
    pub fn connect_all(&self) -> Session {
        let session = self.connect("edge", &[1, 2, 3].map(|number| table(&neighbor(number), &[P, Q])));
        assert_eq!(self.status().doubt, None);
        session
    }

    pub fn send(&self, session: &mut Session, messages: &[Vec<u8>]) {
        session.receive(&messages.concat(), self.now).unwrap();
    }

    /// Polls once a second on the way, as the daemon would.
    pub fn wait(&mut self, seconds: u32) {
        for _ in 0..seconds {
            self.now += Duration::from_secs(1);
            self.status();
        }
    }

    pub fn status(&self) -> RouteStatus {
        self.routes.status(self.now)
    }

    /// Each link's IPv4 prefixes, or `None` where it is down.
    pub fn counts(&self) -> Vec<Option<u64>> {
        self.status().links.iter().map(|[ipv4, _]| ipv4.session_up.then_some(ipv4.routes)).collect()
    }

    pub fn warnings(&self) -> String {
        self.status().feeds.iter().flat_map(|feed| &feed.warnings).cloned().collect()
    }

    pub fn decide(&self, prefix: &str) -> Decision {
        let snapshot = self.routes.snapshot(self.now);
        let id = snapshot.prefixes().find(prefix.parse().unwrap());
        id.map(|id| snapshot.decide(id, LinkId::first(26).collect())).unwrap_or_default()
    }

    /// The default order by letter, with `|` between tiers.
    pub fn order(&self, prefix: &str) -> String {
        let (mut text, mut tier) = (String::new(), 0);
        for offer in self.decide(prefix).offers {
            text += &"|".repeat(usize::from(offer.tier - std::mem::replace(&mut tier, offer.tier)));
            text.push(char::from(b'a' + offer.link.0));
        }
        text
    }
}

pub fn evenkeel(arguments: &[&str], file: &Path) -> Output {
    Command::new(env!("CARGO_BIN_EXE_evenkeel")).args(arguments).arg(file).output().unwrap()
}

/// What `inspect --format json` prints, or its complaint about bad input.
pub fn inspect(file: &Path) -> Result<serde_json::Value, String> {
    let output = evenkeel(&["inspect", "--format", "json"], file);
    match output.status.code() {
        Some(0) => Ok(serde_json::from_slice(&output.stdout).unwrap()),
        Some(65) => Err(String::from_utf8(output.stderr).unwrap()),
        _ => panic!("{output:?}"),
    }
}

/// Runs `init`, has `check` accept what it prints, and gives those settings.
pub fn init(file: &Path) -> Settings {
    let output = evenkeel(&["init"], file);
    assert!(output.status.success(), "{output:?}");
    let folder = tempfile::tempdir().unwrap();
    let settings = folder.path().join("evenkeel.toml");
    std::fs::write(&settings, output.stdout).unwrap();
    let output = evenkeel(&["check", "--config"], &settings);
    assert!(output.status.success(), "{output:?}");
    Settings::load(&settings).unwrap()
}

/// A folder of dumps, whose clock follows a border's.
pub struct DumpFolder {
    pub folder: tempfile::TempDir,
    started: Instant,
}

impl DumpFolder {
    const EPOCH: u32 = 1_700_000_000;

    pub fn new(border: &Border) -> DumpFolder {
        DumpFolder { folder: tempfile::tempdir().unwrap(), started: border.now }
    }

    /// The time to write into a dump now.
    pub fn second(&self, border: &Border) -> u32 {
        DumpFolder::EPOCH + (border.now - self.started).as_secs() as u32
    }

    fn wall(&self, border: &Border) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs(self.second(border).into())
    }

    /// Writes a file, and loads the whole folder.
    pub fn put(&self, border: &Border, name: &str, bytes: &[u8]) -> Result<(), String> {
        let path = self.folder.path().join(name);
        fs::write(&path, bytes).unwrap();
        fs::File::open(path).unwrap().set_modified(self.wall(border)).unwrap();
        self.load(border, &[])
    }

    /// Loads the whole folder, and these files that are not in it.
    pub fn load(&self, border: &Border, missing: &[&str]) -> Result<(), String> {
        let mut files: Vec<_> = fs::read_dir(&self.folder).unwrap().map(|entry| entry.unwrap().path()).collect();
        files.extend(missing.iter().map(|name| self.folder.path().join(name)));
        let time = LoadTime { now: border.now, wall: self.wall(border) };
        border.routes.load_dumps_at(&files, time).map_err(|error| error.to_string())
    }
}
