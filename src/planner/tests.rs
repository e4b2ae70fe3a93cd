use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use ipnet::IpNet;

use super::link_order::tier_of;
use super::*;
use crate::model::{LinkId, LinkName, ObservedExits, Plan, Rankings, canonical_prefix};
use crate::routes::Routes;
use crate::routes::encode::{Route, Speaker, table_dump};
use crate::settings::Settings;

const LINKS: [&str; 4] = ["a", "b", "c", "d"];
/// A neighbour on no link.
const CUSTOMER: u16 = 4;

/// A prefix, its demand, and each neighbour's path length and local preference.
type Row = (IpNet, f64, Vec<(u16, usize, u32)>);

fn net(text: &str) -> IpNet {
    canonical_prefix(text).unwrap()
}

fn inputs(planner: &str, table: &[Row], more_demand: &[(IpNet, f64)]) -> (Arc<Settings>, RoutesAndDemand) {
    let link = |(name, n)| format!("[[links]]\nname = '{name}'\ncapacity = {}\nneighbors = '192.0.2.{n}'\n", 100 * n);
    let links: String = LINKS.into_iter().zip(1..).map(link).collect();
    let text = format!("routes.mrt = 'x'\ndemand.files = 'y'\n[planner]\neffort = 0.05\n{planner}\n{links}");
    let settings = Settings::parse(&text, "/".as_ref()).unwrap();
    let neighbors: Vec<_> = (1..=5).map(|n| Speaker::new([192, 0, 2, n].into(), 64500 + u32::from(n))).collect();
    let route = |&(neighbor, hops, local_pref): &(u16, usize, u32)| {
        let as_path = vec![64501 + u32::from(neighbor); hops];
        (neighbor, Route { as_path, local_pref: Some(local_pref), ..Route::default() })
    };
    let routed = table.iter().map(|(prefix, _, offers)| (*prefix, offers.iter().map(route).collect()));
    let dump = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&dump, table_dump([10, 0, 0, 1].into(), 1, &neighbors, routed)).unwrap();
    let routes = Routes::new(&settings);
    routes.load_dumps(&[dump.path().to_owned()]).unwrap();
    let rates: Vec<_> =
        table.iter().map(|(prefix, demand, _)| (*prefix, *demand)).chain(more_demand.to_vec()).collect();
    (Arc::new(settings), RoutesAndDemand::new(routes.snapshot(Instant::now()), &rates, 0.0))
}

fn posed((settings, inputs): (Arc<Settings>, RoutesAndDemand)) -> Arc<PosedProblem> {
    let links = inputs.routes.links();
    Arc::new(PosedProblem::new(settings, Arc::new(inputs), links, &Rankings::new()).unwrap())
}

fn everywhere() -> Vec<(u16, usize, u32)> {
    (0..4).map(|neighbor| (neighbor, 2, 100)).collect()
}

fn random_table(rng: &mut fastrand::Rng) -> Vec<Row> {
    let row = |n: u8| {
        let offers = (0..4).filter_map(|neighbor| {
            (n == 0 || rng.u8(..5) > 0).then_some((neighbor, rng.usize(1..5), if rng.u8(..8) == 0 { 200 } else { 100 }))
        });
        let offers: Vec<_> = offers.collect();
        (net(&format!("10.0.{n}.0/24")), 1.0 + rng.f64() * 20.0, offers)
    };
    (0..30).map(row).filter(|(_, _, offers)| !offers.is_empty()).collect()
}

#[test]
fn demand_goes_to_the_longest_route_that_covers_all_of_it_and_the_rest_is_reported() {
    let table = [
        (net("10.0.0.0/8"), 0.0, everywhere()),
        (net("10.1.0.0/16"), 1.0, vec![(0, 2, 100)]),
        (net("10.2.0.0/16"), 2.0, vec![(0, 2, 100), (CUSTOMER, 1, 300)]),
        (net("10.3.0.0/16"), 0.0, everywhere()),
    ];
    let more =
        [(net("10.1.2.3"), 4.0), (net("10.0.0.0/15"), 8.0), (net("10.0.0.0/7"), 16.0), (net("2001:db8::1"), 32.0)];
    let posed = posed(inputs("", &table, &more));
    let demands: Vec<_> = posed.problem.entries().map(|(_, entry)| (entry.prefix, entry.demand)).collect();
    assert_eq!(demands, [(net("10.0.0.0/8"), 8.0), (net("10.1.0.0/16"), 5.0)]);
    assert_eq!(
        posed.shares,
        DemandShares { routed_bps: 13.0, unrouted_bps: 48.0, not_egress_bps: 2.0, default_route_bps: 0.0 }
    );

    let without_a = [posed.usable[0].iter().skip(1).collect(), posed.usable[1]];
    let later = PosedProblem::new(posed.settings.clone(), posed.inputs.clone(), without_a, &Rankings::new()).unwrap();
    let demands: Vec<_> = later.problem.entries().map(|(_, entry)| (entry.prefix, entry.demand)).collect();
    assert_eq!((later.problem.links().len(), demands), (3, vec![(net("10.0.0.0/8"), 13.0)]));
}

#[test]
fn flows_correct_the_default_and_a_surprise_across_tiers_is_not_steered() {
    let table = [
        (net("10.0.0.0/24"), 1.0, everywhere()),
        (net("10.0.1.0/24"), 1.0, vec![(0, 1, 100), (1, 1, 100), (2, 9, 100)]),
    ];
    let (settings, mut inputs) = inputs("", &table, &[]);
    let by_c = ObservedExits { shares: [(LinkId(2), 1.0)].into_iter().collect(), records: 9 };
    let observed = table.iter().map(|(prefix, ..)| (*prefix, by_c.clone())).collect();
    inputs.observed = Arc::new(ObservedDefaults::showing(observed, inputs.routes.links()[0]));
    let posed = posed((settings, inputs));
    let shape = |entry: crate::model::PrefixEntry| {
        (posed.problem.network().names(entry.default.to_vec()).join(""), entry.tiers().count())
    };
    let shapes: Vec<_> = posed.problem.entries().map(|(_, entry)| shape(entry)).collect();
    assert_eq!((shapes, posed.corrected), (vec![("cabd".to_owned(), 1), ("cab".to_owned(), 3)], 2));
}

#[test]
fn an_outdated_ranking_is_scored_as_a_router_would_follow_it() {
    let table = [
        (net("10.0.0.0/24"), 1.0, vec![(0, 2, 100), (1, 2, 200)]),
        (net("10.0.1.0/24"), 2.0, vec![(0, 9, 100), (1, 2, 100)]),
    ];
    let rankings: Rankings = table.iter().map(|(prefix, ..)| (*prefix, vec!["a".into()])).collect();
    let scored = ScoredPlan::new(posed(inputs("", &table, &[])), Arc::new(rankings));
    assert_eq!(scored.evaluations.robust.outcomes[0].loads, [2.0, 1.0], "+3 beats a longer path, but not +100");
}

#[test]
fn a_drain_says_what_it_cannot_move() {
    let table = [
        (net("10.0.0.0/24"), 5.0, vec![(0, 2, 100)]),
        (net("10.0.1.0/24"), 4.0, vec![(0, 2, 200), (1, 2, 100)]),
        (net("10.0.2.0/24"), 3.0, everywhere()),
        (net("10.0.3.0/24"), 2.0, everywhere()),
        (net("10.0.4.0/24"), 1.0, everywhere()),
    ];
    let posed = posed(inputs("max_steered = 1\nnever_steer = ['10.0.2.7']", &table, &[]));
    let drained = BTreeSet::from([LinkName::from("a")]);
    let rankings = propose(&posed, None, &drained).unwrap().rankings;
    let remainder = DrainRemainder::on(&"a".into(), &drained, &ScoredPlan::new(posed, rankings));
    let reasons: Vec<_> = remainder.largest.iter().map(|stuck| &*stuck.reason).collect();
    assert_eq!(remainder.remaining_bps, 13.0);
    assert_eq!(
        reasons,
        [
            "no other link has a route",
            "the other routes are in a lower tier",
            "it is listed in never_steer",
            "max_steered leaves it no slot"
        ]
    );
}

#[test]
fn a_drain_spreads_traffic_in_proportion_to_capacity() {
    let table: Vec<Row> = (0..90).map(|n| (net(&format!("10.0.{n}.0/24")), 1.0, everywhere())).collect();
    let posed = posed(inputs("", &table, &[]));
    let rankings = propose(&posed, Some(&Rankings::new()), &BTreeSet::from(["a".into()])).unwrap().rankings;
    assert_eq!(ScoredPlan::new(posed, rankings).evaluations.robust.outcomes[0].loads, [0.0, 20.0, 30.0, 40.0]);
}

#[test]
fn constraints_hold_and_plans_come_to_rest_on_random_tables() {
    for seed in 0..24 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (table, limit) = (random_table(&mut rng), if seed % 3 == 0 { 6 } else { 100 });
        let free = propose(&posed(inputs("", &table, &[])), None, &BTreeSet::new()).unwrap().rankings;
        let rules = format!(
            "max_steered = {limit}\nnever_steer = ['10.0.0.0/22']\nprefer = [{{prefixes = '10.0.16.0/20', links = ['c']}}]"
        );
        let posed = posed(inputs(&rules, &table, &[]));
        let drained: BTreeSet<LinkName> = (seed % 2 == 0).then(|| "b".into()).into_iter().collect();
        let (problem, mut rankings) = (&posed.problem, free);
        let [b, c] = ["b", "c"].map(|name| problem.network().link_id(name).unwrap());
        let rests = (0..12).any(|_| {
            let next = propose(&posed, Some(&rankings), &drained).unwrap().rankings;
            let plan = Plan::from_names(problem, &next);
            assert!(next.len() <= limit && next.values().all(|ranking| ranking.len() <= 3), "seed {seed}");
            for (id, entry) in problem.entries() {
                let context = format!("seed {seed}, {}: {:?}", entry.prefix, plan.ranking(id));
                let tiers: Vec<_> = plan.ranking(id).iter().map(|&link| tier_of(&entry, link).unwrap()).collect();
                assert!(entry.tier_at.starts_with(&tiers), "{context}");
                let (first, best) = (plan.first_choice(id, &entry).unwrap(), entry.tiers().next().unwrap());
                if net("10.0.0.0/22").contains(&entry.prefix) {
                    assert!(tiers.is_empty(), "{context}");
                } else if limit == 100 {
                    assert!(drained.is_empty() || first != b || best == [b], "{context}");
                    assert!(
                        !net("10.0.16.0/20").contains(&entry.prefix) || !best.contains(&c) || first == c,
                        "{context}"
                    );
                }
            }
            std::mem::replace(&mut rankings, next.clone()) == next
        });
        assert!(rests, "seed {seed}");
    }
}
