//! How each input and output is doing, in one shape.

use serde::{Deserialize, Serialize};

use crate::clock::unix_now;
use crate::controller::{ControllerView, FileKind};
use crate::demand::{DoubtCause, LinkReading, QueryKind};
use crate::settings::CounterSettings;
use crate::text::counted;

/// A feed of routes or demand, a policy file, or a router's uptake of the plan.
#[derive(Debug, Serialize, Deserialize)]
pub struct Component {
    /// `bmp`, `mrt`, `route_files`, `demand_files`, `flows`, `query`, `policy` or `router`.
    pub kind: String,
    pub name: String,
    /// `ok`, `loading`, `pending`, `stale`, `silent`, `down` or `failing`.
    pub state: String,
    /// Since it last sent or was written.
    pub age_seconds: Option<f64>,
    pub detail: String,
    pub warnings: Vec<String>,
}

impl Component {
    /// Its state is the first of `troubles` that holds.
    fn new(kind: &str, name: impl ToString, troubles: &[(bool, &str)], age: Option<f64>, detail: String) -> Component {
        let state = troubles.iter().find(|(holds, _)| *holds).map_or("ok", |(_, state)| state).to_owned();
        Component { kind: kind.to_owned(), name: name.to_string(), state, age_seconds: age, detail, warnings: vec![] }
    }

    fn warn(mut self, warnings: impl IntoIterator<Item = String>) -> Component {
        self.warnings.extend(warnings);
        self
    }
}

pub fn components(view: &ControllerView) -> Vec<Component> {
    route_feeds(view).chain(files(view)).chain(exporters(view)).chain(queries(view)).chain(outputs(view)).collect()
}

fn route_feeds(view: &ControllerView) -> impl Iterator<Item = Component> {
    let mut feeds = Vec::from_iter(&view.routes.feeds);
    feeds.sort_by_key(|feed| &feed.name);
    feeds.into_iter().map(|feed| {
        let is_away = feed.kind == "bmp" && !feed.connected;
        let troubles = [(feed.stale, "stale"), (is_away, "down"), (feed.loading, "loading")];
        let mut detail = format!("{} from {}", counted(feed.routes, "route"), counted(feed.peers, "neighbour"));
        if let Some(sys_name) = feed.sys_name.as_ref().filter(|&sys_name| *sys_name != feed.name) {
            detail += &format!("; sysName {sys_name}");
        }
        let mut unlinked = view.routes.unlinked.iter().filter(|neighbor| neighbor.feed == feed.name);
        if let Some(largest) = unlinked.next() {
            detail += &format!("; on no link: {} (AS{})", largest.address, largest.asn);
            detail.extend(unlinked.next().map(|_| " and others"));
        }
        Component::new(feed.kind, &feed.name, &troubles, Some(feed.age_seconds), detail).warn(feed.warnings.clone())
    })
}

fn files(view: &ControllerView) -> impl Iterator<Item = Component> {
    view.files.iter().filter_map(|files| {
        let (settings, demand) = (&view.settings, &view.demand);
        let is_stale = files.kind == FileKind::Demand && demand.doubts.iter().any(|one| one.cause == DoubtCause::Stale);
        let troubles = [(files.error.is_some(), "failing"), (files.loading, "loading"), (is_stale, "stale")];
        let component = match files.kind {
            // Dumps that loaded are feeds.
            FileKind::Routes if !settings.routes.mrt.is_empty() && (files.loading || files.error.is_some()) => {
                Component::new("route_files", "routes.mrt", &troubles, None, String::new())
            }
            FileKind::Demand if !settings.demand.files.is_empty() => {
                let detail = format!("{} left out", counted(demand.bad_rows, "bad row"));
                Component::new("demand_files", "demand.files", &troubles, demand.file_age_seconds, detail)
            }
            _ => return None,
        };
        Some(component.warn(files.error.clone()))
    })
}

fn exporters(view: &ControllerView) -> impl Iterator<Item = Component> {
    view.demand.exporters.iter().map(|exporter| {
        let (detail, unscaled) = (counted(exporter.records, "record"), exporter.unknown_rate_records);
        Component::new("flows", exporter.address, &[(exporter.silent, "silent")], Some(exporter.age_seconds), detail)
            .warn((unscaled > 0).then(|| format!("{} had no sampling rate", counted(unscaled, "record"))))
    })
}

fn queries(view: &ControllerView) -> impl Iterator<Item = Component> {
    view.demand.queries.iter().map(|query| {
        let links = view.settings.links.iter().zip(&view.demand.links);
        let asks_outbound = view.settings.demand.counters.as_ref().is_some_and(CounterSettings::asks_for_outbound);
        let is_unread = |reading: &LinkReading| reading.out_bps.is_none() && (asks_outbound || reading.up.is_none());
        let unread = links.filter(|(link, reading)| link.counters.is_some() && is_unread(reading));
        let unread = unread.filter(|_| query.kind == QueryKind::Counters && query.error.is_none());
        let unread = unread.map(|(link, _)| {
            format!("no series matches the `counters` of link {}, so its traffic is not checked", link.name)
        });
        Component::new(
            "query",
            query.kind.name(),
            &[(query.error.is_some(), "failing")],
            Some(query.age_seconds),
            String::new(),
        )
        .warn(query.error.iter().cloned().chain(unread))
    })
}

fn outputs(view: &ControllerView) -> impl Iterator<Item = Component> {
    let policies = view.targets.iter().map(|target| {
        let troubles = [(target.error.is_some(), "failing"), (!target.current, "pending")];
        let age = target.last_published.map(|then| (unix_now() - then).max(0.0));
        let router = target.router.as_ref().map(|router| format!(" for {router}")).unwrap_or_default();
        Component::new("policy", &target.path, &troubles, age, format!("{} format{router}", target.format))
            .warn(target.error.clone())
            .warn(target.unsaved.clone())
    });
    let routers = view.scored.iter().flat_map(|scored| &scored.applied).map(|applied| {
        let name = if applied.router.is_empty() { "(unnamed)" } else { &applied.router };
        let detail = format!("{} of {} ranked routes show the plan", applied.as_planned, applied.routes);
        Component::new("router", name, &[(applied.as_planned < applied.routes, "pending")], None, detail)
    });
    policies.chain(routers)
}
