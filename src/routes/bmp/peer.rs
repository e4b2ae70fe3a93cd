//! One BGP neighbour of a router that speaks BMP.

use std::time::Instant;

use super::message::PeerHeader;
use super::rib::Rib;
use crate::model::Family;
use crate::routes::bgp::Open;
use crate::routes::holding::Neighbor;
use crate::settings::ViewChoice;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PeerState {
    Up,
    /// This connection has said that it is down.
    Down,
    /// It was up when the last connection was lost, and this one has yet to tell of it.
    Unconfirmed,
    /// Down as far as we know, though this connection has not said so.
    Absent,
    /// It was up when the router stopped telling of it.
    Unmonitored,
}

pub struct Peer {
    pub neighbor: Neighbor,
    pub local_as: Option<u32>,
    pub state: PeerState,
    /// It was up while the router sent its first tables.
    pub in_first_load: bool,
    /// For each view, whether the router has ever sent it, for any family.
    pub views_seen: [bool; 2],
    /// By family.
    pub ribs: [Rib; 2],
}

impl Peer {
    pub fn new(header: &PeerHeader, now: Instant) -> Peer {
        Peer {
            neighbor: header.neighbor(),
            local_as: None,
            state: PeerState::Absent,
            in_first_load: false,
            views_seen: [false; 2],
            ribs: Family::ALL.map(|_| Rib::new(now)),
        }
    }

    pub fn counts_as_up(&self) -> bool {
        matches!(self.state, PeerState::Up | PeerState::Unconfirmed | PeerState::Unmonitored)
    }

    /// Some routers send a Peer Up for each family or view, so a repeat adds to what is known and flushes nothing.
    pub fn come_up(&mut self, header: &PeerHeader, opens: Option<&(Open, Open)>, now: Instant) {
        if self.state != PeerState::Up {
            self.state = PeerState::Up;
            for rib in &mut self.ribs {
                rib.restart(now);
                (rib.expected, rib.negotiated_path_ids) = (rib.stale.is_some(), false);
            }
        }
        self.local_as = opens.map(|(sent, _)| sent.asn).or(self.local_as);
        let internal = self.local_as == Some(header.asn);
        self.neighbor = Neighbor { asn: header.asn, router_id: header.router_id, internal, ..self.neighbor };
        for (at, rib) in self.ribs.iter_mut().enumerate() {
            let is_transport = at == Family::of(header.address).index();
            let offers = |open: &Open| open.families.map_or(is_transport, |families| families[at]);
            rib.expected |= opens.map_or(is_transport, |(sent, received)| offers(sent) && offers(received));
            rib.negotiated_path_ids |=
                opens.is_some_and(|(sent, received)| sent.receives_path_ids[at] && received.sends_path_ids[at]);
        }
    }

    /// Keeps the last tables of a link's neighbour. Another's would stay unnoticed for ever, so they go.
    pub fn stop_monitoring(&mut self, choice: ViewChoice, is_on_a_link: bool, now: Instant) {
        if !self.counts_as_up() {
            return;
        }
        self.ribs.iter_mut().for_each(|rib| rib.lose_connection(choice, now));
        if !is_on_a_link {
            self.go_down(PeerState::Unmonitored, now);
        }
        (self.state, self.in_first_load) = (PeerState::Unmonitored, false);
    }

    /// Routers send no withdrawals for a session that ends.
    pub fn go_down(&mut self, state: PeerState, now: Instant) {
        (self.state, self.in_first_load) = (state, false);
        for rib in &mut self.ribs {
            rib.restart(now);
            rib.stale = None;
        }
    }
}
