//! The commands that take a running FRR to a policy.
//!
//! They start from what the router says it holds, not from what was last sent, so a restart, a cut-off apply or a
//! manual edit is repaired like any other change. They may be cut off after any line: no route is ever rejected, no
//! unranked route lifted, and a prefix's first choice is always its old or its new one.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

use super::{
    Clause, Config, GRACEFUL_SHUTDOWN, GUARD_ENTRY, OUR_COMMUNITIES, PASS_CLAUSE, PrefixList, SCRUB_CLAUSE, scrub_lines,
};

/// What to load into a router whose configuration is `running` so that it holds `policy`; empty if it already does.
pub fn difference(running: &str, policy: &str) -> String {
    steps(&Config::parse(running), &Config::parse(policy)).into_iter().map(|line| line + "\n").collect()
}

impl Config {
    /// Picks our community lists and prefix lists, and all route-maps, out of a configuration.
    pub(super) fn parse(text: &str) -> Config {
        let mut config = Config { used_maps: text.lines().flat_map(maps_used_in).collect(), ..Config::default() };
        let mut lines = text.lines().peekable();
        while let Some(line) = lines.next() {
            let words: Vec<&str> = line.split_whitespace().collect();
            match words[..] {
                _ if line.starts_with(' ') => {}
                ["bgp", "community-list" | "large-community-list", _, OUR_COMMUNITIES | GRACEFUL_SHUTDOWN, ..] => {
                    config.communities.insert(words.join(" "));
                }
                [keyword, "prefix-list", name, "seq", sequence, ref rule @ ..] => {
                    let list = PrefixList::from_name(name).filter(|list| list.keyword() == keyword);
                    if let (Some(list), Ok(sequence)) = (list, sequence.parse()) {
                        config.lists.entry(list).or_default().insert(sequence, canonical_rule(rule));
                    }
                }
                ["route-map", name, action @ ("permit" | "deny"), sequence] => {
                    let body = std::iter::from_fn(|| lines.next_if(|line| line.starts_with(' ')));
                    let mut lines: Vec<String> = body.map(|line| line.trim().to_owned()).collect();
                    lines.sort_by_cached_key(|line| (line.starts_with("on-match"), line.clone()));
                    if let Ok(sequence) = sequence.parse() {
                        config
                            .clauses
                            .insert((name.to_owned(), sequence), Clause { permits: action == "permit", lines });
                    }
                }
                _ => {}
            }
        }
        config
    }

    /// Whether evenkeel made this route-map. The operator's may have a name like ours.
    fn is_our_map(&self, name: &str) -> bool {
        let clause = |sequence| self.clauses.get(&(name.to_owned(), sequence));
        let scrubs = clause(SCRUB_CLAUSE).is_some_and(|clause| clause.lines == scrub_lines());
        name.starts_with("evenkeel-") && scrubs && clause(PASS_CLAUSE).is_some()
    }
}

/// The words of a line that may be one of our route-maps in use, as in `call NAME` or `neighbor X route-map NAME in`.
fn maps_used_in(line: &str) -> impl Iterator<Item = String> {
    let may_use_one = line.contains("call ") || line.contains("map ");
    let is_definition_or_comment = line.starts_with("route-map ") || line.starts_with('!');
    let words = line.split_whitespace().filter(move |_| may_use_one && !is_definition_or_comment);
    words.filter(|word| word.starts_with("evenkeel-")).map(str::to_owned)
}

/// FRR and Rust need not spell an IPv6 prefix alike.
fn canonical_rule(words: &[&str]) -> String {
    let canonical = |word: &&str| word.parse::<IpNet>().map_or_else(|_| word.to_string(), |prefix| prefix.to_string());
    words.iter().map(canonical).collect::<Vec<_>>().join(" ")
}

pub(super) fn steps(have: &Config, want: &Config) -> Vec<String> {
    let mut steps: Vec<String> =
        have.communities.difference(&want.communities).map(|line| format!("no {line}")).collect();
    steps.extend(want.communities.difference(&have.communities).cloned());
    let lists = list_steps(have, want);
    steps.extend(lists.guards);
    let clauses = clause_steps(have, want);
    steps.extend(clauses.definitions);
    steps.extend(lists.entries);
    steps.extend(clauses.switches);
    steps.extend(clause_removals(have, want));
    steps.extend(lists.removals);
    steps
}

struct ListSteps {
    /// These create the lists, before any clause refers to them.
    guards: Vec<String>,
    entries: Vec<String>,
    removals: Vec<String>,
}

struct ClauseSteps {
    definitions: Vec<String>,
    /// These turn a renamed link's clauses to its successor's lists, once those are full.
    switches: Vec<String>,
}

/// Adds from the best rank down, and only then removes, from the worst rank up.
fn list_steps(have: &Config, want: &Config) -> ListSteps {
    let (mut guards, mut entries, mut removals) = (Vec::new(), Vec::new(), Vec::new());
    let nothing = BTreeMap::new();
    for list in have.lists.keys().chain(want.lists.keys()).collect::<BTreeSet<_>>() {
        let old = have.lists.get(list).unwrap_or(&nothing);
        let Some(new) = want.lists.get(list) else {
            removals.push(format!("no {list}"));
            continue;
        };
        let wanted_rules: BTreeSet<&String> = new.values().collect();
        for (sequence, rule) in old.iter().filter(|(sequence, rule)| new.get(sequence) != Some(rule)) {
            // FRR silently drops a rule that its list has under another number.
            let is_in_the_way = new.contains_key(sequence) || wanted_rules.contains(rule);
            let stage = match (is_in_the_way, rule.starts_with("permit") && *sequence != GUARD_ENTRY) {
                (_, false) => &mut guards,
                (true, true) => &mut entries,
                (false, true) => &mut removals,
            };
            stage.push(format!("no {list} seq {sequence} {rule}"));
        }
        for (sequence, rule) in new.iter().filter(|(sequence, rule)| old.get(sequence) != Some(rule)) {
            if *sequence == GUARD_ENTRY { &mut guards } else { &mut entries }
                .push(format!("{list} seq {sequence} {rule}"));
        }
    }
    removals.reverse();
    ListSteps { guards, entries, removals }
}

fn clause_steps(have: &Config, want: &Config) -> ClauseSteps {
    let (mut definitions, mut switches) = (Vec::new(), Vec::new());
    let differing = || want.clauses.iter().filter(|(key, clause)| have.clauses.get(key) != Some(clause));
    // The pass clause comes first, and is never taken away.
    for (key, _) in differing().filter(|((_, sequence), _)| *sequence == PASS_CLAUSE) {
        let extras = have.clauses.get(key).into_iter().flat_map(|old| old.lines.iter().rev());
        definitions.extend(enter(key, extras.map(|line| format!("no {line}"))));
    }
    for (key, clause) in differing().filter(|((_, sequence), _)| *sequence != PASS_CLAUSE) {
        let old = have.clauses.get(key);
        if let Some(condition) = old.and_then(|old| new_list_condition(old, clause)) {
            switches.extend(enter(key, std::iter::once(condition.clone())));
        } else {
            definitions.extend(old.map(|old| remove(key, old)));
            definitions.extend(enter(key, clause.lines.iter().cloned()));
        }
    }
    ClauseSteps { definitions, switches }
}

/// The one line that replaces the clause's prefix list, if nothing else differs.
fn new_list_condition<'a>(old: &Clause, new: &'a Clause) -> Option<&'a String> {
    let ((old_condition, old_rest), (new_condition, new_rest)) = (old.split_at_list(), new.split_at_list());
    let command = |line: &String| line.rsplit_once(' ').map(|(command, _)| command.to_owned());
    let replaces_it = old_condition.map(command) == new_condition.map(command);
    new_condition.filter(|_| old.permits && replaces_it && old_rest == new_rest)
}

/// Removes the clauses and route-maps that the policy no longer has, from the worst rank up.
fn clause_removals(have: &Config, want: &Config) -> Vec<String> {
    let mut steps = Vec::new();
    for (key, clause) in have.clauses.iter().rev().filter(|(key, _)| !want.clauses.contains_key(key)) {
        let (map, sequence) = key;
        if want.clauses.contains_key(&(map.clone(), PASS_CLAUSE)) {
            steps.push(remove(key, clause));
        } else if have.is_our_map(map) && have.used_maps.contains(map) {
            // A missing route-map can reject every route, so one that is still in use only loses its ranks.
            steps.extend(clause.split_at_list().0.map(|_| remove(key, clause)));
        } else if have.is_our_map(map) && *sequence == PASS_CLAUSE {
            steps.push(format!("no route-map {map}"));
        }
    }
    steps
}

fn enter((map, sequence): &(String, u32), lines: impl Iterator<Item = String>) -> impl Iterator<Item = String> {
    let body = lines.map(|line| format!(" {line}"));
    [format!("route-map {map} permit {sequence}")].into_iter().chain(body).chain(["exit".to_owned()])
}

fn remove((map, sequence): &(String, u32), clause: &Clause) -> String {
    format!("no route-map {map} {} {sequence}", if clause.permits { "permit" } else { "deny" })
}
