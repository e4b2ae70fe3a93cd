//! Writing a problem file, one prefix to a line.

use std::io::{self, BufWriter, Write};

use ipnet::IpNet;
use serde::Serialize;
use serde_json::{Value, json};

use crate::model::{Link, LinkId, Objective, Problem};
use crate::solver::report::FORMAT_VERSION;

#[derive(Serialize)]
struct WrittenPrefix<'a> {
    prefix: IpNet,
    demand: f64,
    tiers: Vec<Vec<&'a str>>,
    default: Vec<&'a str>,
}

/// Writes a problem file. The format has no reserved prefixes, so `max_steered` grows by their number.
pub fn write_problem(problem: &Problem, out: impl Write) -> io::Result<()> {
    let network = problem.network();
    let mut out = BufWriter::new(out);
    write!(out, "{{\"version\":{FORMAT_VERSION},\"max_failures\":{}", network.max_failures)?;
    if let Some(limit) = network.max_steered {
        let reserved = problem.entries().filter(|(_, entry)| entry.reserved).count();
        write!(out, ",\"max_steered\":{}", limit.saturating_add(reserved))?;
    }
    if let Objective::Economy { spill } = network.objective {
        write!(out, ",\"objective\":\"economy\",\"spill\":{spill}")?;
    }
    let links: Vec<_> = network.links.iter().map(|link| written_link(link, network.objective)).collect();
    let groups = network.risk_groups.iter();
    let groups: Vec<_> =
        groups.map(|group| json!({"name": group.name, "links": network.names(group.links.iter())})).collect();
    write!(out, ",\n\"links\":{},\n\"risk_groups\":{},\n\"prefixes\":[", json!(links), json!(groups))?;
    let names = |links: &[LinkId]| links.iter().map(|link| &*network.links[link.index()].name).collect();
    for (id, entry) in problem.entries() {
        out.write_all(if id.index() == 0 { b"\n" } else { b",\n" })?;
        let tiers = entry.tiers().map(names).collect();
        let row = WrittenPrefix { prefix: entry.prefix, demand: entry.demand, tiers, default: names(entry.default) };
        serde_json::to_writer(&mut out, &row)?;
    }
    out.write_all(b"\n]}\n")?;
    out.flush()
}

fn written_link(link: &Link, objective: Objective) -> Value {
    let mut written = json!({"name": link.name, "capacity": link.capacity});
    if objective.is_economy() {
        written["max_utilization"] = json!(link.max_utilization);
        written["price"] = json!(link.tariff.price);
        written["commit"] = json!(link.tariff.commit);
        link.tariff.contract.iter().for_each(|contract| written["contract"] = json!(contract));
    }
    written
}
