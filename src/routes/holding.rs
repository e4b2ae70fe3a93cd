//! What a feed knows at one moment, in the same terms for BMP and for dumps.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;
use serde::Serialize;

use super::FeedStatus;
use super::bgp::Path;
use super::table::RouteTable;
use super::witness::LiveSessions;
use crate::model::Family;
use crate::settings::is_link_local;

/// A neighbour's routes before or after the router's import policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum View {
    PrePolicy,
    PostPolicy,
}

impl View {
    pub const ALL: [View; 2] = [View::PrePolicy, View::PostPolicy];

    pub fn name(self) -> &'static str {
        ["pre-policy", "post-policy"][self as usize]
    }
}

/// A routing instance of a router: a BMP peer type with its distinguisher. The default is the global one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instance {
    pub kind: u8,
    pub distinguisher: u64,
}

impl Instance {
    pub fn is_global(&self) -> bool {
        *self == Instance::default()
    }
}

impl fmt::Display for Instance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bits = self.distinguisher;
        match bits >> 48 {
            1 => write!(f, "{}:{}", Ipv4Addr::from((bits >> 16) as u32), bits as u16),
            2 => write!(f, "{}:{}", (bits >> 16) as u32, bits as u16),
            _ => write!(f, "{}:{}", bits >> 32, bits as u32),
        }
    }
}

/// One BGP neighbour of one router.
#[derive(Clone, Copy, Debug)]
pub struct Neighbor {
    pub instance: Instance,
    /// Unspecified for the router's own routes.
    pub address: IpAddr,
    pub asn: u32,
    pub router_id: Ipv4Addr,
    /// Known to be in our own AS.
    pub internal: bool,
    /// It stands for only those of the neighbour's routes that have these next hops.
    pub next_hops: Option<IpNet>,
}

impl Neighbor {
    /// In the global instance, and not known to be internal.
    pub fn new(address: IpAddr, asn: u32, router_id: Ipv4Addr) -> Neighbor {
        Neighbor { instance: Instance::default(), address, asn, router_id, internal: false, next_hops: None }
    }

    /// Several neighbours of one router may have the same link-local address, so there the AS is part of the name.
    pub fn link_local_as(&self) -> Option<u32> {
        is_link_local(&self.address).then_some(self.asn)
    }
    pub fn is_external(&self) -> bool {
        !self.internal && !self.address.is_unspecified()
    }
}

/// Where several feeds tell of one link's neighbour, only those with the highest precedence count.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Precedence {
    /// The router sends nothing of this family or neighbour over BMP.
    Unmonitored,
    Dump,
    /// From a BMP connection that is lost or still loading.
    Unsure,
    Live,
}

/// One family of one neighbour.
pub struct Holding<'a> {
    pub neighbor: Neighbor,
    pub family: Family,
    pub up: bool,
    /// The table to plan from, if it is whole.
    pub table: Option<&'a RouteTable>,
    pub precedence: Precedence,
    /// A known router fault that its views look like.
    pub symptom: Option<&'static str>,
    /// Its routes may lack a local preference that the router has given them.
    pub hides_local_pref: bool,
    /// The router has stopped telling of it, so the table is its last known one.
    pub is_unmonitored: bool,
}

impl<'a> Holding<'a> {
    /// Up if it has a table, and with nothing amiss.
    pub fn new(neighbor: Neighbor, family: Family, table: Option<&'a RouteTable>, precedence: Precedence) -> Self {
        let up = table.is_some();
        Holding {
            neighbor,
            family,
            up,
            table,
            precedence,
            symptom: None,
            hides_local_pref: false,
            is_unmonitored: false,
        }
    }

    pub fn paths_in_use(&self) -> impl Iterator<Item = (Path, u32)> {
        self.table.into_iter().flat_map(RouteTable::paths_in_use)
    }
}

/// One router, as one source tells of it.
#[derive(Default)]
pub struct Account<'a> {
    pub status: FeedStatus,
    /// Its name in the settings.
    pub router: Option<&'a str>,
    pub router_ids: &'a [Ipv4Addr],
    /// Where its BMP connection comes from.
    pub source: Option<IpAddr>,
    pub holdings: Vec<Holding<'a>>,
    /// The holdings are all that the router has, or had when it was last heard.
    pub is_whole: bool,
    /// The router does not lower the preference of a graceful-shutdown route.
    pub ignores_shutdown: bool,
    /// The connection is lost, or the dumps have stopped.
    pub is_lost: bool,
    /// `None` while the feed is not current.
    pub live_sessions: Option<LiveSessions>,
    /// Why its links must not be planned for now; completes a sentence that starts with the feed's name.
    pub doubt: Option<String>,
}

impl Account<'_> {
    pub fn doubt_in_words(&self) -> Option<String> {
        self.doubt.as_ref().map(|doubt| format!("{} {doubt}", self.status.name))
    }
}
