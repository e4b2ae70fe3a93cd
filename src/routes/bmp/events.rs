//! What a Peer Up, a Peer Down or an update does to a feed.

use std::time::Instant;

use super::Hangup;
use super::connection::FeedConnection;
use super::feed::Feed;
use super::message::{PeerEvent, PeerHeader};
use super::peer::{Peer, PeerState};
use super::rib::LoadPhase;
use crate::routes::bgp::{PathIds, Sender, Update};
use crate::routes::faults::{Faults, FeedFault};
use crate::routes::holding::View;
use crate::routes::rules::RouteRules;
use crate::routes::table::PrefixStore;
use crate::settings::AddPath;

const MAX_ROUTER_IDS: usize = 64;

/// What applying a message needs besides its feed.
pub struct MessageContext<'a> {
    pub store: &'a mut PrefixStore,
    pub rules: &'a RouteRules,
    pub faults: &'a Faults,
    pub now: Instant,
    pub add_path: AddPath,
    pub is_frr: bool,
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
        let (key, now) = ((header.address, header.instance), context.now);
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
            PeerEvent::Down => {
                peer.go_down(PeerState::Down, now);
                None
            }
            PeerEvent::Up(opens) => {
                peer.come_up(header, opens.as_ref(), now);
                (peer.in_first_load, connection.grew) = (!connection.settled, now);
                match opens {
                    Some((sent, _)) if self.router_ids.contains(&sent.router_id) => {}
                    Some(_) if self.router_ids.len() >= MAX_ROUTER_IDS => {}
                    Some((sent, _)) => self.router_ids.push(sent.router_id),
                    None => {
                        let message = format_args!("{source}: the OPENs in the Peer Up of {neighbor} cannot be read");
                        context.faults.report(FeedFault::MalformedMessage, now, message);
                    }
                }
                None
            }
            PeerEvent::Routes(None) => Some("it is cut, or is no UPDATE"),
            PeerEvent::Routes(Some(body)) => {
                let update = parse(body, header, peer, context);
                peer.views_seen[header.view() as usize] = true;
                // Not every router sends Peer Up first. But what trails a Peer Down belongs to the old session.
                if peer.state == PeerState::Down && update.announces() {
                    let message = format_args!("{source}: ignoring routes from {neighbor}, which is down");
                    context.faults.report(FeedFault::PeerNotUp, now, message);
                } else if !matches!(peer.state, PeerState::Up | PeerState::Down)
                    && (update.announces() || update.end_of_rib.is_some())
                {
                    peer.come_up(header, None, now);
                    peer.in_first_load = !connection.settled;
                }
                if peer.state == PeerState::Up && apply_update(&update, header.view(), peer, connection, context)? {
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
}

fn parse<'a>(body: &'a [u8], header: &PeerHeader, peer: &Peer, context: &MessageContext<'_>) -> Update<'a> {
    let sender = Sender {
        asn: header.asn,
        local_as: peer.local_as,
        post_policy: header.view() == View::PostPolicy,
        four_octet_as: header.four_octet_as(),
        may_prepend: true,
        community: context.rules.community,
    };
    let ids = peer.ribs.each_ref().map(|rib| match context.add_path {
        AddPath::Always => PathIds::Present,
        // FRR leaves path ids out of BMP, whatever it has negotiated.
        AddPath::Auto if rib.negotiated_path_ids && context.is_frr => PathIds::Unflagged,
        AddPath::Auto if rib.negotiated_path_ids => PathIds::Present,
        AddPath::Auto | AddPath::Never => PathIds::Absent,
    });
    Update::parse(body, &sender, ids, !sender.post_policy && !context.is_frr && header.address.is_ipv4())
}

/// Says whether the update shows that the router had only paused in sending its first tables.
fn apply_update(
    update: &Update<'_>,
    view: View,
    peer: &mut Peer,
    connection: &mut FeedConnection,
    context: &mut MessageContext<'_>,
) -> Result<bool, Hangup> {
    let now = context.now;
    let (mut resumed, mut family_touched) = (false, [false; 2]);
    for (prefixes, path) in update.changes() {
        let family = prefixes.family.index();
        let load = &mut peer.ribs[family].views[view as usize];
        resumed |= load.hear(path.is_some(), now);
        load.table.apply(context.store, prefixes, path)?;
        if load.note_growth(now) {
            connection.grew = now;
        }
        family_touched[family] = true;
    }
    if let Some(family) = update.end_of_rib {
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
