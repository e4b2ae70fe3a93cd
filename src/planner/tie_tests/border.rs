//! A border of several routers, each of which makes BGP's decision for itself. It shares no code with the planner.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Instant;

use fastrand::Rng;
use ipnet::IpNet;

use crate::model::{LinkId, LinkSet, ObservedExits, Rankings};
use crate::planner::{ObservedDefaults, PosedProblem, RoutesAndDemand};
use crate::routes::Routes;
use crate::routes::encode::{Route, Speaker, table_dump};
use crate::settings::Settings;

#[derive(Clone, Copy)]
pub struct BorderLink {
    pub router: usize,
    pub asn: u32,
    pub capacity: f64,
}

#[derive(Clone, Copy)]
pub struct Announcement {
    pub link: usize,
    pub hops: usize,
    pub med: u32,
}

#[derive(Clone)]
pub struct AnnouncedPrefix {
    pub prefix: IpNet,
    pub demand: f64,
    pub routes: Vec<Announcement>,
}

#[derive(Clone)]
pub struct TestBorder {
    pub links: Vec<BorderLink>,
    pub table: Vec<AnnouncedPrefix>,
    /// By router: the share of traffic that is nearest to it, and its multipath.
    pub routers: Vec<(f64, &'static str)>,
}

pub fn nth_prefix(n: usize) -> IpNet {
    format!("10.{}.{}.0/24", n / 256, n % 256).parse().unwrap()
}

impl TestBorder {
    /// Links of 100, given as router and AS, that all have equal routes to prefixes with these demands.
    pub fn even(links: &[(usize, u32)], routers: &[(f64, &'static str)], demands: &[f64]) -> TestBorder {
        let routes: Vec<_> = (0..links.len()).map(|link| Announcement { link, hops: 2, med: 0 }).collect();
        let announce = |(n, &demand)| AnnouncedPrefix { prefix: nth_prefix(n), demand, routes: routes.clone() };
        TestBorder {
            links: links.iter().map(|&(router, asn)| BorderLink { router, asn, capacity: 100.0 }).collect(),
            table: demands.iter().enumerate().map(announce).collect(),
            routers: routers.to_vec(),
        }
    }

    /// All its routes are in one tier. Some prefixes have few, and fall back on a default route.
    pub fn random(rng: &mut Rng) -> TestBorder {
        let count = rng.usize(2..=3);
        let link = |n: usize| BorderLink {
            router: if n < count { n } else { rng.usize(..count) },
            asn: rng.u32(1..=3),
            capacity: [100.0, 200.0][rng.usize(..2)],
        };
        let links: Vec<_> = (0..7 - count % 2).map(link).collect();
        let announce = |n: usize| {
            let reach = if n == 0 { 1.0 } else { [0.3, 0.9, 1.0][rng.usize(..3)] };
            let route = |link| {
                let (hops, med) = (2 + usize::from(rng.f64() < 0.3), u32::from(rng.f64() < 0.2));
                (link == n % links.len() || rng.f64() < reach).then_some(Announcement { link, hops, med })
            };
            let routes = (0..links.len()).filter_map(route).collect();
            let (prefix, demand) =
                if n == 0 { (IpNet::default(), 0.0) } else { (nth_prefix(n), 0.5 + rng.f64() * 8.0) };
            AnnouncedPrefix { prefix, demand, routes }
        };
        let table = (0..30).map(announce).collect();
        let mut border = TestBorder { links, table, routers: vec![(0.0, "off"); count] };
        border.change_routers(rng, &["off", "same-as"]);
        border
    }

    pub fn change_routers(&mut self, rng: &mut Rng, multipaths: &[&'static str]) {
        let mut tenths = vec![0; self.routers.len()];
        (0..10).for_each(|_| tenths[rng.usize(..self.routers.len()).min(rng.usize(..self.routers.len()))] += 1);
        rng.shuffle(&mut tenths);
        let router = |tenths: i32| (f64::from(tenths) / 10.0, multipaths[rng.usize(..multipaths.len())]);
        self.routers = tenths.into_iter().map(router).collect();
    }

    /// Settings that tell the truth about the routers.
    pub fn router_settings(&self) -> String {
        let entry = |(n, (share, multipath)): (usize, &(f64, &str))| {
            format!("[[routes.routers]]\nname = 'r{n}'\ntraffic_share = {share:?}\nmultipath = '{multipath}'\n")
        };
        self.routers.iter().enumerate().map(entry).collect()
    }

    /// `more` continues the `[planner]` section.
    pub fn inputs(&self, more: &str) -> (Arc<Settings>, RoutesAndDemand) {
        let link = |(n, BorderLink { router, capacity, .. }): (usize, &BorderLink)| {
            let place = format!("router = 'r{router}'\nneighbors = '192.0.2.{}'\ninterfaces = {}", n + 1, n + 1);
            format!("[[links]]\nname = 'l{n}'\ncapacity = {capacity}\nexporter = '10.0.0.1'\n{place}\n")
        };
        let links: String = self.links.iter().enumerate().map(link).collect();
        let sources = "[routes]\nmrt = 'x'\n[demand]\nflow_listen = '127.0.0.1:0'";
        let text = format!("{sources}\n[planner]\neffort = 0.01\n{more}\n{links}");
        let settings = Settings::parse(&text, "/".as_ref()).unwrap();
        let speaker = |(link, n): (&BorderLink, u8)| Speaker::new([192, 0, 2, n].into(), link.asn);
        let neighbors: Vec<_> = self.links.iter().zip(1..).map(speaker).collect();
        let route = |&Announcement { link, hops, med }: &Announcement| {
            let as_path = vec![self.links[link].asn; hops];
            (link as u16, Route { as_path, local_pref: Some(100), med: Some(med), ..Route::default() })
        };
        let routed = self.table.iter().map(|row| (row.prefix, row.routes.iter().map(route).collect()));
        let dump = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&dump, table_dump([10, 0, 0, 1].into(), 1, &neighbors, routed)).unwrap();
        let routes = Routes::new(&settings);
        routes.load_dumps(&[dump.path().to_owned()]).unwrap();
        let rates: Vec<_> = self.table.iter().map(|row| (row.prefix, row.demand)).collect();
        (Arc::new(settings), RoutesAndDemand::new(routes.snapshot(Instant::now()), &rates, 0.0))
    }

    pub fn posed(&self, more: &str, steered: &Rankings) -> Arc<PosedProblem> {
        let (settings, inputs) = self.inputs(more);
        let links = inputs.routes.links();
        Arc::new(PosedProblem::new(settings, Arc::new(inputs), links, steered).unwrap())
    }

    /// The problem once flows have shown this many sampled packets of each prefix, with no plan in force.
    pub fn posed_with_flows(&self, more: &str, packets: u16, rng: &mut Rng) -> Arc<PosedProblem> {
        let sample = |row: &AnnouncedPrefix| {
            let real = self.shares(row, &Rankings::new(), LinkSet::EMPTY);
            let mut shares: Vec<_> = real.iter().map(|&(link, _)| (LinkId(link as u8), 0.0)).collect();
            for _ in 0..packets {
                let (lot, mut below) = (rng.f64(), 0.0);
                let drawn = real.iter().position(|(_, share)| {
                    below += share;
                    lot < below
                });
                shares[drawn.unwrap_or(0)].1 += 1.0 / f32::from(packets);
            }
            shares.retain(|&(_, share)| share > 0.0);
            (row.prefix, ObservedExits { shares: shares.into(), records: packets })
        };
        let (settings, mut inputs) = self.inputs(more);
        let links = inputs.routes.links();
        inputs.observed = Arc::new(ObservedDefaults::showing(self.table.iter().map(sample).collect(), links[0]));
        Arc::new(PosedProblem::new(settings, Arc::new(inputs), links, &Rankings::new()).unwrap())
    }

    /// Each link's real load.
    pub fn loads(&self, rankings: &Rankings, failed: LinkSet) -> Vec<f64> {
        let mut loads = vec![0.0; self.links.len()];
        for row in &self.table {
            self.shares(row, rankings, failed).into_iter().for_each(|(link, share)| loads[link] += row.demand * share);
        }
        loads
    }

    /// The links that really carry a prefix's traffic.
    pub fn shares(&self, target: &AnnouncedPrefix, rankings: &Rankings, failed: LinkSet) -> Vec<(usize, f64)> {
        let is_up = |route: &Announcement| !failed.contains(LinkId(route.link as u8));
        let matches =
            self.table.iter().filter(|row| row.prefix.contains(&target.prefix) && row.routes.iter().any(is_up));
        let Some(row) = matches.max_by_key(|row| row.prefix.prefix_len()) else { return Vec::new() };
        let merit = |route: &Announcement| {
            let ranking = rankings.get(&row.prefix).into_iter().flatten();
            let addition = ranking.zip([3, 2, 1]).find(|(name, _)| ***name == format!("l{}", route.link));
            (Reverse(addition.map(|(_, addition)| addition)), route.hops)
        };
        let mut routes: Vec<_> = row.routes.iter().copied().filter(is_up).collect();
        let best = routes.iter().map(merit).min();
        routes.retain(|route| Some(merit(route)) == best);
        let (rivals, asn) = (routes.clone(), |route: &Announcement| self.links[route.link].asn);
        routes.retain(|route| rivals.iter().all(|rival| asn(rival) != asn(route) || rival.med >= route.med));

        let mut takers = Vec::new();
        for (router, &(share, multipath)) in self.routers.iter().enumerate() {
            let mut own: Vec<_> =
                routes.iter().copied().filter(|route| self.links[route.link].router == router).collect();
            let Some(best) = own.first().copied() else { continue };
            own.retain(|route| {
                route.link == best.link || multipath == "any" || (multipath == "same-as" && asn(route) == asn(&best))
            });
            takers.push((share, own));
        }
        let total: f64 = takers.iter().map(|(share, _)| share).sum();
        let spread = |(share, own): &(f64, Vec<Announcement>)| {
            let part = share + (1.0 - total) * if total > 0.0 { share / total } else { 1.0 / takers.len() as f64 };
            own.iter().map(|route| (route.link, part / own.len() as f64)).collect::<Vec<_>>()
        };
        takers.iter().flat_map(spread).collect()
    }
}
