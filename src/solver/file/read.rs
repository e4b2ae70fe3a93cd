//! Reading a problem file as a stream.
//!
//! The links may come after the prefixes, so prefixes are first packed with names numbered as they are met.

use std::fmt::{self, Write};
use std::io::Read;

use foldhash::HashMap;
use ipnet::IpNet;
use serde::Deserialize;
use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use super::{FileError, check_version, parse_prefix, read_json};
use crate::model::{
    DEFAULT_MAX_UTILIZATION, Link, LinkId, LinkName, MAX_LINKS, Network, Objective, ObjectiveName, PrefixEntry,
    Problem, ProblemBuilder, RiskGroup, Tariff,
};

/// A problem, and how its file writes prefixes.
#[derive(Debug)]
pub struct ProblemFile {
    pub problem: Problem,
    /// The text of each prefix that the file does not write in canonical form.
    pub spellings: HashMap<IpNet, String>,
}

/// Reads and checks a problem file.
pub fn read_problem(input: impl Read) -> Result<ProblemFile, FileError> {
    let file: Document = read_json(input)?;
    check_version(file.version)?;
    let max_utilization = file.max_utilization.unwrap_or(DEFAULT_MAX_UTILIZATION);
    let links = file.links.into_iter().map(|link| link.into_link(max_utilization)).collect();
    let mut network = Network {
        links,
        risk_groups: vec![],
        max_failures: file.max_failures.unwrap_or(2),
        max_steered: file.max_steered,
        objective: Objective::new(file.objective.unwrap_or_default(), file.spill.unwrap_or(false)),
    };
    // Faults in the links come first, since they would show up below as unknown names.
    ProblemBuilder::new(Network { max_failures: 0, ..network.clone() })?;
    for RiskGroupEntry { name, links } in file.risk_groups.unwrap_or_default() {
        let unknown =
            |link: &String| FileError::UnknownLink { place: format!("risk group {name:?}"), name: link.clone() };
        let links =
            links.iter().map(|link| network.link_id(link).ok_or_else(|| unknown(link))).collect::<Result<_, _>>()?;
        network.risk_groups.push(RiskGroup { name, links });
    }
    file.prefixes.unpack(network)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a problem: an object with \"links\" and \"prefixes\"")]
struct Document {
    version: Option<u32>,
    max_failures: Option<usize>,
    max_steered: Option<usize>,
    objective: Option<ObjectiveName>,
    max_utilization: Option<f64>,
    spill: Option<bool>,
    links: Vec<LinkRow>,
    risk_groups: Option<Vec<RiskGroupEntry>>,
    prefixes: Packed,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a link: an object with \"name\" and \"capacity\"")]
struct LinkRow {
    name: String,
    capacity: f64,
    max_utilization: Option<f64>,
    price: Option<f64>,
    commit: Option<f64>,
    contract: Option<LinkName>,
}

impl LinkRow {
    fn into_link(self, usual_max_utilization: f64) -> Link {
        let LinkRow { name, capacity, max_utilization, price, commit, contract } = self;
        let tariff = Tariff { price: price.unwrap_or(0.0), commit: commit.unwrap_or(0.0), contract };
        Link { name: name.into(), capacity, max_utilization: max_utilization.unwrap_or(usual_max_utilization), tariff }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a risk group: an object with \"name\" and \"links\"")]
struct RiskGroupEntry {
    #[serde(default)]
    name: String,
    links: Vec<String>,
}

#[derive(Deserialize)]
#[serde(field_identifier, rename_all = "lowercase")]
enum PrefixKey {
    Prefix,
    Demand,
    Tiers,
    Default,
}

struct ReadPrefix {
    prefix: IpNet,
    demand: f64,
    /// How many links its tiers and its default name, where it has them.
    listed: Option<u16>,
    default: Option<u16>,
}

#[derive(Default)]
struct Packed {
    numbers: HashMap<String, u8>,
    rows: Vec<ReadPrefix>,
    listed: Vec<u8>,
    tier_at: Vec<u8>,
    default: Vec<u8>,
    spellings: HashMap<IpNet, String>,
    canonical: String,
}

impl Packed {
    fn unpack(self, network: Network) -> Result<ProblemFile, FileError> {
        let mut known = vec![Err(""); self.numbers.len()];
        for (name, &number) in &self.numbers {
            known[usize::from(number)] = network.link_id(name).ok_or(name.as_str());
        }
        let every: Vec<LinkId> = LinkId::first(network.links.len()).collect();
        let mut builder = ProblemBuilder::new(network)?;
        let (mut listed_at, mut default_at) = (0, 0);
        let (mut listed, mut default) = (Vec::new(), Vec::new());
        for row in &self.rows {
            let resolve = |numbers: &[u8], at: &mut usize, count: Option<u16>, links: &mut Vec<LinkId>| {
                let span = *at..*at + usize::from(count.unwrap_or(0));
                *at = span.end;
                links.clear();
                for &number in &numbers[span.clone()] {
                    links.push(known[usize::from(number)].map_err(|name| FileError::UnknownLink {
                        place: format!("prefix {}", row.prefix),
                        name: name.to_owned(),
                    })?);
                }
                Ok::<_, FileError>(span)
            };
            let span = resolve(&self.listed, &mut listed_at, row.listed, &mut listed)?;
            resolve(&self.default, &mut default_at, row.default, &mut default)?;
            let (listed, tier_at) = match row.listed {
                Some(_) => (&listed, &self.tier_at[span]),
                None => (&every, &[0; MAX_LINKS][..every.len()]),
            };
            let default = if row.default.is_some() { &default } else { listed };
            let ReadPrefix { prefix, demand, .. } = *row;
            builder.push(PrefixEntry {
                prefix,
                demand,
                default,
                listed,
                tier_at,
                ties: &[],
                held_back: &[],
                reserved: false,
            })?;
        }
        Ok(ProblemFile { problem: builder.finish()?, spellings: self.spellings })
    }
}

impl<'de> Deserialize<'de> for Packed {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Packed, D::Error> {
        let mut packed = Packed::default();
        Part { packed: &mut packed, kind: Kind::Prefixes }.deserialize(input)?;
        Ok(packed)
    }
}

#[derive(Clone, Copy)]
enum Kind {
    Prefixes,
    Prefix,
    Tiers,
    Tier,
    Default,
    ListedLink,
    DefaultLink,
}

/// One JSON value inside `prefixes`. Reading it packs it, and gives the number of links that it names.
struct Part<'a> {
    packed: &'a mut Packed,
    kind: Kind,
}

impl Part<'_> {
    fn inner(&mut self, kind: Kind) -> Part<'_> {
        Part { packed: self.packed, kind }
    }
}

impl<'de> DeserializeSeed<'de> for Part<'_> {
    type Value = u16;

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<u16, D::Error> {
        match self.kind {
            Kind::Prefix => input.deserialize_map(self),
            Kind::ListedLink | Kind::DefaultLink => input.deserialize_str(self),
            Kind::Prefixes | Kind::Tiers | Kind::Tier | Kind::Default => input.deserialize_seq(self),
        }
    }
}

impl<'de> Visitor<'de> for Part<'_> {
    type Value = u16;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.kind {
            Kind::Prefixes => "a list of prefixes",
            Kind::Prefix => "an object with \"prefix\" and \"demand\"",
            Kind::Tiers => "a list of tiers, like [[\"a\", \"b\"], [\"c\"]]",
            Kind::Tier => "a tier: a list of link names",
            Kind::Default => "a list of link names",
            Kind::ListedLink | Kind::DefaultLink => "a link's name",
        })
    }

    fn visit_str<E: Error>(self, name: &str) -> Result<u16, E> {
        let Packed { numbers, listed, default, .. } = self.packed;
        let number = match numbers.get(name) {
            Some(&number) => number,
            None => {
                let too_many = |_| E::custom(format!("the prefixes name more than {MAX_LINKS} links"));
                let number = u8::try_from(numbers.len()).map_err(too_many)?;
                numbers.insert(name.to_owned(), number);
                number
            }
        };
        if matches!(self.kind, Kind::ListedLink) { listed } else { default }.push(number);
        Ok(1)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<u16, A::Error> {
        let item = match self.kind {
            Kind::Prefixes => Kind::Prefix,
            Kind::Tiers => Kind::Tier,
            Kind::Tier => Kind::ListedLink,
            _ => Kind::DefaultLink,
        };
        let (mut links, mut tier) = (0, 0_u8);
        while let Some(more) = items.next_element_seed(self.inner(item))? {
            links += more;
            if usize::from(links) > MAX_LINKS {
                return Err(Error::custom(format!("a prefix lists more than {MAX_LINKS} links")));
            }
            if matches!(item, Kind::Tier) {
                if more == 0 {
                    return Err(Error::custom("a tier is empty"));
                }
                self.packed.tier_at.resize(self.packed.listed.len(), tier);
                tier = tier.saturating_add(1);
            }
        }
        Ok(links)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut fields: A) -> Result<u16, A::Error> {
        let (mut text, mut demand, mut listed, mut default) = (None::<String>, None, None, None);
        while let Some(key) = fields.next_key()? {
            let (name, repeated) = match key {
                PrefixKey::Prefix => ("prefix", text.replace(fields.next_value()?).is_some()),
                PrefixKey::Demand => ("demand", demand.replace(fields.next_value()?).is_some()),
                PrefixKey::Tiers => {
                    ("tiers", listed.replace(fields.next_value_seed(self.inner(Kind::Tiers))?).is_some())
                }
                PrefixKey::Default => {
                    ("default", default.replace(fields.next_value_seed(self.inner(Kind::Default))?).is_some())
                }
            };
            if repeated {
                return Err(Error::duplicate_field(name));
            }
        }
        let text = text.ok_or_else(|| Error::missing_field("prefix"))?;
        let demand: f64 = demand.ok_or_else(|| Error::missing_field("demand"))?;
        let prefix = parse_prefix(&text).map_err(Error::custom)?;
        let Packed { canonical, spellings, rows, .. } = self.packed;
        canonical.clear();
        write!(canonical, "{prefix}").map_err(Error::custom)?;
        if *canonical != text {
            spellings.insert(prefix, text);
        }
        rows.push(ReadPrefix { prefix, demand, listed, default });
        Ok(0)
    }
}
