//! What the settings say of flows: who may send them, at which sampling rate, and which of them are egress.

use std::net::IpAddr;
use std::time::Duration;

use foldhash::HashMap;
use ipnet::IpNet;

use crate::demand::wire::{Fate, FlowRecord};
use crate::model::{LinkId, LinkName, PrefixIndex};
use crate::settings::Settings;

/// A flow is spread over no more than this.
const LONGEST_SPREAD: Duration = Duration::from_secs(3600);
const USUAL_ACTIVE_TIMEOUT: Duration = Duration::from_secs(60);
/// One record that claims over 10 Tbit/s for a minute is damaged, and would swamp the window.
const MAX_BYTES_PER_SECOND: f64 = 10e12 / 8.0;

/// Outbound traffic, to be added to the window.
#[derive(Clone, Copy)]
pub(super) struct Booking {
    pub destination: IpAddr,
    /// With the sampling rate applied.
    pub bytes: f64,
    pub seconds: f64,
    pub link: Option<LinkId>,
}

/// Why a record is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SkipReason {
    Inbound,
    Internal,
    Discarded,
    Duplicate,
    NoDestination,
    NoBytes,
    UnknownRate,
    Implausible,
}

impl SkipReason {
    /// The counters' names, in the order of the variants.
    pub const NAMES: [&str; 8] =
        ["inbound", "internal", "discarded", "duplicate", "no_destination", "no_bytes", "unknown_rate", "implausible"];
}

/// Where a link's traffic is seen.
#[derive(PartialEq, Eq)]
pub(super) struct LinkPlace {
    name: LinkName,
    pub exporter: Option<IpAddr>,
    pub interfaces: Vec<u32>,
}

pub(super) struct FlowRules {
    pub links: Vec<LinkPlace>,
    pub most_plausible_bps: f64,
    allowed: Vec<IpNet>,
    internal: Option<PrefixIndex>,
    named: HashMap<IpAddr, ExporterRules>,
    unnamed: ExporterRules,
}

/// The rules for one exporter's records.
pub(super) struct ExporterRules {
    sampling_rate: Option<f64>,
    default_sampling_rate: Option<f64>,
    active_timeout: Option<Duration>,
    /// Sorted by index.
    interfaces: Vec<(u32, LinkId)>,
    /// A link that names no interfaces may be on this exporter, so any output may be egress.
    open: bool,
}

impl FlowRules {
    pub fn new(settings: &Settings) -> FlowRules {
        let demand = &settings.demand;
        let place = |link: &crate::settings::LinkSettings| LinkPlace {
            name: link.name.clone(),
            exporter: link.exporter,
            interfaces: link.interfaces.clone(),
        };
        let internal = Some(&demand.internal_prefixes).filter(|prefixes| !prefixes.is_empty());
        FlowRules {
            links: settings.links.iter().map(place).collect(),
            most_plausible_bps: settings.most_plausible_bps(),
            allowed: demand.flow_allow.clone(),
            internal: internal.map(|prefixes| PrefixIndex::new(prefixes.clone())),
            named: settings
                .named_exporters()
                .map(|address| (address, ExporterRules::new(settings, Some(address))))
                .collect(),
            unnamed: ExporterRules::new(settings, None),
        }
    }

    pub fn names(&self, address: IpAddr) -> bool {
        self.named.contains_key(&address)
    }

    pub fn is_on_a_link(&self, exporter: IpAddr) -> bool {
        self.links.iter().any(|link| link.exporter == Some(exporter))
    }

    /// Without a list, this machine may send.
    pub fn allows(&self, source: IpAddr) -> bool {
        self.names(source)
            || self.allowed.iter().any(|allowed| allowed.contains(&source))
            || self.allowed.is_empty() && source.is_loopback()
    }

    pub fn of(&self, exporter: IpAddr) -> &ExporterRules {
        self.named.get(&exporter).unwrap_or(&self.unnamed)
    }

    /// Nothing tells inbound traffic from outbound but the route that it matches.
    pub fn are_blind(&self) -> bool {
        self.internal.is_none() && self.links.iter().all(|link| link.interfaces.is_empty())
    }

    pub fn judge(&self, exporter: &ExporterRules, record: &FlowRecord) -> Result<Booking, SkipReason> {
        match record.fate {
            Fate::Forwarded => {}
            Fate::Discarded => return Err(SkipReason::Discarded),
            Fate::Local => return Err(SkipReason::Internal),
        }
        let link = exporter.link(record.output);
        if link.is_none() && exporter.link(record.input).is_some() {
            return Err(SkipReason::Inbound);
        }
        if link.is_none() && !exporter.open && !exporter.may_hide_a_link(record) {
            return Err(SkipReason::Internal);
        }
        let is_ours =
            |address: IpAddr| self.internal.as_ref().is_some_and(|ours| ours.longest_match(address.into()).is_some());
        let outer = record.destination.ok_or(SkipReason::NoDestination)?;
        // A tunnel that ends in our own network is left behind there.
        let destination = record.tunnelled.filter(|_| is_private_segment(outer) || is_ours(outer)).unwrap_or(outer);
        if is_never_routed(destination) || is_ours(destination) {
            return Err(SkipReason::Internal);
        }
        if record.bytes == 0 {
            return Err(SkipReason::NoBytes);
        }
        let rate = exporter.sampling_rate.or(record.sampling_rate).or(exporter.default_sampling_rate);
        let bytes = record.bytes as f64 * rate.ok_or(SkipReason::UnknownRate)?;
        let seconds = f64::from(record.duration_ms) * 1e-3;
        if bytes > MAX_BYTES_PER_SECOND * seconds.clamp(60.0, LONGEST_SPREAD.as_secs_f64()) {
            return Err(SkipReason::Implausible);
        }
        Ok(Booking { destination, bytes, seconds, link })
    }
}

impl ExporterRules {
    fn new(settings: &Settings, address: Option<IpAddr>) -> ExporterRules {
        let own = settings.demand.exporters.iter().find(|exporter| Some(exporter.address) == address);
        let default = own.and_then(|own| own.default_sampling_rate).or(settings.demand.default_sampling_rate);
        let mut links =
            settings.numbered_links().filter(|(_, link)| link.exporter.is_none() || link.exporter == address);
        let mut interfaces: Vec<(u32, LinkId)> =
            links.clone().flat_map(|(id, link)| link.interfaces.iter().map(move |&index| (index, id))).collect();
        interfaces.sort_unstable();
        ExporterRules {
            sampling_rate: own.and_then(|own| own.sampling_rate).map(|rate| rate.get().into()),
            default_sampling_rate: default.map(|rate| rate.get().into()),
            active_timeout: own.and_then(|own| own.active_timeout),
            interfaces,
            open: links.any(|(_, link)| link.interfaces.is_empty()),
        }
    }

    /// The most seconds that a record's bytes cover. Junos keeps a flow's start from one report to the next.
    pub fn longest_spread(&self, stated_timeout: Option<Duration>) -> f64 {
        self.active_timeout.or(stated_timeout).unwrap_or(USUAL_ACTIVE_TIMEOUT).min(LONGEST_SPREAD).as_secs_f64()
    }

    /// Links are on this exporter, and the record does not say whether it left by one. Its route will tell.
    pub fn may_hide_a_link(&self, record: &FlowRecord) -> bool {
        record.output == 0 && self.has_interfaces()
    }

    pub fn has_interfaces(&self) -> bool {
        !self.interfaces.is_empty()
    }

    fn link(&self, interface: u32) -> Option<LinkId> {
        let position = self.interfaces.binary_search_by_key(&interface, |&(index, _)| index).ok()?;
        Some(self.interfaces[position].1)
    }
}

/// Unique local addresses, and those set aside for SRv6 (RFC 9602).
fn is_private_segment(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unique_local() || address.segments()[0] == 0x5f00)
}

/// Such traffic would otherwise match a default route.
fn is_never_routed(address: IpAddr) -> bool {
    let on_link = match address {
        IpAddr::V4(address) => address.is_link_local() || address.is_broadcast(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    };
    on_link || address.is_multicast() || address.is_loopback() || address.is_unspecified()
}
