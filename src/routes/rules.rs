//! The settings, arranged for the questions that feeds ask of them.

use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;

use foldhash::HashMap;
use ipnet::IpNet;

use super::bgp::OwnCommunity;
use crate::model::LinkId;
use crate::settings::{LinkSettings, PlannerSettings, RouteSettings, RouterSettings, Settings};

pub struct RouteRules {
    pub routes: RouteSettings,
    pub links: Vec<LinkSettings>,
    pub community: OwnCommunity,
    pub max_extra_as_hops: u32,
    /// Leave out the paths that have been through the router's own AS, as the router does.
    pub drops_loops: bool,
    links_by_neighbor: HashMap<IpAddr, Vec<LinkId>>,
}

impl RouteRules {
    /// For counting all that a file holds, with no settings.
    pub fn for_survey() -> RouteRules {
        let rules = RouteRules::from_parts(RouteSettings::default(), Vec::new(), &PlannerSettings::default());
        RouteRules { drops_loops: false, ..rules }
    }

    pub fn new(settings: &Settings) -> RouteRules {
        RouteRules::from_parts(settings.routes.clone(), settings.links.clone(), &settings.planner)
    }

    fn from_parts(routes: RouteSettings, links: Vec<LinkSettings>, planner: &PlannerSettings) -> RouteRules {
        let mut links_by_neighbor = HashMap::<_, Vec<_>>::default();
        for (id, link) in LinkId::first(links.len()).zip(&links) {
            link.neighbors.iter().for_each(|&neighbor| links_by_neighbor.entry(neighbor).or_default().push(id));
        }
        let (community, max_extra_as_hops) = (OwnCommunity::new(planner.community, &links), planner.max_extra_as_hops);
        RouteRules { routes, links, community, max_extra_as_hops, drops_loops: true, links_by_neighbor }
    }

    /// The links that list this neighbour. They differ in router, AS or next hops.
    pub fn links_of(&self, neighbor: IpAddr) -> &[LinkId] {
        self.links_by_neighbor.get(&neighbor).map_or(&[], Vec::as_slice)
    }

    /// The next hops by which links divide this neighbour's routes.
    pub fn next_hops(&self, neighbor: IpAddr) -> impl Iterator<Item = IpNet> {
        self.links_of(neighbor).iter().flat_map(|id| &self.links[id.index()].next_hops).copied()
    }

    pub fn is_relay(&self, neighbor: IpAddr) -> bool {
        self.next_hops(neighbor).next().is_some()
    }

    pub fn allows(&self, source: IpAddr) -> bool {
        match self.routes.bmp_allow.as_slice() {
            [] => source.is_loopback(),
            allowed => allowed.iter().any(|prefix| prefix.contains(&source)),
        }
    }

    pub fn router(&self, name: &str) -> Option<&RouterSettings> {
        self.routes.routers.iter().find(|router| router.name == name)
    }

    /// The router behind a BMP session: the entry that matches it most closely, or else the one named like its sysName.
    pub fn name_session(&self, source: IpAddr, sys_name: Option<&str>, router_ids: &[Ipv4Addr]) -> Option<&str> {
        let marks = |router: &RouterSettings| {
            [
                (!router.address.is_empty()).then(|| router.address.contains(&source)),
                router.sys_name.as_deref().map(|name| sys_name.is_some_and(|own| own.eq_ignore_ascii_case(name))),
                router.router_id.map(|id| router_ids.contains(&id)),
            ]
        };
        let is_unmarked = |name: &&str| self.router(name).is_none_or(|router| marks(router) == [None; 3]);
        let matching = self.routes.routers.iter().filter_map(|router| {
            let marks = marks(router);
            let count = marks.iter().flatten().count();
            (count > 0 && !marks.contains(&Some(false))).then_some((count, router.name.as_str()))
        });
        matching.rev().max_by_key(|(count, _)| *count).map(|(_, name)| name).or_else(|| {
            let declared = self.routes.routers.iter().map(|router| router.name.as_str());
            let names = declared.chain(self.links.iter().filter_map(|link| link.router.as_deref()));
            let (full, host) = (sys_name?, sys_name?.split('.').next()?);
            names.filter(|name| name.eq_ignore_ascii_case(full) || name.eq_ignore_ascii_case(host)).find(is_unmarked)
        })
    }

    /// The router that wrote a dump, by its file or else by the identifier in it.
    pub fn name_dump(&self, file: &Path, router_id: Option<Ipv4Addr>) -> Option<&str> {
        let options = glob::MatchOptions { require_literal_separator: true, ..glob::MatchOptions::new() };
        // Going through `components` drops the `./` that only one of the two may have.
        let tidy = |path: &Path| path.components().collect::<std::path::PathBuf>().to_string_lossy().into_owned();
        let matches = |glob: &Path| glob::Pattern::new(&tidy(glob)).is_ok_and(|p| p.matches_with(&tidy(file), options));
        let routers = || self.routes.routers.iter();
        let by_file = routers().find(|router| router.mrt.iter().any(|glob| matches(glob)));
        let by_id = || routers().find(|router| router_id.is_some() && router.router_id == router_id);
        by_file.or_else(by_id).map(|router| router.name.as_str())
    }
}
