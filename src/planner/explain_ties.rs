//! What `explain` says of a prefix whose routes tie.

use serde::{Deserialize, Serialize};

use super::ScoredPlan;
use super::settling::meets_tie;
use crate::model::{Division, LinkName, LinkSet, Plan, PrefixId};

/// One link's part in a prefix's traffic.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ExitShare {
    pub link: LinkName,
    pub share: f64,
    /// The most that it can be, if the share is a guess.
    pub at_most: f64,
}

/// One prefix of the problem, with some links down.
pub(super) struct ExplainedSplit<'a> {
    pub scored: &'a ScoredPlan,
    pub id: PrefixId,
    pub down: LinkSet,
}

impl ExplainedSplit<'_> {
    fn division(&self, plan: &Plan) -> Division {
        self.scored.posed.problem.entry(self.id).division(plan.ranking(self.id), self.down)
    }

    /// The links that may carry its traffic now, the largest share first.
    pub fn exits(&self, plan: &Plan) -> Vec<ExitShare> {
        let links = self.scored.posed.problem.links();
        let mut division = self.division(plan);
        division.retain(|portion| portion.most > 0.0);
        division.sort_by(|a, b| b.likely.total_cmp(&a.likely));
        let shares = division.iter().map(|portion| ExitShare {
            link: links[portion.link.index()].name.clone(),
            share: portion.likely,
            at_most: portion.most,
        });
        shares.collect()
    }

    /// Whether BGP's default splits it, now or after a failure.
    pub fn is_tied(&self) -> bool {
        let problem = &self.scored.posed.problem;
        meets_tie(problem, &problem.entry(self.id))
    }

    /// How BGP's default splits it, and what that rests on.
    pub fn note(&self) -> Option<String> {
        let exits = self.exits(&Plan::default());
        if exits.len() < 2 {
            return self.is_tied().then(|| "Its backup routes tie, so after a failure BGP may split it.".to_owned());
        }
        let shares = exits.iter().map(|exit| format!("{} {:.0}%", exit.link, exit.share * 100.0));
        let shares = Vec::from_iter(shares).join(", ");
        let division = self.division(&Plan::default());
        let missing = [
            division.iter().any(|portion| portion.guesses_share).then_some("`traffic_share`"),
            division.iter().any(|portion| portion.guesses_multipath).then_some("`multipath`"),
        ];
        Some(match Vec::from_iter(missing.into_iter().flatten()).join(" and ").as_str() {
            "" => format!("Its best routes tie, and BGP alone splits it: {shares}."),
            keys => {
                format!("Its best routes tie. Without {keys} in [[routes.routers]], BGP's split is a guess: {shares}.")
            }
        })
    }
}
