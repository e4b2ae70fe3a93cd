//! The site's links on two routers that peer with each other, and that apply what is published.

use evenkeel::internals::model::Family;
use evenkeel::internals::routes::View;
use evenkeel::internals::routes::encode::{Speaker, initiation};
use serde_json::Value;

use crate::support::Running;
use crate::support::site::{BmpRouter, FROM_BMP, POLICIES, Site, neighbor, prefixes, route};
use crate::wait_at_rest;

/// `a` and `d` are on edge0, so that it has room of its own.
pub const LINKS_OF: [[usize; 2]; 2] = [[0, 3], [1, 2]];

pub fn edge(number: usize) -> Speaker {
    Speaker::new([10, 255, 0, number as u8 + 1].into(), 64500)
}

/// Feeds are pre-policy, so the routers are taken to hold what was published.
pub fn connect(daemon: &Running, number: usize) -> BmpRouter {
    let mut messages = initiation(&format!("edge{number}"));
    let ends = |peer: &Speaker| Family::ALL.map(|family| peer.end_of_rib(View::PrePolicy, family)).concat();
    for link in LINKS_OF[number] {
        let peer = neighbor(link);
        messages.extend(peer.peer_up(&edge(number), &Family::ALL));
        messages.extend(peer.announce(View::PrePolicy, &route(link), &prefixes()));
        messages.extend(ends(&peer));
    }
    messages.extend(edge(1 - number).peer_up(&edge(number), &Family::ALL));
    messages.extend(ends(&edge(1 - number)));
    BmpRouter::open(daemon.address("routes.bmp_listen"), &messages)
}

/// `routes` continues `[routes]`.
pub fn start(routes: &str) -> (Site, Running, [BmpRouter; 2]) {
    let router =
        |(number, share)| format!("{{name = 'edge{number}', sys_name = 'edge{number}', traffic_share = {share}}}");
    let routers = [(0, 1), (1, 0)].map(router).join(", ");
    let site = Site::new(&format!("{FROM_BMP}\nview = 'pre-policy'\nrouters = [{routers}]\n{routes}"), POLICIES);
    let mut settings = site.read("evenkeel.toml");
    for (link, router) in [("a", 0), ("b", 1), ("c", 1), ("d", 0)] {
        settings =
            settings.replace(&format!("name = '{link}'\n"), &format!("name = '{link}'\nrouter = 'edge{router}'\n"));
    }
    site.write("evenkeel.toml", settings);
    let daemon = site.run();
    let routers = [0, 1].map(|number| connect(&daemon, number));
    wait_at_rest(&site, &daemon);
    (site, daemon, routers)
}

pub fn status(daemon: &Running) -> Value {
    serde_json::from_str(&daemon.get("/api/v1/status").1).unwrap()
}

/// Multiplies the demand that now leaves by `link`, so that it comes to `bps`. Returns the new total.
pub fn swell(site: &Site, link: &str, is_up: impl Fn(&str) -> bool, bps: f64) -> f64 {
    let (plan, demand) = (site.plan(), site.read("demand.csv"));
    let leaves_by_it = |prefix: &str| {
        let ranked = plan["rankings"][prefix].as_array().into_iter().flatten().map(|name| name.as_str().unwrap());
        ranked.chain(["a", "b", "c", "d"]).find(|name| is_up(name)) == Some(link)
    };
    let rows = demand.lines().skip(1).map(|row| row.split_once(',').unwrap());
    let rows: Vec<(&str, f64)> = rows.map(|(prefix, rate)| (prefix, rate.parse().unwrap())).collect();
    let load: f64 = rows.iter().filter(|(prefix, _)| leaves_by_it(prefix)).map(|(_, rate)| rate).sum();
    let scaled = |&(prefix, rate): &(&str, f64)| if leaves_by_it(prefix) { (rate * bps / load).round() } else { rate };
    let text: String = rows.iter().map(|row| format!("{},{}\n", row.0, scaled(row))).collect();
    site.write("demand.csv", format!("prefix,bps\n{text}"));
    rows.iter().map(scaled).sum()
}
