//! Turning frequent readings of the links into five-minute samples, and keeping those across restarts.

use std::path::Path;
use std::sync::Arc;
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::members::ContractMembers;
use super::{BillLedger, BillingMonth, LinkRates, RunningBills};
use crate::durable;
use crate::model::LinkId;
use crate::settings::Settings;

const SAMPLE_SECONDS: f64 = 300.0;
const FILE_NAME: &str = "bills.json";
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct BillsFile {
    version: u32,
    contracts: BillLedger,
    #[serde(default)]
    members: ContractMembers,
}

/// The readings since a sample began.
#[derive(Default)]
struct OpenSample {
    start: f64,
    /// The times of the first reading and of the last.
    span: Option<(f64, f64)>,
    readings: f64,
    sums: Vec<LinkRates>,
}

pub struct BillMeter {
    ledger: BillLedger,
    settings: Arc<Settings>,
    open: OpenSample,
    bills: Arc<RunningBills>,
}

impl BillMeter {
    /// Goes on from the samples in `state_dir`. A file that cannot be read costs only those.
    pub fn resume(settings: Arc<Settings>) -> BillMeter {
        let path = settings.state_dir.join(FILE_NAME);
        let ledger = read(&path, &settings).unwrap_or_else(|error| {
            if error.kind() != io::ErrorKind::NotFound {
                tracing::warn!("{}: {error}; this month's bills start again from nothing", path.display());
            }
            BillLedger::default()
        });
        BillMeter { ledger, settings, open: OpenSample::default(), bills: Arc::default() }
    }

    pub fn bills(&self) -> Arc<RunningBills> {
        self.bills.clone()
    }

    /// Takes a reading of each link of the settings, or none while they are in doubt. When that has completed a sample,
    /// it returns the job of saving it.
    pub fn read(
        &mut self,
        time: f64,
        settings: &Arc<Settings>,
        links: Option<&[LinkRates]>,
    ) -> Option<impl FnOnce() -> io::Result<()> + Send + use<>> {
        let start = (time / SAMPLE_SECONDS).floor() * SAMPLE_SECONDS;
        let has_other_links =
            !self.settings.links.iter().map(|link| &link.name).eq(settings.links.iter().map(|link| &link.name));
        let is_new_sample = start != self.open.start || has_other_links;
        let has_recorded = is_new_sample && self.close_sample(start);
        // Until there is a sample, the projection follows the readings.
        let changes_projection = links.is_some() && (self.open.span.is_none() || self.ledger.is_empty());
        if let Some(links) = links {
            let OpenSample { span, readings, sums, .. } = &mut self.open;
            sums.resize(links.len(), LinkRates::default());
            sums.iter_mut().zip(links).for_each(|(sum, rates)| sum.add(rates, 1.0));
            (*span, *readings) = (Some((span.map_or(time, |(first, _)| first), time)), *readings + 1.0);
        }
        if is_new_sample || changes_projection || !Arc::ptr_eq(&self.settings, settings) {
            self.ledger.rename(&ContractMembers::of(&self.settings).new_names(settings));
            self.settings = settings.clone();
            self.work_out_bills(time, links.unwrap_or_default());
        }
        has_recorded.then(|| {
            let path = settings.state_dir.join(FILE_NAME);
            let file =
                BillsFile { version: VERSION, contracts: self.ledger.clone(), members: ContractMembers::of(settings) };
            move || durable::replace(&path, &serde_json::to_vec(&file)?)
        })
    }

    /// Opens the sample that begins at `start`. The one before counts only if half of it was seen.
    fn close_sample(&mut self, start: f64) -> bool {
        let closed = std::mem::replace(&mut self.open, OpenSample { start, ..OpenSample::default() });
        let counts = closed.span.is_some_and(|(first, last)| last - first >= SAMPLE_SECONDS / 2.0);
        if counts {
            let mut means = vec![LinkRates::default(); closed.sums.len()];
            means.iter_mut().zip(&closed.sums).for_each(|(mean, sum)| mean.add(sum, 1.0 / closed.readings));
            self.ledger.record(closed.start, &self.settings.contracts(), &means);
        }
        counts
    }

    fn work_out_bills(&mut self, time: f64, present: &[LinkRates]) {
        let (month, contracts) =
            (BillingMonth::around(time, self.settings.billing.first_day), self.settings.contracts());
        self.ledger.keep_to(&month);
        let samples = month.samples(SAMPLE_SECONDS);
        let name = |link: LinkId| self.settings.links[link.index()].name.clone();
        let bills = contracts.iter().map(|contract| {
            self.ledger.running_bill(
                contract,
                contract.links.iter().map(name).collect(),
                present,
                (samples, SAMPLE_SECONDS),
            )
        });
        let so_far = self.ledger.months_so_far(&contracts, (samples, SAMPLE_SECONDS));
        self.bills = Arc::new(RunningBills { bills: bills.collect(), so_far });
    }
}

/// The stored samples, under the names that their contracts have in `settings`.
fn read(path: &Path, settings: &Settings) -> io::Result<BillLedger> {
    match serde_json::from_slice(&fs::read(path)?)? {
        BillsFile { version: VERSION, mut contracts, members } => {
            contracts.rename(&members.new_names(settings));
            Ok(contracts)
        }
        BillsFile { version, .. } => {
            Err(io::Error::other(format!("it has version {version}, and this release reads {VERSION}")))
        }
    }
}
