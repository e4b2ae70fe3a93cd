//! Who offers what: routes from MRT dumps and BMP sessions, and BGP's default order among them.
//!
//! [`bgp`], [`bmp`] and [`mrt`] turn bytes into changes to [`table`]s, one for each neighbour. Tables know nothing of
//! links: [`attach`] matches them up for every status and snapshot, so new settings lose no routes.

mod attach;
mod bgp;
mod bmp;
mod decision;
mod doubt;
pub mod encode;
mod faults;
mod holding;
mod input;
mod mrt;
mod notices;
mod preference;
mod prefix_counts;
mod rules;
#[cfg(feature = "internals")]
mod simulated;
mod snapshot;
mod status;
mod survey;
mod table;
mod witness;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;
use parking_lot::{Mutex, MutexGuard};

#[cfg(feature = "internals")]
pub use bmp::Session;
pub use bmp::serve_bmp;
pub use decision::{Decision, Offer};
pub use holding::View;
pub use input::RouteError;
pub use mrt::LoadTime;
#[cfg(feature = "internals")]
pub use simulated::SimulatedRoute;
pub use snapshot::RouteSnapshot;
pub use status::{FamilyStatus, FeedStatus, RouteStatus};
pub use survey::{PeerSurvey, RouteFileSurvey, survey};
pub use witness::Witness;

use attach::{Attachment, attach, find_internal_neighbors};
use doubt::FeedEvidence;
use faults::{Faults, FeedFault};
use holding::Account;
use rules::RouteRules;
use snapshot::{Catalogue, SnapshotDraft};
use table::PrefixStore;

use crate::model::LinkSet;
use crate::settings::Settings;

/// How many dropped routes to let go of while holding a lock: a millisecond or two.
const RECLAIM_STEP: usize = 16_384;

/// Every route from every source. The locks are taken in the order of the fields; `feeds` and `store` only briefly.
pub struct Routes {
    rules: ArcSwap<RouteRules>,
    loader: Mutex<mrt::DumpLoader>,
    catalogue: Mutex<Arc<Catalogue>>,
    reporting: Mutex<Reporting>,
    feeds: Mutex<Feeds>,
    preferences: Mutex<preference::LinkPreferences>,
    store: Mutex<PrefixStore>,
    faults: Faults,
}

/// What one status leaves for the next.
#[derive(Default)]
struct Reporting {
    prefix_counter: prefix_counts::PrefixCounter,
    notices: notices::Notices,
    sessions: witness::SessionWatch,
}

#[derive(Default)]
struct Feeds {
    sessions: bmp::Station,
    dumps: Vec<mrt::Dump>,
    /// Why the last load of dumps refused a file.
    refusal: Option<String>,
}

impl Routes {
    pub fn new(settings: &Settings) -> Routes {
        Routes::with_rules(RouteRules::new(settings))
    }

    fn with_rules(rules: RouteRules) -> Routes {
        Routes {
            store: Mutex::new(PrefixStore::new(rules.routes.max_routes)),
            rules: ArcSwap::from_pointee(rules),
            loader: Mutex::default(),
            catalogue: Mutex::default(),
            reporting: Mutex::default(),
            feeds: Mutex::default(),
            preferences: Mutex::default(),
            faults: Faults::default(),
        }
    }

    /// Takes new settings. Sessions stay up and keep their tables, unless their source is no longer allowed.
    pub fn reconfigure(&self, settings: &Settings) {
        let rules = Arc::new(RouteRules::new(settings));
        self.rules.store(rules.clone());
        self.feeds.lock().sessions.close_forbidden(&rules);
        self.store.lock().max_routes = rules.routes.max_routes;
    }

    /// Keeps the periods of dumps in `state_dir`, so that dumps which have stopped are still missed after a restart.
    pub fn keep_dump_periods(&self, state_dir: &Path) {
        self.loader.lock().rhythms.keep_in(state_dir);
    }

    /// Replaces all dumps by those in `files`. A router with a refused or missing file keeps its last good tables, and
    /// the first such error is returned. Blocks.
    pub fn load_dumps(&self, files: &[PathBuf]) -> Result<(), RouteError> {
        self.load_dumps_at(files, LoadTime::now())
    }

    pub fn load_dumps_at(&self, files: &[PathBuf], time: LoadTime) -> Result<(), RouteError> {
        let mut loader = self.loader.lock();
        let loaded = loader.load(files, &self.rules.load_full(), &self.store, time, &mut |_| {});
        let error = loaded.refusals.first.clone();
        self.faults.count(FeedFault::MalformedUpdate, loaded.new_malformed);
        self.faults.count(FeedFault::BadDump, error.is_some().into());
        let replaced = {
            let mut feeds = self.feeds.lock();
            feeds.refusal = error.as_ref().map(RouteError::to_string);
            loaded.replace(&mut feeds.dumps)
        };
        drop(replaced);
        self.reclaim_all();
        error.map_or(Ok(()), Err)
    }

    /// Cheap enough to poll. It also runs the timers.
    pub fn status(&self, now: Instant) -> RouteStatus {
        let rules = self.rules.load_full();
        let Reporting { prefix_counter, notices, sessions } = &mut *self.reporting.lock();
        let (mut status, tables_by_link) = {
            let mut feeds = self.feeds.lock();
            let refusal = feeds.refusal.clone();
            let accounts = feeds.advance(now, &rules);
            let attachment = self.attach(&accounts, &rules, now);
            let mut status = RouteStatus::new(&accounts, &attachment, &rules);
            let (holdings, refusal) = (&attachment.holdings, refusal.as_deref());
            sessions.observe(&accounts, &rules, now);
            FeedEvidence { accounts: &accounts, holdings, sessions, refusal, rules: &rules, now }.judge(&mut status);
            (status, prefix_counts::tables_by_link(holdings))
        };
        prefix_counter.fill(&mut status.links, &tables_by_link, now);
        status.errors = self.faults.counts();
        notices.log(&status, &rules, now);
        if let Some(mut store) = self.store.try_lock() {
            store.reclaim(RECLAIM_STEP);
        }
        status
    }

    /// Blocks while it indexes the prefixes, but holds up no feed.
    pub fn snapshot(&self, now: Instant) -> RouteSnapshot {
        let rules = self.rules.load_full();
        let mut catalogue = self.catalogue.lock();
        let capture = {
            let mut feeds = self.feeds.lock();
            let accounts = feeds.advance(now, &rules);
            let holdings = self.attach(&accounts, &rules, now).holdings;
            SnapshotDraft::new(&accounts, &holdings, &self.store.lock(), &rules)
        };
        let snapshot = capture.into_snapshot(&mut catalogue);
        self.reclaim_all();
        snapshot
    }

    fn attach<'a>(&self, accounts: &'a [Account<'a>], rules: &RouteRules, now: Instant) -> Attachment<'a> {
        let mut attachment = attach(accounts, rules);
        self.preferences.lock().apply(accounts, &mut attachment, rules, now);
        attachment
    }

    fn reclaim_all(&self) {
        let mut store = self.store.lock();
        while store.reclaim(RECLAIM_STEP) {
            MutexGuard::bump(&mut store);
        }
    }
}

impl Feeds {
    /// Runs the timers, and gives what each feed then knows.
    fn advance<'a>(&'a mut self, now: Instant, rules: &'a RouteRules) -> Vec<Account<'a>> {
        self.sessions.run_timers(now, rules);
        if self.sessions.awaits_a_verdict() {
            let accounts = self.accounts(now, rules);
            let holdings = attach(&accounts, rules).holdings;
            let linked = || holdings.iter().filter(|one| one.link.is_some());
            let every_link_told = linked().filter_map(|one| one.link).collect::<LinkSet>().len() == rules.links.len();
            let needed: Vec<usize> = linked().filter(|one| one.holding.up).map(|one| one.feed).collect();
            self.sessions.judge(now, rules, every_link_told, &needed);
        }
        self.accounts(now, rules)
    }

    /// The sessions' accounts come first, in their own order.
    fn accounts<'a>(&'a self, now: Instant, rules: &'a RouteRules) -> Vec<Account<'a>> {
        let dumps = self.dumps.iter().map(|dump| dump.account(now, rules));
        let mut accounts: Vec<_> = self.sessions.accounts(now, rules).chain(dumps).collect();
        find_internal_neighbors(&mut accounts, rules);
        let mut names = foldhash::HashMap::default();
        for account in &mut accounts {
            let bearers = names.entry(account.status.name.clone()).or_insert(0);
            *bearers += 1;
            if *bearers > 1 {
                account.status.name += &format!("#{bearers}");
            }
        }
        accounts
    }
}
