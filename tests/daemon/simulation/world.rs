//! A border of two routers, as it really is and as its feeds tell it. It shares no arithmetic with the product.

use std::sync::Arc;

use evenkeel::internals::clock::Moment;
use evenkeel::internals::controller::{CycleInputs, FileKind, InputStatus};
use evenkeel::internals::demand::{DemandSnapshot, Doubt, DoubtCause};
use evenkeel::internals::model::{LinkId, Rankings};
use evenkeel::internals::policy::TargetStatus;
use evenkeel::internals::routes::{FamilyStatus, FeedStatus, RouteSnapshot, SimulatedRoute, Witness};
use evenkeel::internals::settings::Settings;
use ipnet::IpNet;

pub const LINKS: usize = 4;
pub const PREFIXES: usize = 5;
pub const CAPACITIES: [f64; LINKS] = [100.0, 100.0, 60.0, 60.0];

/// What a policy adds to each prefix's route over each link.
pub type Additions = [[u8; LINKS]; PREFIXES];

pub fn router_of(link: usize) -> usize {
    link / 2
}

fn prefix(number: usize) -> IpNet {
    IpNet::new([10, 0, number as u8, 0].into(), 24).unwrap()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DemandFault {
    RefusedFile,
    LostRows,
    WrongUnit,
}

#[derive(Clone, Default)]
pub struct Router {
    pub is_dead: bool,
    /// Its links' states and its additions when its feed was last heard. `Some(None)` if not since a restart.
    pub away: Option<Option<([bool; LINKS], Additions)>>,
    pub refuses_policy: bool,
    pub additions: Additions,
    pub target: TargetStatus,
}

pub struct World {
    pub names: [String; LINKS],
    pub settings: Arc<Settings>,
    pub sessions: [bool; LINKS],
    pub routers: [Router; 2],
    pub demand: [f64; PREFIXES],
    /// What the last accepted demand file said.
    pub reported: [f64; PREFIXES],
    pub demand_fault: Option<DemandFault>,
    pub file_loads: u64,
    /// The feeds cannot show our community.
    pub is_blind: bool,
    /// The feeds are dumps from before the last policy.
    pub has_old_dumps: bool,
}

impl World {
    pub fn new(is_blind: bool, demand: [f64; PREFIXES]) -> World {
        let names = ["a", "b", "c", "d"].map(str::to_owned);
        let mut world = World {
            settings: World::settings_for(&names),
            sessions: [true; LINKS],
            routers: Default::default(),
            reported: demand,
            demand_fault: None,
            file_loads: 0,
            has_old_dumps: false,
            names,
            demand,
            is_blind,
        };
        world.forget_targets();
        world
    }

    pub fn settings_for(names: &[String; LINKS]) -> Arc<Settings> {
        let mut text = "routes.bmp_listen = '127.0.0.1:0'\ndemand.files = 'demand'\n\
                        planner = {effort = 0.01, max_failures = 1, max_extra_as_hops = 3, interval = '10m'}\n"
            .to_owned();
        for (link, name) in names.iter().enumerate() {
            let (capacity, router) = (CAPACITIES[link], router_of(link));
            text += &format!(
                "[[links]]\nname='{name}'\ncapacity={capacity}\nneighbors='192.0.2.{link}'\nrouter='r{router}'\n"
            );
        }
        for router in 0..2 {
            text += &format!("[[policies]]\nformat='bird'\npath='r{router}'\nrouter='r{router}'\napply=['true']\n");
        }
        Arc::new(Settings::parse(&text, "/nowhere".as_ref()).unwrap())
    }

    pub fn forget_targets(&mut self) {
        for (number, router) in self.routers.iter_mut().enumerate() {
            let name = format!("r{number}");
            router.target =
                TargetStatus { path: name.clone(), router: Some(name), applies: true, ..Default::default() };
        }
    }

    pub fn additions_of(&self, rankings: &Rankings) -> Additions {
        std::array::from_fn(|number| {
            let ranking = rankings.get(&prefix(number)).map_or(&[][..], Vec::as_slice);
            let rank = |name: &String| ranking.iter().position(|ranked| **ranked == **name);
            self.names.each_ref().map(|name| rank(name).map_or(0, |rank| 3 - rank as u8))
        })
    }

    /// Gives the rankings to every router that takes them.
    pub fn deliver(&mut self, rankings: &Arc<Rankings>) {
        let additions = self.additions_of(rankings);
        for router in &mut self.routers {
            let fails = (router.refuses_policy || router.is_dead) && router.additions != additions;
            (router.target.current, router.target.error) = (!fails, fails.then(|| "apply: refused".to_owned()));
            if !fails {
                (router.additions, router.target.holds) = (additions, Some(rankings.clone()));
            }
        }
    }

    pub fn is_up(&self, link: usize) -> bool {
        self.sessions[link] && !self.routers[router_of(link)].is_dead
    }

    pub fn applied(&self) -> Additions {
        std::array::from_fn(|number| std::array::from_fn(|link| self.routers[router_of(link)].additions[number][link]))
    }

    /// The highest preference wins, then the shortest path, which is the earliest link's.
    pub fn exit(&self, additions: &[u8; LINKS]) -> Option<usize> {
        (0..LINKS).rev().filter(|&link| self.is_up(link)).max_by_key(|&link| additions[link])
    }

    pub fn utilizations(&self, additions: &Additions) -> [f64; LINKS] {
        let mut utilizations = [0.0; LINKS];
        for (additions, demand) in additions.iter().zip(self.demand) {
            self.exit(additions).into_iter().for_each(|link| utilizations[link] += demand / CAPACITIES[link]);
        }
        utilizations
    }

    pub fn omega(&self) -> f64 {
        self.utilizations(&self.applied()).into_iter().fold(0.0, f64::max)
    }

    pub fn lose_feed(&mut self, router: usize) {
        let router = &mut self.routers[router];
        router.away.get_or_insert(Some((self.sessions, router.additions)));
    }

    /// Only a router that is itself heard can tell that the other is gone.
    pub fn is_seen_gone(&self, router: usize) -> bool {
        self.routers[router].is_dead && self.routers[1 - router].away.is_none()
    }

    /// Whether nothing current is known of this router's links.
    pub fn is_in_the_dark(&self, router: usize) -> bool {
        self.routers[router].away.is_some() && !self.is_seen_gone(router)
    }

    /// A link's state and its router's additions, as its feed has them.
    fn told(&self, link: usize) -> Option<(bool, Additions)> {
        let router = &self.routers[router_of(link)];
        let (sessions, additions) = router.away.unwrap_or(Some((self.sessions, router.additions)))?;
        Some((sessions[link], additions))
    }

    pub fn status(&self) -> Box<InputStatus> {
        let mut status = InputStatus::default();
        for files in &mut status.files {
            (files.loading, files.loads) = (false, self.file_loads);
        }
        let is_refused = self.demand_fault == Some(DemandFault::RefusedFile);
        status.files[FileKind::Demand as usize].error = is_refused.then(|| "demand: line 3 is cut short".to_owned());
        status.demand.doubts = self.doubts();
        status.targets = self.routers.iter().map(|router| router.target.clone()).collect();
        let routes = &mut status.routes;
        for link in 0..LINKS {
            let (router, told) = (router_of(link), self.told(link));
            let (feed, is_away) = (format!("r{router}"), self.routers[router].away.is_some());
            let is_up = told.is_some_and(|(is_up, _)| is_up);
            let doubt = is_away.then(|| format!("{feed} is away"));
            let witness = if self.is_seen_gone(router) { Witness::SeenGone } else { Witness::Unknown };
            let mut families: [FamilyStatus; 2] = Default::default();
            for family in &mut families {
                (family.doubt, family.feed_lost, family.witness) = (doubt.clone(), is_away, witness);
            }
            let ipv4 = &mut families[0];
            (ipv4.session_up, ipv4.loaded, ipv4.routes) = (is_up, is_up, if is_up { PREFIXES as u64 } else { 0 });
            ipv4.feed = told.map(|_| feed.clone());
            routes.links.push(families);
            routes.doubt = routes.doubt.take().or(doubt);
            routes.has_table |= is_up;
            let (kind, age_seconds) = if self.has_old_dumps { ("mrt", f64::MAX) } else { ("bmp", 0.0) };
            routes.feeds.extend(told.map(|_| FeedStatus { name: feed, kind, age_seconds, ..Default::default() }));
            let marks = told.filter(|_| !self.is_blind).into_iter().flat_map(|(_, all)| all.map(|one| one[link]));
            routes.policy_marks = marks.fold(routes.policy_marks, |hash, mark| hash.wrapping_mul(5) ^ u64::from(mark));
        }
        if !routes.has_table {
            routes.doubt.get_or_insert("no source has a table yet".to_owned());
        }
        Box::new(status)
    }

    fn doubts(&self) -> Vec<Doubt> {
        let doubt = Doubt { cause: DoubtCause::Collapse, detail: "half the rows are gone".to_owned(), exporter: None };
        Vec::from_iter((self.demand_fault == Some(DemandFault::LostRows)).then_some(doubt))
    }

    pub fn snapshot(&self, now: Moment) -> CycleInputs {
        let offers = (0..LINKS).filter_map(|link| Some((link, self.told(link).filter(|(is_up, _)| *is_up)?.1)));
        let routes = offers.flat_map(|(link, additions)| {
            (0..PREFIXES).map(move |number| SimulatedRoute {
                link: LinkId(link as u8),
                prefix: prefix(number),
                local_pref: 100,
                addition: (!self.is_blind).then_some(additions[number][link]),
                as_hops: 1 + link as u16,
            })
        });
        let rates = self.reported.iter().enumerate().map(|(number, &rate)| (prefix(number), rate)).collect();
        CycleInputs {
            taken_at: now,
            routes: RouteSnapshot::simulated(&self.settings, routes),
            demand: DemandSnapshot { rates, ..DemandSnapshot::default() },
            doubts: self.doubts(),
            history: Default::default(),
        }
    }
}
