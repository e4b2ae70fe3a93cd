//! The `[billing]` section, and the links' prices, commits and contracts.

use serde::Deserialize;

use super::error::{SettingsFault, ensure};
use super::links::check_name;
use super::{LinkSettings, Settings};
use crate::model::{Contract, LinkId, Tariff};

const BITS_PER_MEGABIT: f64 = 1e6;

/// The `[billing]` section.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct BillingSettings {
    /// The day of the month on which a bill starts, at midnight UTC.
    pub first_day: u8,
}

impl Default for BillingSettings {
    fn default() -> Self {
        BillingSettings { first_day: 1 }
    }
}

impl Settings {
    /// The contracts, with the settings' link ids and a price for each bit/s.
    pub fn contracts(&self) -> Vec<Contract> {
        self.network(LinkId::first(self.links.len()).collect()).contracts()
    }

    pub(super) fn tariff(&self, link: &LinkSettings) -> Tariff {
        Tariff {
            price: self.billed_with(link).find_map(|link| link.price).unwrap_or(0.0) / BITS_PER_MEGABIT,
            commit: self.billed_with(link).find_map(|link| link.commit).unwrap_or_default().0,
            contract: link.contract.clone(),
        }
    }

    /// The links on this one's bill, itself among them.
    fn billed_with<'a>(&'a self, link: &'a LinkSettings) -> impl Iterator<Item = &'a LinkSettings> {
        let bill = |link: &'a LinkSettings| link.contract.as_ref().unwrap_or(&link.name);
        self.links.iter().filter(move |other| bill(other) == bill(link))
    }
}

pub(super) fn check(settings: &Settings) -> Result<(), SettingsFault> {
    let first_day = settings.billing.first_day;
    ensure((1..=28).contains(&first_day), "billing.first_day", "it must be a day that every month has, from 1 to 28")?;
    for (position, link) in settings.links.iter().enumerate() {
        let key = |field: &str| format!("links[{position}].{field}");
        let (price, commit) = (link.price.unwrap_or(0.0), link.commit.unwrap_or_default());
        ensure((0.0..=1e12).contains(&price), key("price"), "it must be from 0 to 1e12, for each Mbit/s, like 0.25")?;
        ensure((0.0..=1e18).contains(&commit.0), key("commit"), "it must be from 0 to 1e18 bit/s, like \"20G\"")?;
        if let Some(contract) = &link.contract {
            check_name(&key("contract"), contract)?;
            let is_outsider = |other: &LinkSettings| other.name == *contract && other.contract != link.contract;
            let advice = format!("{contract:?} is also a link that is not on this contract; choose another name");
            ensure(!settings.links.iter().any(is_outsider), key("contract"), advice)?;
        }
        for other in settings.billed_with(link) {
            let advice = format!("link {:?} gives this contract another; state it once, for all its links", other.name);
            ensure(link.price.zip(other.price).is_none_or(|(own, other)| own == other), key("price"), &advice)?;
            ensure(link.commit.zip(other.commit).is_none_or(|(own, other)| own == other), key("commit"), &advice)?;
        }
    }
    Ok(())
}
