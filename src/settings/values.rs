//! Readers for the kinds of value that settings share, for `#[serde(deserialize_with)]`.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ipnet::IpNet;
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::error::SettingsFault;
use crate::model::{Bps, canonical_prefix};

/// Far above any use, and small enough to add to an `Instant`.
const LONGEST: Duration = Duration::from_secs(366 * 86_400);

pub(super) fn duration<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    let value = Value::deserialize(input)?;
    match value.as_str().map(|text| humantime::parse_duration(text.trim())) {
        Some(Ok(duration)) if duration <= LONGEST => Ok(duration),
        Some(Ok(_)) => Err(Error::custom(format!("{value} is over the limit of a year"))),
        _ => Err(Error::custom(format!("{value} is not a duration; write it with a unit, like \"90s\" or \"3m\""))),
    }
}

pub(super) fn optional_duration<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
    duration(input).map(Some)
}

pub(super) fn rate<'de, D: Deserializer<'de>>(input: D) -> Result<Bps, D::Error> {
    match Value::deserialize(input)? {
        Value::String(text) => text.parse(),
        other => other.to_string().parse(),
    }
    .map_err(Error::custom)
}

pub(super) fn optional_rate<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Bps>, D::Error> {
    rate(input).map(Some)
}

/// A list, or one value standing for a list of one.
pub(super) fn list<'de, D: Deserializer<'de>, T: DeserializeOwned>(input: D) -> Result<Vec<T>, D::Error> {
    let items = match Value::deserialize(input)? {
        Value::Array(items) => items,
        one => vec![one],
    };
    items.into_iter().map(|item| T::deserialize(item).map_err(Error::custom)).collect()
}

fn parse_address<E: Error>(text: &str) -> Result<IpAddr, E> {
    let address: IpAddr = text.trim().parse().map_err(|_| E::custom(format!("{text:?} is not an IP address")))?;
    Ok(address.to_canonical())
}

pub(super) fn optional_address<'de, D: Deserializer<'de>>(input: D) -> Result<Option<IpAddr>, D::Error> {
    parse_address(&String::deserialize(input)?).map(Some)
}

pub(super) fn addresses<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<IpAddr>, D::Error> {
    list::<D, String>(input)?.iter().map(|text| parse_address(text)).collect()
}

/// Prefixes, of which any may be a single address.
pub(super) fn prefixes<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<IpNet>, D::Error> {
    let parse = |text: &String| {
        canonical_prefix(text.trim()).ok_or_else(|| Error::custom(format!("{text:?} is not a prefix or an address")))
    };
    list::<D, String>(input)?.iter().map(parse).collect()
}

/// Starts a relative glob at `base`, whose own `*`, `?` and `[` stay literal.
pub(super) fn anchor_glob(base: &Path, pattern: &mut PathBuf) {
    *pattern = Path::new(&glob::Pattern::escape(&base.to_string_lossy())).join(&pattern);
}

pub(super) fn check_globs(key: &str, patterns: &[PathBuf]) -> Result<(), SettingsFault> {
    patterns.iter().try_for_each(|pattern| match glob::Pattern::new(&pattern.to_string_lossy()) {
        Ok(_) => Ok(()),
        Err(error) => Err(SettingsFault::at(key, format!("{} is not a valid glob: {}", pattern.display(), error.msg))),
    })
}
