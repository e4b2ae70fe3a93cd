//! What the words of one heading say about its column.

use super::unit::{self, Unit};

const NETWORK: &[&str] = &["network", "net", "subnet", "route"];
pub(super) const DESTINATION: &[&str] = &["destination", "dest", "dst", "dst4", "dst6", "remote", "target"];
const ADDRESS: &[&str] = &["ip", "ipv4", "ipv6", "address", "addr", "host", "bgp"];
const MASK: &[&str] = &["mask", "netmask", "masklen", "len", "length", "prefixlen"];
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
const EXTREME: &[&str] = &["min", "minimum", "max", "maximum", "peak"];
/// Where traffic was measured.
const METER: &[&str] = &["exporter", "router", "sampler", "agent", "device", "instance", "interface", "iface", "if"];
const SCALES: &[&str] = &["thousand", "thousands", "million", "millions", "billion", "billions", "x1000", "000s"];
/// The headings of nfdump, SiLK and Akvorado, spelt out.
const ABBREVIATIONS: [(&str, &str); 15] = [
    ("sip", "source address"),
    ("dip", "destination address"),
    ("l2bps", "bps"),
    ("l3bps", "bps"),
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
    /// How many of the words come before it.
    unit_position: usize,
}

impl<'a> Heading<'a> {
    pub fn new(text: &'a str) -> Heading<'a> {
        let mut heading = Heading { text, words: Vec::new(), unit: None, unit_position: 0 };
        let spelt_out =
            ABBREVIATIONS.iter().find(|(short, _)| short.eq_ignore_ascii_case(text)).map_or(text, |(_, long)| long);
        let mut joined =
            spelt_out.replace(['_', '-'], " ").replace(" / ", "/").replace("IPv4", " ip ").replace("IPv6", " ip ");
        for per in [" per ", " Per ", " PER "] {
            joined = joined.replace(per, "/");
        }
        for token in joined.split(|c: char| !c.is_alphanumeric() && c != '/') {
            match unit::traffic(token) {
                Some(unit) => heading.set_unit(unit),
                None => token.split('/').flat_map(camel_case_words).for_each(|word| heading.push(word)),
            }
        }
        heading.unit = heading.unit.map(|unit| heading.in_context(unit));
        heading
    }

    fn set_unit(&mut self, unit: Unit) {
        (self.unit, self.unit_position) = (Some(unit), self.words.len());
    }

    /// The unit as the other words change it: `M bps`, `byte_rate`, `rate(bytes[5m])` or `sum(Bytes) / 300`.
    fn in_context(&self, unit: Unit) -> Unit {
        let (before, after) = self.words.split_at(self.unit_position);
        let multiple = before.last().filter(|word| *word != "t").and_then(|word| unit::multiple(word));
        let unit = multiple.and_then(|factor| unit.times(factor)).unwrap_or(unit);
        let is_per_second = after.first().is_some_and(|word| word == "rate" || word == "ps")
            || self.text.contains(":rate")
            || self.text.contains("rate(") && self.text.contains('[');
        match unit {
            _ if self.has(SCALES) || self.is_formula() => Unit::Unclear(
                "the heading scales its unit, so that is unclear; name the column `bps` or `bytes`, or put a unit in each cell",
            ),
            Unit::Volume(bits) if is_per_second => Unit::Rate(bits),
            Unit::Volume(_) if self.text.contains("_total{") && !self.text.contains('(') => {
                Unit::Unclear("the column is a running total; ask for its rate")
            }
            unit => unit,
        }
    }

    fn is_formula(&self) -> bool {
        let is_factor = |(position, word): (usize, &String)| {
            let has_time_unit = self.words.get(position + 1).is_some_and(|next| unit::seconds(next).is_some());
            word.bytes().all(|byte| byte.is_ascii_digit()) && !has_time_unit
        };
        // A slash between digits is in a date or a prefix.
        let packed = self.text.replace(' ', "");
        let divides =
            packed.as_bytes().windows(3).any(|three| matches!(three, [b')' | b'A'..=b'z', b'/', b'0'..=b'9']));
        (divides || self.multiplies() || self.has(&["divide"])) && self.words.iter().enumerate().any(is_factor)
    }

    fn multiplies(&self) -> bool {
        self.text.contains(['*', '×']) || self.has(&["multiply"])
    }

    /// As in `sum(Bytes * SamplingRate)`.
    pub fn includes_sampling(&self) -> bool {
        self.has(&["sampling"]) && self.multiplies()
    }

    fn push(&mut self, word: &str) {
        match unit::traffic(word) {
            // `trafficBps` is no more likely to mean bytes than `trafficMbps` is.
            Some(_) if word == "Bps" => self.set_unit(Unit::BITS_OR_BYTES),
            Some(unit) => self.set_unit(unit),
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
        // `Prefix/LEN` holds both, and `prefix_len` only the length.
        let fillers = [&kinds[..], &[if self.text.contains('/') { MASK } else { &[] }]].concat();
        let rank = kinds.iter().rposition(|words| self.is(words, &fillers));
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

    /// Whether it tells apart routers or ports, whose traffic adds up.
    pub fn names_a_meter(&self) -> bool {
        self.unit.is_none() && (self.has(METER) || self.has(&["peer"]) && self.has(SOURCE))
    }

    pub fn is_mask(&self) -> bool {
        self.is(MASK, &[DESTINATION, NETWORK, &["prefix"]])
    }

    pub fn is_inbound(&self) -> bool {
        self.has(INBOUND) || self.says_in()
    }

    /// "in" is a direction in `bps in`, but not in `traffic in Mbps`.
    fn says_in(&self) -> bool {
        self.has(&["in"]) && !self.text.to_lowercase().contains(" in ")
    }

    pub fn is_extreme(&self) -> bool {
        self.has(EXTREME)
    }

    /// Whether it has only words for traffic and its mean.
    pub fn is_plain(&self) -> bool {
        self.words.iter().all(|word| [TRAFFIC, TYPICAL, OUTBOUND].iter().any(|set| set.contains(&&**word)))
    }

    /// Whether large numbers under it are something else than Unix times.
    pub fn counts_something(&self) -> bool {
        let counts = ["pkt", "pkts", "ipkt", "opkt", "pps", "flows", "count", "total", "sum", "id", "as", "asn"];
        let counts = [TRAFFIC, NOT_TRAFFIC, OUTBOUND, &counts].iter().any(|words| self.has(words));
        self.unit.is_some() || counts && !self.has(&["time", "timestamp"])
    }

    /// Higher for a likelier column of outbound traffic. A flow's own bytes are `in_bytes`, and the replies `out_bytes`.
    pub fn amount_rank(&self, of_flow: bool) -> Option<(u8, u8, bool)> {
        let is_flows_own = of_flow && self.says_in() && matches!(self.unit, Some(Unit::Volume(_)));
        let plain = self.is_plain();
        let kind = match self.unit {
            _ if self.is_inbound() && !is_flows_own => return None,
            _ if self.has(NOT_TRAFFIC) && !self.includes_sampling() => return None,
            Some(Unit::Rate(_) | Unit::Unclear(_)) => 2,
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
            let count = word.strip_suffix(name)?.parse().ok().or(before);
            // The `d` of `dOctets` is no day.
            let count = count.or((name.len() > 1 || position >= self.unit_position).then_some(1))?;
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
