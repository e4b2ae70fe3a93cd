//! `evenkeel explain`: where an address's traffic goes, and why.

use ipnet::IpNet;

use super::client::{DaemonAddress, READ_PATIENCE, Request, remarks};
use super::output::table;
use super::{Failure, Format};
use crate::http::api::{Answer, Policy};
use crate::model::Bps;
use crate::planner::{Explanation, parse_address};

#[derive(clap::Args)]
pub struct ExplainArgs {
    /// An address or a prefix
    #[arg(value_parser = parse_address)]
    address: IpNet,
    #[command(flatten)]
    daemon: DaemonAddress,
}

pub fn run(args: &ExplainArgs, format: Format) -> Result<(), Failure> {
    let parameters = &[("address".to_owned(), args.address.to_string())];
    args.daemon.client()?.show(&Request { endpoint: "explain", parameters, patience: READ_PATIENCE }, format, describe)
}

fn describe(Answer { body, policy_in_force, caveats, .. }: &Answer<Explanation>) -> String {
    let mut text = String::new();
    if let Some(route) = body.route {
        let (main_exit, exits) = match policy_in_force {
            Policy::Robust => (&body.leaves_by.robust, &body.exits.robust),
            Policy::Default => (&body.leaves_by.default, &body.exits.default),
        };
        let links = main_exit.iter().chain(exits.iter().skip(1).map(|exit| &exit.link)).cloned().collect::<Vec<_>>();
        let exit = if links.is_empty() { String::new() } else { format!(" and leaves by {}", links.join(" or ")) };
        text += &format!("{} follows {route}, which carries {}{exit}.\n", body.address, Bps(body.demand_bps));
    }
    text += &format!("{}. {}\n", if body.steered { "Steered" } else { "Not steered" }, body.why);
    text += &(remarks("Note", &body.notes) + &remarks("Note", caveats));
    if body.offers.is_empty() { text } else { format!("{text}\n{}\n{}", offers(body), orders(body)) }
}

fn offers(explanation: &Explanation) -> String {
    let rows = explanation.offers.iter().map(|offer| {
        [
            offer.link.to_string() + if offer.graceful_shutdown { " (graceful shutdown)" } else { "" },
            offer.neighbor.to_string(),
            offer.tier.to_string(),
            offer.local_pref.to_string(),
            offer.as_hops.to_string(),
            offer.rank.map_or("-".to_owned(), |rank| rank.to_string()),
            format!("+{}", offer.planned_addition),
            offer.seen_addition.map_or("-".to_owned(), |seen| format!("+{seen}")),
        ]
    });
    table(["link", "neighbour", ">tier", ">local pref", ">AS hops", ">rank", ">planned", ">seen"], rows)
}

fn orders(Explanation { tiers, default, ranking, fallbacks, reason, .. }: &Explanation) -> String {
    let tiers: Vec<_> = tiers.iter().map(|tier| format!("[{}]", tier.join(", "))).collect();
    let ranking = if ranking.is_empty() { "none".to_owned() } else { ranking.join(" > ") };
    let mut text = format!("Tiers:    {}\nDefault:  {}\nRanking:  {ranking}\n", tiers.join(" > "), default.join(" > "));
    let fallbacks = fallbacks.iter().map(|fallback| match &fallback.links[..] {
        [] => format!("follows {}, which is not egress", fallback.route),
        links => format!("follows {} over {}", fallback.route, links.join(" > ")),
    });
    let then = fallbacks.reduce(|earlier, later| format!("{earlier}, then {later}"));
    if reason != "not_egress" {
        text += &format!("If all of these are down, it {}.\n", then.as_deref().unwrap_or("has no route over a link"));
    }
    text
}
