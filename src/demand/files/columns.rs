//! Which column holds what, judged from the headings.

use super::error::quoted;
use super::unit::{self, Unit};

const NETWORK: &[&str] = &["network", "net", "subnet", "route"];
const DESTINATION: &[&str] = &["destination", "dest", "dst", "remote", "target"];
const ADDRESS: &[&str] = &["ip", "ipv4", "ipv6", "address", "addr", "host", "bgp"];
const LENGTH: &[&str] = &["mask", "netmask", "masklen", "len", "length", "prefixlen"];
const TRAFFIC: &[&str] =
    &["traffic", "demand", "rate", "bitrate", "bandwidth", "throughput", "volume", "load", "value"];
const OUTBOUND: &[&str] = &["out", "outbound", "outgoing", "egress", "tx", "sent"];
const INBOUND: &[&str] = &["inbound", "incoming", "ingress", "rx", "received"];
const NOT_TRAFFIC: &[&str] = &["capacity", "limit", "commit", "speed", "sampling", "sample", "packet", "packets"];
const TYPICAL: &[&str] = &["mean", "avg", "average"];
const START: &[&str] = &["timestamp", "time", "ts", "datetime", "stamp", "start", "inserted", "from", "epoch"];
const END: &[&str] = &["end", "stop", "until", "to"];
const INTERVAL: &[&str] = &["interval", "duration", "period", "seconds", "secs", "sec", "minutes", "hours", "days"];
const INTERVAL_UNITS: &[&str] = &["ms", "milliseconds", "s", "min", "mins", "h", "in"];
const TIME_FILLER: &[&str] = &["date", "utc", "unix", "s", "ms", "sample", "period", "interval", "bin"];

/// The positions of the columns that matter.
#[derive(Clone, Debug, Default)]
pub(super) struct Columns {
    pub prefix: usize,
    pub length: Option<usize>,
    pub amount: usize,
    /// The unit in the amount's heading.
    pub unit: Option<Unit>,
    pub unit_column: Option<usize>,
    pub sampling_rate: Option<usize>,
    pub date: Option<usize>,
    pub start: Option<usize>,
    pub end: Option<usize>,
    /// When pmacct wrote the row.
    pub written: Option<usize>,
    /// With the seconds in its unit.
    pub interval: Option<(usize, f64)>,
    /// The seconds in a heading like `bytes per 5 min`.
    pub heading_interval: Option<f64>,
}

/// Why headings are not a header.
#[derive(Debug)]
pub(super) enum NoHeader {
    NoPrefix,
    NoTraffic,
    Ambiguous(String),
}

struct Heading<'a> {
    text: &'a str,
    /// In lower case, without the unit of traffic.
    words: Vec<String>,
    unit: Option<Unit>,
}

impl<'a> Heading<'a> {
    fn new(text: &'a str) -> Heading<'a> {
        let mut heading = Heading { text, words: Vec::new(), unit: None };
        let mut joined = text.replace(['_', '-'], " ").replace(" / ", "/");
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
            None => self.words.push(word.to_lowercase()),
        }
    }

    fn has(&self, words: &[&str]) -> bool {
        self.words.iter().any(|word| words.contains(&word.as_str()))
    }

    /// It has one of `words`, and beside them only `fillers`.
    fn is(&self, words: &[&str], fillers: &[&[&str]]) -> bool {
        let known = |word: &str| words.contains(&word) || fillers.iter().any(|fillers| fillers.contains(&word));
        self.unit.is_none() && self.has(words) && self.words.iter().all(|word| known(word))
    }

    /// Higher for a likelier column of destinations.
    fn prefix_rank(&self) -> Option<(usize, bool)> {
        let kinds = [ADDRESS, DESTINATION, NETWORK, &["prefix", "prefixes", "cidr"]];
        let run_together = ["dstaddr", "dstip", "dstnet", "dstprefix"];
        let rank = kinds.iter().rposition(|words| self.is(words, &kinds));
        Some((rank.or(self.is(&run_together, &[]).then_some(1))?, self.has(DESTINATION)))
    }

    /// Higher for a likelier column of outbound traffic.
    fn amount_rank(&self) -> Option<(u8, bool, bool)> {
        // "in" is a direction in `bps in`, but not in `traffic in Mbps`.
        let inbound = self.has(INBOUND) || self.has(&["in"]) && !self.text.to_lowercase().contains(" in ");
        let plain = self.words.iter().all(|word| [TRAFFIC, TYPICAL, OUTBOUND].iter().any(|set| set.contains(&&**word)));
        let kind = match self.unit {
            _ if inbound || self.has(NOT_TRAFFIC) => return None,
            Some(Unit::Rate(_) | Unit::Unclear) => 2,
            Some(Unit::Volume(_)) => 1,
            None if self.has(TRAFFIC) && plain => 0,
            None => return None,
        };
        Some((kind, self.has(OUTBOUND), plain))
    }

    /// The time in `bytes/5min`, `GB per day` or `bytes (300 s)`.
    fn interval(&self) -> Option<f64> {
        self.words.iter().enumerate().find_map(|(position, word)| {
            let name = word.trim_start_matches(|c: char| c.is_ascii_digit());
            let before = position.checked_sub(1).and_then(|before| self.words[before].parse::<u32>().ok());
            let count = word.strip_suffix(name)?.parse().ok().or(before).unwrap_or(1);
            Some(f64::from(count) * unit::seconds(name)?).filter(|&seconds| seconds > 0.0)
        })
    }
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

/// The position of the heading with the highest rank, or what to say if two share it.
fn best<'a, R: Ord>(
    headings: &[Heading<'a>],
    what: &str,
    rank: impl Fn(&Heading<'a>) -> Option<R>,
) -> Option<Result<usize, NoHeader>> {
    let top = headings.iter().filter_map(&rank).max()?;
    let mut best = headings.iter().enumerate().filter(|(_, heading)| rank(heading).as_ref() == Some(&top));
    let (position, first) = best.next()?;
    Some(best.next().map_or(Ok(position), |(_, second)| {
        let (first, second) = (quoted(first.text), quoted(second.text));
        Err(NoHeader::Ambiguous(format!("both {first} and {second} could be the {what}; rename or remove one")))
    }))
}

impl Columns {
    pub fn find<'a>(headings: impl Iterator<Item = &'a str>) -> Result<Columns, NoHeader> {
        let headings: Vec<Heading> = headings.map(Heading::new).collect();
        let prefix = best(&headings, "destination prefix", Heading::prefix_rank).ok_or(NoHeader::NoPrefix)?;
        let amount = best(&headings, "outbound traffic", Heading::amount_rank).ok_or(NoHeader::NoTraffic)??;
        let prefix = prefix?;
        let find = |words: &[&str], fillers: &[&[&str]]| headings.iter().position(|heading| heading.is(words, fillers));
        let interval = headings.iter().enumerate().find(|(_, heading)| heading.is(INTERVAL, &[INTERVAL_UNITS]));
        let mut unit = headings[amount].unit;
        if headings[amount].text.split(|c: char| !c.is_alphanumeric()).any(|word| word == "Bps") {
            // Bytes by the book, but also what `bps` becomes in a header of capitalised words.
            let capitalised = headings[prefix].text.starts_with(char::is_uppercase) && headings[amount].text == "Bps";
            unit = Some(if capitalised { Unit::Rate(1.0) } else { Unit::Unclear });
        }
        Ok(Columns {
            prefix,
            length: find(LENGTH, &[DESTINATION, NETWORK, &["prefix"]]),
            amount,
            unit,
            unit_column: find(&["unit", "units"], &[]).filter(|_| unit.is_none()),
            sampling_rate: find(&["sampling"], &[&["rate"]]),
            date: find(&["date", "day"], &[]),
            start: find(START, &[TIME_FILLER]),
            end: find(END, &[TIME_FILLER, &["time", "timestamp"]]),
            written: find(&["updated"], &[&["stamp"]]).filter(|&position| headings[position].has(&["stamp"])),
            interval: interval.map(|(position, heading)| (position, heading.interval().unwrap_or(1.0))),
            heading_interval: headings[amount].interval(),
        })
    }
}
