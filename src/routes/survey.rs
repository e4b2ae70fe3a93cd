//! What a dump or a BMP recording holds at its end, read by the code that the daemon uses.

use std::collections::BTreeMap;
use std::io::BufRead;
use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;

use super::Routes;
use super::bmp::{Feed, Hangup, Session, is_bmp};
use super::holding::{Neighbor, View};
use super::input::{self, RouteError, RouteFileReader};
use super::mrt::{DumpLoader, DumpPeer, DumpTable, LoadTime, is_mrt, position_key};
use super::rules::RouteRules;
use super::table::{Column, PrefixSet, RouteTable};
use crate::model::Family;

#[derive(Debug, Default, Serialize)]
pub struct RouteFileSurvey {
    /// `mrt` or `bmp`.
    pub kind: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sys_name: Option<String>,
    /// MRT records or BMP messages.
    pub messages: u64,
    /// Updates and routes that were left out.
    pub malformed: u64,
    pub peers: Vec<PeerSurvey>,
    pub warnings: Vec<String>,
}

/// One view of one neighbour.
#[derive(Debug, Serialize)]
pub struct PeerSurvey {
    pub address: IpAddr,
    pub asn: u32,
    /// BMP only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub view: Option<View>,
    /// Distinct unicast prefixes.
    pub ipv4: usize,
    pub ipv6: usize,
    pub up: bool,
    /// It is neither in the router's own AS, as far as the file shows, nor the router itself.
    pub external: bool,
    /// The neighbour's BGP identifier; zero where the format has none.
    pub bgp_id: Ipv4Addr,
    /// The identifier of the router whose neighbour it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub router_id: Option<Ipv4Addr>,
    /// Of its VRF.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub distinguisher: Option<String>,
}

impl PeerSurvey {
    fn new(neighbor: &Neighbor, router_id: Option<Ipv4Addr>, [ipv4, ipv6]: [usize; 2], up: bool) -> PeerSurvey {
        let &Neighbor { address, asn, instance, router_id: bgp_id, .. } = neighbor;
        let distinguisher = (!instance.is_global()).then(|| instance.to_string());
        let external = neighbor.is_external();
        PeerSurvey { address, asn, view: None, ipv4, ipv6, up, external, bgp_id, router_id, distinguisher }
    }
}

/// `None` if the file is neither MRT nor BMP.
pub fn survey(path: &Path) -> Result<Option<RouteFileSurvey>, RouteError> {
    // A look into a pipe would use up its start.
    if !path.is_file() {
        return Ok(None);
    }
    let mut input = input::open(path)?;
    let head = input.fill_buf().map_err(|error| RouteError::new(path, None, error))?;
    let routes = Routes::with_rules(RouteRules::for_survey());
    match (is_mrt(head), is_bmp(head)) {
        (true, _) => {
            drop(input);
            survey_dump(path, &routes).map(Some)
        }
        (_, true) => survey_recording(path, input, Arc::new(routes)).map(Some),
        _ => Ok(None),
    }
}

struct DumpNeighbor {
    neighbor: Neighbor,
    /// By family; a router may list a neighbour in several of its tables.
    columns: [Vec<Column>; 2],
}

/// By router, address and AS.
type DumpNeighbors = BTreeMap<(Option<Ipv4Addr>, IpAddr, u32), DumpNeighbor>;

/// Has `merge` add the routes of each of the table's neighbours to those already noted for that family.
fn note(neighbors: &mut DumpNeighbors, table: &DumpTable, mut merge: impl FnMut(&mut Vec<Column>, Column)) {
    let Some(family) = table.label.family else { return };
    for DumpPeer { neighbor, table: routes, .. } in table.peers.iter().filter(|peer| peer.up) {
        let entry = neighbors.entry((table.label.router_id, neighbor.address, neighbor.asn));
        let entry = entry.or_insert(DumpNeighbor { neighbor: *neighbor, columns: Default::default() });
        merge(&mut entry.columns[family.index()], routes.column().clone());
    }
}

fn survey_dump(path: &Path, routes: &Routes) -> Result<RouteFileSurvey, RouteError> {
    // A neighbour that a later table in the file no longer lists is shown as down, with what it last had.
    let (mut departed, mut current) = (DumpNeighbors::new(), DumpNeighbors::new());
    let mut on_replace = |old: &DumpTable| note(&mut departed, old, |columns, last| *columns = vec![last]);
    let loaded = DumpLoader::default().load(
        &[path.to_owned()],
        &routes.rules.load(),
        &routes.store,
        LoadTime::now(),
        &mut on_replace,
    );
    if let Some(error) = loaded.refusals.first {
        return Err(error);
    }
    for table in loaded.dumps.iter().flat_map(|dump| &dump.tables) {
        departed.retain(|_, old| !table.positions.contains_key(&position_key(&old.neighbor)));
        note(&mut current, table, Vec::push);
    }
    let peers = [(current, true), (departed, false)].into_iter().flat_map(|(neighbors, up)| {
        neighbors.into_iter().map(move |((router_id, ..), DumpNeighbor { neighbor, columns })| {
            PeerSurvey::new(&neighbor, router_id, columns.map(|columns| PrefixSet::union(&columns).len()), up)
        })
    });
    Ok(RouteFileSurvey {
        kind: "mrt",
        sys_name: None,
        messages: loaded.dumps.iter().map(|dump| dump.records).sum(),
        malformed: loaded.new_malformed,
        peers: peers.collect(),
        warnings: loaded.dumps.iter().flat_map(|dump| dump.warnings.clone()).collect(),
    })
}

fn survey_recording(
    path: &Path,
    mut input: RouteFileReader,
    routes: Arc<Routes>,
) -> Result<RouteFileSurvey, RouteError> {
    let (rules, now) = (routes.rules.load_full(), Instant::now());
    let mut session = Session::new(routes.clone(), Ipv4Addr::UNSPECIFIED.into());
    let mut survey = RouteFileSurvey { kind: "bmp", ..RouteFileSurvey::default() };
    loop {
        let bytes = input.fill_buf().map_err(|error| RouteError::new(path, Some(session.position().0), error))?;
        let length = bytes.len();
        match session.receive(bytes, now) {
            Ok(()) if length > 0 => input.consume(length),
            Ok(()) | Err(Hangup::Terminated) => break,
            Err(hangup) => return Err(RouteError::new(path, Some(session.position().0), hangup)),
        }
    }
    match session.position() {
        (_, 0) => {}
        (0, _) => return Err(RouteError::new(path, Some(0), "the recording ends inside its first message")),
        (offset, _) => survey.warnings.push(format!("the recording ends inside the message at byte {offset}")),
    }
    for feed in &mut routes.feeds.lock().sessions.feeds {
        feed.run_timers(now + rules.routes.quiet_time, &rules);
        survey.describe(feed, &rules, now + rules.routes.quiet_time);
    }
    (survey.messages, survey.malformed) = (session.messages(), routes.faults.counts().values().sum());
    Ok(survey)
}

impl RouteFileSurvey {
    fn describe(&mut self, feed: &Feed, rules: &RouteRules, now: Instant) {
        self.sys_name = feed.sys_name.clone();
        let account = feed.account(now, rules);
        self.warnings.extend(account.status.warnings);
        for holding in account.holdings.iter().filter(|holding| holding.neighbor.is_external()) {
            self.warnings.extend(holding.symptom.map(|text| format!("neighbour {}: {text}", holding.neighbor.address)));
        }
        self.warnings.dedup();
        for peer in feed.peers.values() {
            let is_shown = |view: &View| {
                peer.views_seen[*view as usize] || (*view == View::PrePolicy && peer.views_seen == [false; 2])
            };
            for view in View::ALL.into_iter().filter(is_shown) {
                let table = |family: Family| &peer.ribs[family.index()].views[view as usize].table;
                let (router_id, counts) =
                    (feed.router_ids.first().copied(), Family::ALL.map(table).map(RouteTable::len));
                let entry = PeerSurvey::new(&peer.neighbor, router_id, counts, peer.counts_as_up());
                self.peers.push(PeerSurvey { view: Some(view), ..entry });
            }
        }
    }
}
