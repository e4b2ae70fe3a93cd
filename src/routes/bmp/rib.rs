//! One family of one neighbour over BMP: its two views, how far each has loaded, and which to plan from.

use std::time::Instant;

use super::connection::FeedConnection;
use super::dialect::BmpDialect;
use crate::model::Family;
use crate::routes::holding::View;
use crate::routes::table::RouteTable;
use crate::settings::{RouteSettings, ViewChoice};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LoadPhase {
    Loading,
    /// Taken as whole because it stopped growing, or took too long.
    Assumed,
    /// Whole, by End-of-RIB.
    Ended,
}

/// One view of an Adj-RIB-In.
pub struct ViewLoad {
    pub table: RouteTable,
    pub phase: LoadPhase,
    /// The router has sent something in this view since the neighbour came up.
    pub heard: bool,
    pub saw_withdrawals: bool,
    /// Routes have come without the path ids that the session negotiated.
    pub lacks_path_ids: bool,
    began: Instant,
    /// Its size when it last grew by a noticeable step, and when that was.
    mark: (usize, Instant),
}

impl ViewLoad {
    fn new(now: Instant) -> ViewLoad {
        let table = RouteTable::default();
        ViewLoad {
            table,
            phase: LoadPhase::Loading,
            heard: false,
            saw_withdrawals: false,
            lacks_path_ids: false,
            began: now,
            mark: (0, now),
        }
    }

    /// Notes a change that is about to be made. Says whether it shows that a view taken as empty was only late.
    pub fn hear(&mut self, announces: bool, now: Instant) -> bool {
        let late = self.phase == LoadPhase::Assumed && (!self.heard || (announces && self.mark.0 == 0));
        if late {
            (self.phase, self.began, self.mark) = (LoadPhase::Loading, now, (0, now));
        }
        self.heard = true;
        self.saw_withdrawals |= !announces;
        late
    }

    /// Says whether the table is loading and has grown by a thousandth. The Internet never goes quiet, but its churn
    /// does not add up to that.
    pub fn note_growth(&mut self, now: Instant) -> bool {
        let grew = self.table.len() > self.mark.0 + self.mark.0 / 1000;
        if grew {
            self.mark = (self.table.len(), now);
        }
        grew && self.phase == LoadPhase::Loading
    }
}

pub struct Rib {
    /// By [`View`].
    pub views: [ViewLoad; 2],
    /// The session carries this family.
    pub expected: bool,
    pub negotiated_path_ids: bool,
    /// The router sends the post-policy view. This outlasts the session: a returning neighbour whose routes are all
    /// rejected gives no sign of it.
    pub has_post_policy: bool,
    /// The table in use when the connection was lost, until a new one is whole.
    pub stale: Option<RouteTable>,
}

impl Rib {
    pub fn new(now: Instant) -> Rib {
        let views = View::ALL.map(|_| ViewLoad::new(now));
        Rib { views, expected: false, negotiated_path_ids: false, has_post_policy: false, stale: None }
    }

    /// Empties both views, for a new BGP session or BMP connection.
    pub fn restart(&mut self, now: Instant) {
        self.views = View::ALL.map(|_| ViewLoad::new(now));
    }

    pub fn chosen(&self, choice: ViewChoice) -> View {
        match choice {
            ViewChoice::PostPolicy => View::PostPolicy,
            ViewChoice::Auto if self.has_post_policy => View::PostPolicy,
            ViewChoice::Auto | ViewChoice::PrePolicy => View::PrePolicy,
        }
    }

    pub fn load(&self, choice: ViewChoice) -> &ViewLoad {
        &self.views[self.chosen(choice) as usize]
    }

    pub fn is_loading(&self, choice: ViewChoice) -> bool {
        self.expected && self.load(choice).phase == LoadPhase::Loading
    }

    /// The table to plan from.
    pub fn table(&self, choice: ViewChoice) -> Option<&RouteTable> {
        let load = self.load(choice);
        self.stale.as_ref().or((load.phase != LoadPhase::Loading).then_some(&load.table))
    }

    pub fn routes(&self) -> usize {
        self.views.iter().map(|load| &load.table).chain(&self.stale).map(RouteTable::len).sum()
    }

    /// Keeps the table in use as stale, and drops the rest.
    pub fn lose_connection(&mut self, choice: ViewChoice, now: Instant) {
        let load = &mut self.views[self.chosen(choice) as usize];
        if self.stale.is_none() && load.phase != LoadPhase::Loading && self.expected {
            self.stale = Some(std::mem::take(&mut load.table));
        }
        self.restart(now);
    }

    /// Ends loads that have gone quiet.
    pub fn run_timers(&mut self, now: Instant, connection: &FeedConnection, settings: &RouteSettings) {
        // IOS XR pauses between its neighbours' tables. A stale table can wait for its turn without holding anything up.
        let awaits_its_turn = connection.sends_end_of_rib
            && self.stale.as_ref().is_some_and(|stale| !stale.is_empty())
            && !self.views.iter().any(|load| load.heard);
        for load in self.views.iter_mut().filter(|load| load.phase == LoadPhase::Loading) {
            // While the router sends all its tables, one is quiet only if all are.
            let grew = if connection.settled { load.mark.1 } else { connection.grew };
            let is_quiet = !awaits_its_turn && now - grew >= settings.quiet_time;
            if is_quiet || now - load.began >= settings.load_timeout {
                load.phase = LoadPhase::Assumed;
            }
        }
    }

    /// Follows the views that the router sends, and sweeps the stale table once its successor is whole.
    pub fn promote(&mut self, choice: ViewChoice, feed_sends_post_policy: bool) {
        let [pre, post] = &self.views;
        if post.phase != LoadPhase::Loading && (post.heard || (pre.heard && !feed_sends_post_policy)) {
            self.has_post_policy = post.heard;
        }
        if self.load(choice).phase != LoadPhase::Loading {
            self.stale = None;
        }
    }

    /// The known router fault that the views look like.
    pub fn symptom(&self, family: Family, choice: ViewChoice, dialect: BmpDialect) -> Option<&'static str> {
        let [pre, post] = &self.views;
        if pre.phase == LoadPhase::Loading || (post.heard && post.phase == LoadPhase::Loading) {
            return None;
        }
        let uses_post = self.chosen(choice) == View::PostPolicy;
        let post_is_thin =
            post.saw_withdrawals && post.phase != LoadPhase::Ended && post.table.len() * 2 < pre.table.len();
        let has_had_no_routes = pre.heard && pre.table.is_empty() && pre.mark.0 == 0;
        // FRR ends both views, so with no routes in either, only a withdrawal shows which one it sends.
        let relies_on_pre = !uses_post || (pre.saw_withdrawals && post.table.is_empty() && !post.saw_withdrawals);
        if dialect.is_frr() && has_had_no_routes && relies_on_pre {
            Some("its pre-policy view is empty; on FRR that view needs `soft-reconfiguration inbound`")
        } else if uses_post && family == Family::Ipv6 && post_is_thin {
            Some(
                "most of its IPv6 routes came as post-policy withdrawals; if the filter accepts them, this is a fault \
                 of FRR: soft-clear the session, or set `view = \"pre-policy\"`",
            )
        } else if !self.load(choice).heard && (pre.heard || post.heard) && choice != ViewChoice::Auto {
            Some("the router sends only the view that the `view` setting rules out")
        } else if self.load(choice).lacks_path_ids {
            Some(
                "the feed leaves out its path ids, so only the latest path to each prefix is seen; turn ADD-PATH off, \
                 or set `add_path = \"never\"` to accept that",
            )
        } else {
            None
        }
    }
}
