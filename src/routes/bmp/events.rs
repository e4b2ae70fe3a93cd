//! What a Peer Up, a Peer Down or an update does to a feed.

use std::net::Ipv4Addr;
use std::time::Instant;

use super::Hangup;
use super::connection::FeedConnection;
use super::dialect::BmpDialect;
use super::feed::Feed;
use super::message::{PeerEvent, PeerHeader, PeerKey};
use super::peer::{Peer, PeerState};
use super::rib::{LoadPhase, Rib};
use crate::routes::bgp::{Nlri, PathIds, Sender, Update};
use crate::routes::faults::{Faults, FeedFault};
use crate::routes::holding::View;
use crate::routes::rules::RouteRules;
use crate::routes::table::{PrefixStore, StoreFull};
use crate::settings::AddPath;

/// The most identifiers, and AS numbers, that are kept of one router.
const MAX_OWN_NUMBERS: usize = 64;

/// What applying a message needs besides its feed.
pub struct MessageContext<'a> {
    pub store: &'a mut PrefixStore,
    pub rules: &'a RouteRules,
    pub faults: &'a Faults,
    pub now: Instant,
    pub add_path: AddPath,

    /// How many more neighbours fit within `max_peers`.
    pub peer_room: usize,
}

impl Feed {
    pub fn apply(
        &mut self,
        header: &PeerHeader,
        event: &PeerEvent<'_>,
        context: &mut MessageContext<'_>,
    ) -> Result<(), Hangup> {
        let (key, now, dialect) = (header.key(), context.now, self.dialect);
        if matches!(event, PeerEvent::Down) && header.router_id.is_unspecified() {
            self.lose_unidentified(key, now);
        }
        let view_choice = matches!(event, PeerEvent::Unmonitored).then(|| self.choices(context.rules).0);
        if context.peer_room == 0 && !self.peers.contains_key(&key) {
            let before = self.peers.len();
            self.peers.retain(|_, peer| peer.counts_as_up());
            context.peer_room = before - self.peers.len();
            if context.peer_room == 0 {
                return Err(Hangup::PeerLimit(context.rules.routes.max_peers));
            }
        }
        let Some(connection) = &mut self.connection else { return Err(Hangup::Replaced) };
        let peer = self.peers.entry(key).or_insert_with(|| {
            context.peer_room -= 1;
            Peer::new(header, now)
        });
        let (source, neighbor) = (self.source, header.address);
        let fault = match event {
            PeerEvent::Down | PeerEvent::Unmonitored => {
                match view_choice.filter(|_| dialect != BmpDialect::Gobgp) {
                    Some(choice) => peer.stop_monitoring(choice, !context.rules.links_of(neighbor).is_empty(), now),
                    None => peer.go_down(PeerState::Down, now),
                }
                None
            }
            PeerEvent::Up(opens) => {
                peer.come_up(header, opens.as_ref(), now);
                (peer.in_first_load, connection.grew) = (!connection.settled, now);
                match opens {
                    Some((sent, _)) => {
                        remember(&mut self.router_ids, sent.router_id);
                        remember(&mut self.own_asns, sent.asn);
                    }
                    None => {
                        let message = format_args!("{source}: the OPENs in the Peer Up of {neighbor} cannot be read");
                        context.faults.report(FeedFault::MalformedMessage, now, message);
                    }
                }
                None
            }
            PeerEvent::Routes(None) => Some("it is cut, or is no UPDATE"),
            PeerEvent::Routes(Some(body)) => {
                let sender = sender(header, peer, dialect, &self.own_asns, context);
                let ids =
                    peer.ribs.each_ref().map(|rib| path_ids(rib, header.view(), dialect, connection, context.add_path));
                let is_verbatim = !sender.post_policy && !sender.rebuilt && header.address.is_ipv4();
                let update = Update::parse(body, &sender, ids, is_verbatim);
                peer.views_seen[header.view() as usize] = true;
                // Not every router sends Peer Up first. But what trails a Peer Down belongs to the old session.
                if peer.state == PeerState::Down && update.announces() {
                    let message = format_args!("{source}: ignoring routes from {neighbor}, which is down");
                    context.faults.report(FeedFault::PeerNotUp, now, message);
                } else if matches!(peer.state, PeerState::Unconfirmed | PeerState::Absent)
                    && (update.announces() || update.end_of_rib.is_some())
                {
                    peer.come_up(header, None, now);
                    peer.in_first_load = !connection.settled;
                }
                if peer.state == PeerState::Up
                    && apply_update(&update, header.view(), dialect, peer, connection, context)?
                {
                    (connection.settled, self.whole) = (false, self.whole && self.lost.is_some());
                }
                update.fault
            }
        };
        if let Some(fault) = fault {
            connection.malformed.get_or_insert(fault);
            let message = format_args!("{source}: an update from {neighbor} is malformed: {fault}");
            context.faults.report(FeedFault::MalformedUpdate, now, message);
        }
        Ok(())
    }

    /// A router may have forgotten a neighbour's identifier by the time it reports the session's end.
    fn lose_unidentified(&mut self, key: PeerKey, now: Instant) {
        let Some((asn, _)) = key.speaker else { return };
        let any_identifier = key..=PeerKey { speaker: Some((asn, Ipv4Addr::BROADCAST)), ..key };
        self.peers.range_mut(any_identifier).for_each(|(_, peer)| peer.go_down(PeerState::Down, now));
    }
}

fn remember<T: PartialEq>(known: &mut Vec<T>, number: T) {
    if known.len() < MAX_OWN_NUMBERS && !known.contains(&number) {
        known.push(number);
    }
}

fn sender<'a>(
    header: &PeerHeader,
    peer: &Peer,
    dialect: BmpDialect,
    own_asns: &'a [u32],
    context: &MessageContext<'_>,
) -> Sender<'a> {
    Sender {
        asn: header.asn,
        local_as: peer.local_as,
        post_policy: header.view() == View::PostPolicy,
        four_octet_as: header.four_octet_as(),
        rebuilt: dialect.rebuilds_updates(),
        adds_own_as: dialect == BmpDialect::Frr { adds_own_as: true },
        own_asns,
        drops_loops: context.rules.drops_loops && header.view() == View::PrePolicy,
        community: context.rules.community,
    }
}

fn path_ids(rib: &Rib, view: View, dialect: BmpDialect, connection: &FeedConnection, setting: AddPath) -> PathIds {
    match (setting, dialect) {
        (AddPath::Always, _) => PathIds::Present,
        (AddPath::Never, _) => PathIds::Absent,
        _ if !rib.negotiated_path_ids => PathIds::Absent,
        (_, BmpDialect::Frr { .. }) => PathIds::Unflagged,
        (_, BmpDialect::Gobgp) => PathIds::Negotiated,
        _ if connection.views_with_path_ids[view as usize] => PathIds::Present,
        _ => PathIds::Negotiated,
    }
}

/// What a neighbour no longer offers cannot have passed the import policy.
fn withdraw_after_policy(rib: &mut Rib, prefixes: Nlri<'_>, store: &mut PrefixStore) -> Result<(), StoreFull> {
    let [pre, post] = &mut rib.views;
    let gone: Vec<_> = prefixes.filter(|(prefix, _)| !pre.table.contains(store, prefix)).collect();
    post.table.apply(store, gone.into_iter().map(|(prefix, _)| (prefix, None)), None)
}

/// Says whether the update shows that the router had only paused in sending its first tables.
fn apply_update(
    update: &Update<'_>,
    view: View,
    dialect: BmpDialect,
    peer: &mut Peer,
    connection: &mut FeedConnection,
    context: &mut MessageContext<'_>,
) -> Result<bool, Hangup> {
    let now = context.now;
    let (mut resumed, mut family_touched) = (false, [false; 2]);
    for (prefixes, path) in update.changes() {
        let family = prefixes.family.index();
        let rib = &mut peer.ribs[family];
        let load = &mut rib.views[view as usize];
        load.lacks_path_ids |= rib.negotiated_path_ids && !prefixes.has_ids && context.add_path == AddPath::Auto;
        connection.views_with_path_ids[view as usize] |= prefixes.has_ids;
        connection.views_with_routes[view as usize] |= path.is_some();
        resumed |= load.hear(path.is_some(), now);
        load.table.apply(context.store, prefixes, path)?;
        if load.note_growth(now) {
            connection.grew = now;
        }
        if dialect == BmpDialect::Gobgp && view == View::PrePolicy && path.is_none() {
            withdraw_after_policy(rib, prefixes, context.store)?;
        }
        family_touched[family] = true;
    }
    // FRR ends the post-policy view even if it sends only the other.
    let is_unsent_view = dialect.is_frr() && view == View::PostPolicy && connection.views_with_routes == [true, false];
    if let Some(family) = update.end_of_rib.filter(|_| !is_unsent_view) {
        let load = &mut peer.ribs[family.index()].views[view as usize];
        (load.phase, load.heard, connection.grew) = (LoadPhase::Ended, true, now);
        connection.sends_end_of_rib = true;
        family_touched[family.index()] = true;
    }
    if family_touched == [false; 2] {
        connection.skip_routes(now);
    }
    for (rib, _) in peer.ribs.iter_mut().zip(family_touched).filter(|(_, touched)| *touched) {
        connection.views_heard[view as usize] = true;
        // GoBGP ends the IPv4 table of sessions that carry none.
        rib.expected |= !rib.views[view as usize].table.is_empty();
        // A pre-policy table that is in use stays so until the post-policy one is whole.
        let pre = &rib.views[View::PrePolicy as usize];
        rib.has_post_policy |= view == View::PostPolicy
            && (!connection.settled || pre.phase == LoadPhase::Loading || pre.table.is_empty());
    }
    Ok(resumed && peer.in_first_load && now - connection.since < context.rules.routes.load_timeout)
}
