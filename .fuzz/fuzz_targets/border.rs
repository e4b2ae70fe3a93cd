//! What the route targets share: settings with the lab's neighbours, and the checks on what was read.

use std::path::Path;
use std::sync::LazyLock;
use std::time::Instant;

use evenkeel::internals::model::{LinkId, PrefixId};
use evenkeel::internals::routes::Routes;
use evenkeel::internals::settings::Settings;

pub static SETTINGS: LazyLock<Settings> = LazyLock::new(|| {
    let link = |n| format!("[[links]]\nname = 'l{n}'\ncapacity = 1\nneighbors = ['10.0.{n}.2', 'fd00:{n}::2']\n");
    let links: String = (1..4).map(link).collect();
    let text = format!("[routes]\nmrt = 'x'\nmax_peers = 40\nmax_routes = 2000\n[demand]\nfiles = 'x'\n{links}");
    Settings::parse(&text, Path::new("/")).unwrap()
});

/// The status and the snapshot count each link's prefixes in different ways, and must agree.
pub fn check(routes: &Routes, now: Instant) {
    let (status, snapshot) = (routes.status(now), routes.snapshot(now));
    let mut offered = [0; 3];
    for id in 0..snapshot.prefixes().prefixes().len() {
        for offer in snapshot.decide(PrefixId(id as u32), LinkId::first(3).collect()).offers {
            offered[offer.link.index()] += 1;
        }
    }
    let counted: Vec<u64> = status.links.iter().map(|[ipv4, ipv6]| ipv4.routes + ipv6.routes).collect();
    assert_eq!(counted, offered);
}
