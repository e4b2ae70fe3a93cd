//! What the words of one heading say about its column.

use super::unit::{self, Unit};

pub(super) const NETWORK: &[&str] = &["network", "net", "subnet", "route"];
pub(super) const DESTINATION: &[&str] = &["destination", "dest", "dst", "dst4", "dst6", "remote", "target"];
const ADDRESS: &[&str] = &["ip", "ipv4", "ipv6", "address", "addr", "host", "bgp"];
const SOURCE: &[&str] = &["source", "src", "src4", "src6", "saddr", "from"];
/// Addresses of the network's own equipment and neighbours.
const EQUIPMENT: &[&str] = &[
    "exporter",
    "router",
    "sampler",
    "agent",
    "device",
    "instance",
    "local",
    "peer",
    "neighbor",
    "neighbour",
    "next",
    "nexthop",
    "nhip",
    "nhbip",
    "gateway",
    "via",
    "mask",
    "netmask",
];
const TRAFFIC: &[&str] =
    &["traffic", "demand", "rate", "bitrate", "bandwidth", "throughput", "volume", "load", "value"];
const OUTBOUND: &[&str] = &["out", "outbound", "outgoing", "egress", "tx", "sent"];
const INBOUND: &[&str] = &["inbound", "incoming", "ingress", "rx", "received"];
const NOT_TRAFFIC: &[&str] = &["capacity", "limit", "commit", "speed", "sampling", "sample", "packet", "packets"];
const TYPICAL: &[&str] = &["mean", "avg", "average"];
/// nfdump's headings, spelt out.
const ABBREVIATIONS: [(&str, &str); 11] = [
    ("te", "end"),
    ("td", "duration"),
    ("sa", "source address"),
    ("da", "destination address"),
    ("nh", "next hop"),
    ("nhb", "bgp next hop"),
    ("ra", "router address"),
    ("pr", "proto"),
    ("fl", "flows"),
    ("byt", "bytes"),
    ("ibyt", "bytes"),
];

pub(super) struct Heading<'a> {
    pub text: &'a str,
    /// In lower case, without the unit of traffic.
    words: Vec<String>,
    pub unit: Option<Unit>,
}

impl<'a> Heading<'a> {
    pub fn new(text: &'a str) -> Heading<'a> {
        let mut heading = Heading { text, words: Vec::new(), unit: None };
        let spelt_out =
            ABBREVIATIONS.iter().find(|(short, _)| short.eq_ignore_ascii_case(text)).map_or(text, |(_, long)| long);
        let mut joined = spelt_out.replace(['_', '-'], " ").replace(" / ", "/");
        for per in [" per ", " Per ", " PER "] {
            joined = joined.replace(per, "/");
        }
        for token in joined.split(|c: char| !c.is_alphanumeric() && c != '/') {
            match unit::traffic(token) {
                Some(unit) => heading.unit = Some(unit),
                None => token.split('/').flat_map(camel_case_words).for_each(|word| heading.push(word)),
            }
        }
        heading
    }

    fn push(&mut self, word: &str) {
        match unit::traffic(word) {
            // `trafficBps` is no more likely to mean bytes than `trafficMbps` is.
            Some(_) if word == "Bps" => self.unit = Some(Unit::Unclear),
            Some(unit) => self.unit = Some(unit),
            None => self.words.extend(run_together_words(&word.to_lowercase())),
        }
    }

    pub fn has(&self, words: &[&str]) -> bool {
        self.words.iter().any(|word| words.contains(&word.as_str()))
    }

    /// It has one of `words`, and beside them only `fillers`.
    pub fn is(&self, words: &[&str], fillers: &[&[&str]]) -> bool {
        let known = |word: &str| words.contains(&word) || fillers.iter().any(|fillers| fillers.contains(&word));
        self.unit.is_none() && self.has(words) && self.words.iter().all(|word| known(word))
    }

    /// Higher for a likelier column of destinations.
    pub fn prefix_rank(&self) -> Option<(usize, bool)> {
        let kinds = [ADDRESS, DESTINATION, NETWORK, &["prefix", "prefixes", "cidr"]];
        let rank = kinds.iter().rposition(|words| self.is(words, &kinds));
        Some((rank?, self.has(DESTINATION)))
    }

    pub fn is_destination_address(&self) -> bool {
        self.is(DESTINATION, &[ADDRESS]) && self.has(ADDRESS)
    }

    pub fn is_source_address(&self) -> bool {
        self.is(SOURCE, &[ADDRESS]) && self.has(ADDRESS)
    }

    /// Whether addresses under it could be destinations.
    pub fn may_hold_destinations(&self) -> bool {
        self.unit.is_none() && !self.has(SOURCE) && !self.has(EQUIPMENT)
    }

    /// Whether large numbers under it are something else than Unix times.
    pub fn counts_something(&self) -> bool {
        let counts = ["pkt", "pkts", "ipkt", "opkt", "pps", "flows", "count", "total", "sum", "id", "as", "asn"];
        self.unit.is_some() || [TRAFFIC, NOT_TRAFFIC, OUTBOUND, &counts].iter().any(|words| self.has(words))
    }

    /// Higher for a likelier column of outbound traffic. A flow's own bytes are `in_bytes`, and the replies `out_bytes`.
    pub fn amount_rank(&self, of_flow: bool) -> Option<(u8, u8, bool)> {
        // "in" is a direction in `bps in`, but not in `traffic in Mbps`.
        let is_in = self.has(&["in"]) && !self.text.to_lowercase().contains(" in ");
        let is_flows_own = of_flow && is_in && matches!(self.unit, Some(Unit::Volume(_)));
        let inbound = self.has(INBOUND) || is_in && !is_flows_own;
        let plain = self.words.iter().all(|word| [TRAFFIC, TYPICAL, OUTBOUND].iter().any(|set| set.contains(&&**word)));
        let kind = match self.unit {
            _ if inbound || self.has(NOT_TRAFFIC) => return None,
            Some(Unit::Rate(_) | Unit::Unclear) => 2,
            Some(Unit::Volume(_)) => 1,
            None if self.has(TRAFFIC) && plain => 0,
            None => return None,
        };
        Some((kind, u8::from(self.has(OUTBOUND)) + 2 * u8::from(is_flows_own), plain))
    }

    /// The time in `bytes/5min`, `GB per day` or `bytes (300 s)`.
    pub fn interval(&self) -> Option<f64> {
        self.words.iter().enumerate().find_map(|(position, word)| {
            let name = word.trim_start_matches(|c: char| c.is_ascii_digit());
            let before = position.checked_sub(1).and_then(|before| self.words[before].parse::<u32>().ok());
            let count = word.strip_suffix(name)?.parse().ok().or(before).unwrap_or(1);
            Some(f64::from(count) * unit::seconds(name)?).filter(|&seconds| seconds > 0.0)
        })
    }
}

/// The parts of a word like `dstnetmask`, which one letter case throughout leaves of `DstNetMask`; or else the word.
fn run_together_words(word: &str) -> Vec<String> {
    const PARTS: [&str; 17] = [
        "src", "dst", "ip", "addr", "net", "mask", "prefix", "len", "port", "first", "last", "seen", "time",
        "received", "sampling", "rate", "start",
    ];
    let (mut parts, mut rest) = (Vec::new(), word);
    while let Some((part, after)) = PARTS.iter().find_map(|part| Some((part, rest.strip_prefix(part)?))) {
        parts.push((*part).to_owned());
        rest = after;
    }
    if rest.is_empty() { parts } else { vec![word.to_owned()] }
}

fn camel_case_words(mut token: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let hump =
            token.as_bytes().windows(2).position(|pair| pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase());
        let (word, rest) = token.split_at_checked(hump.map_or(token.len(), |hump| hump + 1))?;
        token = rest;
        Some(word).filter(|word| !word.is_empty())
    })
}
