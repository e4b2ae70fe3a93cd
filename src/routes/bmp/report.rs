//! What a BMP feed knows at one moment.

use std::time::Instant;

use super::dialect::BmpDialect;
use super::feed::Feed;
use super::peer::{Peer, PeerState};
use crate::model::Family;
use crate::routes::FeedStatus;
use crate::routes::holding::{Account, Holding, Precedence, View};
use crate::routes::rules::RouteRules;
use crate::routes::witness::LiveSessions;
use crate::settings::ViewChoice;

const ONLY_OTHER_VIEWS: &str = "sends only Loc-RIB or Adj-RIB-Out, which do not show what each neighbour offers";

impl Feed {
    pub fn account<'a>(&'a self, now: Instant, rules: &'a RouteRules) -> Account<'a> {
        let (choice, _) = self.choices(rules);
        let status = FeedStatus {
            name: self.name(rules),
            kind: "bmp",
            sys_name: self.sys_name.clone(),
            connected: self.connection.is_some(),
            stale: self.lost.is_some(),
            loading: self.connection.as_ref().is_some_and(|connection| !connection.settled),
            peers: self.peers.values().filter(|peer| peer.counts_as_up()).count() as u64,
            routes: self.peers.values().flat_map(|peer| &peer.ribs).map(|rib| rib.routes() as u64).sum(),
            messages: self.messages,
            age_seconds: (now - self.last_message).as_secs_f64(),
            warnings: self.warnings(now, rules),
        };
        let is_blind = self.connection.as_ref().is_some_and(|connection| connection.sends_only_other_views());
        let doubt = match () {
            () if is_blind && !status.loading && status.peers > 0 => Some(ONLY_OTHER_VIEWS),
            () if self.whole && !self.overdue => None,
            () if status.connected => Some("is still sending its tables"),
            () if self.stale_time_is_over(now, rules) => Some("has been away for longer than `stale_time`"),
            () => Some("was lost before its tables were in"),
        };
        let holdings =
            self.peers.values().flat_map(|peer| Family::ALL.map(|family| self.holding(peer, family, choice)));
        let (router, holdings) = (self.router(rules), holdings.flatten().collect());
        Account {
            is_whole: self.whole,
            ignores_shutdown: self.dialect == BmpDialect::Gobgp,
            is_lost: !status.connected,
            live_sessions: (status.connected && !status.loading).then(|| self.live_sessions()),
            doubt: doubt.map(str::to_owned),
            source: Some(self.source),
            router_ids: &self.router_ids,
            status,
            router,
            holdings,
        }
    }

    fn warnings(&self, now: Instant, rules: &RouteRules) -> Vec<String> {
        let Some(connection) = &self.connection else { return Vec::new() };
        let mut warnings = Vec::new();
        if let Some(fault) = connection.malformed {
            warnings.push(format!("an update was malformed: {fault}; if most are, check the `add_path` setting"));
        }
        if now - connection.since < rules.routes.quiet_time {
            return warnings;
        }
        if connection.sends_only_other_views() {
            warnings.push(format!("the router {ONLY_OTHER_VIEWS}; monitor the post-policy view"));
        }
        if self.dialect == BmpDialect::Gobgp && connection.views_heard == [false, true] {
            let advice = "set its `route-monitoring-policy` to \"all\"";
            warnings.push(format!("GoBGP reports some withdrawals only in the pre-policy view; {advice}"));
        }
        warnings
    }

    fn live_sessions(&self) -> LiveSessions {
        let internal = self.peers.values().filter(|peer| peer.counts_as_up() && peer.neighbor.internal);
        let (unmonitored, up): (Vec<_>, Vec<_>) = internal.partition(|peer| peer.state == PeerState::Unmonitored);
        LiveSessions {
            neighbors: up.iter().map(|peer| (peer.neighbor.address, peer.neighbor.router_id)).collect(),
            unmonitored: unmonitored.iter().map(|peer| peer.neighbor.address).collect(),
            includes_idle: true,
        }
    }

    fn holding<'a>(&self, peer: &'a Peer, family: Family, choice: ViewChoice) -> Option<Holding<'a>> {
        let (rib, up) = (&peer.ribs[family.index()], peer.counts_as_up());
        let table = rib.table(choice).filter(|_| up);
        let precedence = match peer.state {
            PeerState::Down | PeerState::Absent if self.connection.is_some() => Precedence::Live,
            PeerState::Up if table.is_some() && rib.stale.is_none() => {
                if rib.views.iter().any(|load| load.heard) {
                    Precedence::Live
                } else {
                    Precedence::Unmonitored
                }
            }
            PeerState::Unmonitored => Precedence::Unmonitored,
            _ => Precedence::Unsure,
        };
        (rib.expected || !up).then(|| Holding {
            up,
            symptom: rib.symptom(family, choice, self.dialect),
            hides_local_pref: self.dialect.is_frr() || rib.chosen(choice) == View::PrePolicy,
            is_unmonitored: peer.state == PeerState::Unmonitored,
            ..Holding::new(peer.neighbor, family, table, precedence)
        })
    }
}
