//! What a plan is for, and what links cost.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use serde::Deserialize;

use super::{LinkId, LinkName, LinkSet, Network};

/// The share of a link's capacity that the economy objective fills, unless it is told another.
pub const DEFAULT_MAX_UTILIZATION: f64 = 0.9;
/// The shares that it may be told.
pub const MAX_UTILIZATIONS: RangeInclusive<f64> = 0.01..=1.0;

/// An [`Objective`] as settings and problem files name it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ObjectiveName {
    #[default]
    Balance,
    Economy,
}

/// What the search minimises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Objective {
    /// The score.
    #[default]
    Balance,
    /// Excess, then spill, cost and detour, and only then the score. With `spill`, a ranking may cross tiers.
    Economy { spill: bool },
}

impl Objective {
    /// `spill` means nothing to the balance objective.
    pub fn new(name: ObjectiveName, spill: bool) -> Objective {
        match name {
            ObjectiveName::Balance => Objective::Balance,
            ObjectiveName::Economy => Objective::Economy { spill },
        }
    }

    pub fn is_economy(self) -> bool {
        self != Objective::Balance
    }

    pub fn may_spill(self) -> bool {
        self == Objective::Economy { spill: true }
    }
}

/// What a link's traffic costs. The default is free.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tariff {
    /// For one unit of demand.
    pub price: f64,
    /// The load that is paid for in any case.
    pub commit: f64,
    /// Links that name one contract are billed on their sum. Each has the price and the commit of the whole.
    pub contract: Option<Arc<str>>,
}

/// Links that get one bill.
#[derive(Clone, Debug, PartialEq)]
pub struct Contract {
    /// The link's name, unless the links name a contract.
    pub name: LinkName,
    pub links: LinkSet,
    pub price: f64,
    pub commit: f64,
}

impl Contract {
    /// The sum over the contract's links, given each link's load.
    pub fn load(&self, loads: &[f64]) -> f64 {
        self.links.iter().fold(0.0, |sum, link| sum + loads[link.index()])
    }

    /// The bill for this level of traffic.
    pub fn charge(&self, level: f64) -> f64 {
        self.price * level.max(self.commit)
    }
}

impl Network {
    /// The bills together, if each link had this load all month.
    pub fn cost(&self, loads: &[f64]) -> f64 {
        self.contracts().iter().fold(0.0, |sum, contract| sum + contract.charge(contract.load(loads)))
    }

    /// A contract for each link or group of links, free ones too, in the order of the links.
    pub fn contracts(&self) -> Vec<Contract> {
        let mut contracts: Vec<Contract> = Vec::new();
        for (id, link) in LinkId::first(self.links.len()).zip(&self.links) {
            let Tariff { price, commit, .. } = link.tariff;
            let name = link.bill();
            if let Some(shared) = contracts.iter_mut().find(|known| known.name == *name) {
                shared.links.insert(id);
            } else {
                contracts.push(Contract { name: name.clone(), links: LinkSet::from_iter([id]), price, commit });
            }
        }
        contracts
    }
}

/// What a month's traffic so far means for one contract's bill. The default is a month that has not begun.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MonthSoFar {
    /// The share of the month that has been sampled.
    pub sampled_share: f64,
    /// The length of the rest.
    pub seconds_left: f64,
    /// Its highest loads, the highest first. Each has the share of the month that it stands for.
    pub peaks: Vec<(f64, f64)>,
    /// Outbound traffic up to this load is free: it is certain to be billed, or the inbound traffic will be.
    pub free_load: f64,
}

/// By the contract's name.
pub type MonthsSoFar = BTreeMap<LinkName, MonthSoFar>;
