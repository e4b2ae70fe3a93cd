//! Differences, replayed line by line on a model of FRR that has its traps.

use std::collections::BTreeMap;

use ipnet::IpNet;

use super::*;
use crate::model::Rankings;
use crate::settings::Settings;

const LINKS: [&str; 4] = ["a", "a-rank1-ipv4", "c", "d"];

#[derive(Default)]
struct Router {
    config: Config,
    open_clause: Option<(String, u32)>,
}

impl Router {
    fn enter(&mut self, line: &str) {
        let Config { communities, lists, clauses, .. } = &mut self.config;
        let list = |name: &str| PrefixList::from_name(name).unwrap();
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["!", ..] | ["exit"] => {}
            ["bgp", ..] => drop(communities.insert(line.to_owned())),
            ["no", _, "prefix-list", name] => drop(lists.remove(&list(name))),
            ["no", _, "prefix-list", name, "seq", sequence, ..] => {
                lists.get_mut(&list(name)).unwrap().remove(&sequence.parse().unwrap()).unwrap();
            }
            [_, "prefix-list", name, "seq", sequence, ref rule @ ..] => {
                let rules = lists.entry(list(name)).or_default();
                if !rules.values().any(|known| *known == rule.join(" ")) {
                    rules.insert(sequence.parse().unwrap(), rule.join(" "));
                }
            }
            ["no", "route-map", name] => clauses.retain(|(map, _), _| map != name),
            ["no", "route-map", name, _, sequence] => {
                drop(clauses.remove(&(name.to_owned(), sequence.parse().unwrap())))
            }
            ["route-map", name, "permit", sequence] => {
                let key = self.open_clause.insert((name.to_owned(), sequence.parse().unwrap()));
                clauses.entry(key.clone()).or_insert(Clause { permits: true, lines: Vec::new() });
            }
            _ => {
                let lines = &mut clauses.get_mut(self.open_clause.as_ref().unwrap()).unwrap().lines;
                match lines.iter_mut().find(|old| old.starts_with("match ip") && line.starts_with(" match ip")) {
                    Some(condition) => *condition = line.trim().to_owned(),
                    None => lines.push(line.trim().to_owned()),
                }
            }
        }
    }

    /// What a link's route-map adds to a plain route. Panics if it rejects the route.
    fn addition(&self, link: &str, prefix: IpNet) -> usize {
        let name = map_name(link);
        let mut clauses = self.config.clauses.iter().filter(|((map, _), _)| *map == name).peekable();
        if clauses.peek().is_none() {
            return 0;
        }
        let holds = |condition: &String| {
            let rules = condition
                .rsplit(' ')
                .next()
                .and_then(PrefixList::from_name)
                .and_then(|list| self.config.lists.get(&list));
            rules
                .is_some_and(|rules| rules.is_empty() || rules.values().any(|rule| *rule == format!("permit {prefix}")))
        };
        let mut last =
            clauses.map(|(_, clause)| &clause.lines).filter(|lines| !lines.contains(&"on-match next".into()));
        let lines =
            last.find(|lines| lines.iter().filter(|line| line.starts_with("match")).all(holds)).expect("rejected");
        lines.iter().find_map(|line| line.strip_prefix("set local-preference +")).map_or(0, |sum| sum.parse().unwrap())
    }
}

fn settings(links: &[&str]) -> Settings {
    let link = |(name, number)| format!("[[links]]\nname = '{name}'\ncapacity = 1\nneighbors = '192.0.2.{number}'\n");
    let links: String = links.iter().zip(1..).map(link).collect();
    Settings::parse(&format!("routes.mrt = 'a'\ndemand.files = 'b'\n{links}"), "/".as_ref()).unwrap()
}

fn policy(settings: &Settings, rankings: &Rankings) -> String {
    render(&Layout::new(&settings.links, settings, rankings))
}

fn prefixes() -> Vec<IpNet> {
    ["0.0.0.0/0", "192.0.2.0/24", "192.0.2.0/25", "::/0", "2001:db8::/32"].map(|text| text.parse().unwrap()).into()
}

fn random_rankings(rng: &mut fastrand::Rng) -> Rankings {
    let mut ranking = |prefix| {
        let mut links = LINKS.map(Into::into).to_vec();
        rng.shuffle(&mut links);
        links.truncate(rng.usize(..=3));
        (!links.is_empty()).then_some((prefix, links))
    };
    prefixes().into_iter().filter_map(&mut ranking).collect()
}

#[test]
fn every_line_of_a_difference_is_safe_and_the_last_leaves_exactly_the_plan() {
    let (settings, mut rng) = (settings(&LINKS), fastrand::Rng::with_seed(1));
    let (mut router, mut old) = (Router::default(), Rankings::new());
    for _ in 0..40 {
        let new = random_rankings(&mut rng);
        let wanted = Config::parse(&policy(&settings, &new));
        for line in difference::steps(&router.config.clone(), &wanted) {
            router.enter(&line);
            for prefix in prefixes() {
                let additions = BTreeMap::from(LINKS.map(|link| (link, router.addition(link, prefix))));
                let most = additions.values().copied().max().unwrap();
                let firsts = [&old, &new].map(|plan| plan.get(&prefix).map(|ranking| &*ranking[0]));
                let mut choices =
                    additions.iter().filter(|(_, sum)| **sum == most).map(|(link, _)| (most > 0).then_some(*link));
                assert!(choices.all(|choice| firsts.contains(&choice)), "{prefix} after {line}: {additions:?}");
            }
        }
        assert_eq!(router.config, wanted);
        old = new;
    }
}

#[test]
fn a_difference_that_is_cut_off_anywhere_is_finished_by_the_next() {
    let (settings, mut rng) = (settings(&LINKS), fastrand::Rng::with_seed(2));
    for _ in 0..30 {
        let mut router = Router::default();
        for is_last in [false, false, true] {
            let wanted = Config::parse(&policy(&settings, &random_rankings(&mut rng)));
            let steps = difference::steps(&router.config, &wanted);
            steps
                .iter()
                .take(if is_last { usize::MAX } else { rng.usize(..=steps.len()) })
                .for_each(|line| router.enter(line));
            assert!(!is_last || router.config == wanted);
        }
    }
}

#[test]
fn a_prefix_under_another_number_is_moved() {
    let wanted = Config::parse(&policy(&settings(&LINKS), &[(prefixes()[1], vec!["a".into()])].into()));
    let mut router = Router { config: wanted.clone(), open_clause: None };
    let rules = router.config.lists.values_mut().next().unwrap();
    let (sequence, rule) = rules.pop_first().unwrap();
    rules.extend([(5, rule), (sequence, "permit 198.51.100.0/24".to_owned())]);
    difference::steps(&router.config.clone(), &wanted).iter().for_each(|line| router.enter(line));
    assert_eq!(router.config, wanted);
}

#[test]
fn prefixes_whose_numbers_collide_are_all_listed() {
    let many =
        (0..200_000_u128).map(|number| std::net::Ipv6Addr::from(number.wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c)));
    let many: Vec<IpNet> = many.map(|address| std::net::IpAddr::from(address).into()).collect();
    assert_eq!(numbered_rules(&many).len(), many.len() + 1);
}

#[test]
fn a_link_that_leaves_the_settings_becomes_neutral_and_the_operators_own_names_are_left_alone() {
    let rankings = [(prefixes()[1], vec!["c".into()])].into();
    let own =
        "ip prefix-list evenkeel-mine seq 5 permit any\nroute-map evenkeel-in permit 10\n call evenkeel-c\nexit\n";
    let running = policy(&settings(&LINKS), &rankings) + own;
    let changes = difference(&running, &policy(&settings(&LINKS[..2]), &rankings));
    assert!(!changes.contains("evenkeel-mine") && !changes.contains("evenkeel-in"), "{changes}");
    let mut router = Router { config: Config::parse(&running), open_clause: None };
    assert_eq!(router.addition("c", prefixes()[1]), 3);
    changes.lines().for_each(|line| router.enter(line));
    assert_eq!(router.addition("c", prefixes()[1]), 0);
    assert!(router.config.lists.keys().all(|list| LINKS[..2].contains(&&*list.link)));
    let has_map = |link| router.config.clauses.contains_key(&(map_name(link), PASS_CLAUSE));
    assert!(has_map("c") && !has_map("d"), "only the route-map that nothing calls may go");
}

#[test]
fn a_renamed_link_steers_as_before_at_every_line_of_the_change_and_of_the_change_back() {
    let mut rng = fastrand::Rng::with_seed(3);
    let (old_settings, new_settings) = (settings(&LINKS), settings(&["new", LINKS[1], LINKS[2], LINKS[3]]));
    for _ in 0..10 {
        let old = random_rankings(&mut rng);
        let mut new = old.clone();
        new.values_mut().flatten().filter(|name| &***name == "a").for_each(|name| *name = "new".into());
        let mut router = Router { config: Config::parse(&policy(&old_settings, &old)), open_clause: None };
        let additions =
            |router: &Router| -> Vec<_> { prefixes().into_iter().map(|prefix| router.addition("a", prefix)).collect() };
        let before = additions(&router);
        for (settings, rankings, former, successor) in
            [(&new_settings, &new, "a", "new"), (&old_settings, &old, "new", "a")]
        {
            let mut layout = Layout::new(&settings.links, settings, rankings);
            layout.keep_entry_point(former, Some(successor));
            let wanted = Config::parse(&render(&layout));
            for line in difference::steps(&router.config.clone(), &wanted) {
                router.enter(&line);
                assert_eq!(additions(&router), before, "after {line}");
            }
            assert_eq!(router.config, wanted);
        }
    }
}

#[test]
fn nothing_is_added_to_a_preference_of_zero_since_releases_of_frr_disagree_on_the_sum() {
    for local_pref in [0, 100] {
        let mut settings = settings(&["a"]);
        settings.links[0].local_pref = local_pref;
        let config = Config::parse(&policy(&settings, &Rankings::new()));
        let mut shielded = Vec::new();
        for clause in config.clauses.values() {
            let list = clause.split_at_list().0;
            if clause.lines.iter().any(|line| line == NO_PREFERENCE) {
                shielded.push(list);
            }
            if clause.lines.iter().any(|line| line.starts_with("set local-preference +")) {
                assert!(!clause.lines.iter().any(|line| line == NO_PREFERENCE));
                assert!(shielded.contains(&None) || shielded.contains(&list), "{clause:?}");
            }
        }
        assert_eq!(shielded.len(), if local_pref == 0 { 6 } else { 1 });
    }
}
