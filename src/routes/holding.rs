//! What a feed knows at one moment, in the same terms for BMP and for dumps.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use serde::Serialize;

use super::FeedStatus;
use super::table::RouteTable;
use super::witness::LiveSessions;
use crate::model::Family;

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
}

impl Neighbor {
    pub fn is_external(&self) -> bool {
        !self.internal && !self.address.is_unspecified()
    }
}

/// Where several feeds tell of one link's neighbour, only those with the highest precedence count.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Precedence {
    /// The router sends nothing of this family over BMP.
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
