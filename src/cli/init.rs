//! `evenkeel init`: starter settings from the neighbours in a dump or recording.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::{IpAddr, Ipv4Addr};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::{Failure, Format};
use crate::model::MAX_LINKS;
use crate::routes::{PeerSurvey, RouteFileSurvey, survey};
use crate::settings::is_link_local;

const OBJECTIVES: &str = r#"
[planner]
objective = "balance"  # even out the links; for links that cost about the same
# If you prefer peers and pay for transit, use these instead. Give each link its local_pref, price and commit.
# objective = "economy"  # safe first, then on peering, then cheap
# spill = true  # transit may take what a peer's port cannot
"#;

#[derive(clap::Args)]
pub struct InitArgs {
    /// An MRT dump or a BMP recording
    dump: PathBuf,
}

/// The sessions that seem to share a port.
#[derive(Default)]
struct PortSessions {
    asn: u32,
    neighbors: Vec<IpAddr>,
    prefixes: [usize; 2],
}

pub fn run(args: &InitArgs, format: Format) -> Result<(), Failure> {
    let refuse = |cause: &str| Failure::input(format!("{}: {cause}", args.dump.display()));
    let survey = survey(&args.dump).map_err(Failure::input)?;
    let survey = survey.ok_or_else(|| refuse("it is neither an MRT dump nor a BMP recording"))?;
    survey.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    let peers = candidates(&survey);
    let first = peers.first().ok_or_else(|| refuse("it has no neighbour to make a link of"))?;
    let dump = std::path::absolute(&args.dump).map_err(|error| refuse(&error.to_string()))?;
    let settings = [sources(&survey, first, &dump), OBJECTIVES.to_owned(), links(&peers)].concat();
    format.print(&json!({"settings": settings}), || settings.clone())
}

/// The eBGP neighbours of the routing instance where they have most routes; failing that, the iBGP ones.
fn candidates(survey: &RouteFileSurvey) -> Vec<&PeerSurvey> {
    let any_external = survey.peers.iter().any(|peer| peer.external);
    let mut instances = BTreeMap::<_, Vec<&PeerSurvey>>::new();
    for peer in survey.peers.iter().filter(|peer| peer.external == any_external && !peer.address.is_unspecified()) {
        instances.entry(&peer.distinguisher).or_default().push(peer);
    }
    let routes = |peers: &Vec<&PeerSurvey>| Reverse(peers.iter().map(|peer| peer.ipv4 + peer.ipv6).sum::<usize>());
    instances.into_values().min_by_key(routes).unwrap_or_default()
}

fn sources(survey: &RouteFileSurvey, peer: &PeerSurvey, dump: &Path) -> String {
    let mut text = String::from(
        "# Starter settings for evenkeel. Before you run it:\n\
         #  - give each link its real capacity;\n\
         #  - merge the neighbours that share a port, such as an exchange's, into one link;\n\
         #  - remove the links that are customers.\n\
         # With no [[policies]], evenkeel only observes.\n\n\
         [http]\nallowed_hosts = [\"localhost\"]  # add each name by which you reach the page or the metrics\n\n\
         [routes]\n",
    );
    if survey.kind == "mrt" {
        // A JSON string is a TOML string too, once DEL is escaped.
        let pattern = json!(glob::Pattern::escape(&dump.to_string_lossy())).to_string().replace('\x7f', "\\u007f");
        text += "# BIRD dumps each family to its own file: add the other file here, and its neighbours below.\n";
        text += &format!("mrt = [{pattern}]\n");
        text += "# other_neighbors = \"ignore\"  # for a route collector's dump, if you keep only some of the links\n";
    } else {
        text += "bmp_listen = \"127.0.0.1:1790\"\n";
        text += "# bmp_allow = [\"192.0.2.1\"]  # the routers' addresses; needed to listen beyond loopback\n";
    }
    if let (Some(distinguisher), Some(router_id)) = (&peer.distinguisher, peer.router_id) {
        text += "\n[[routes.routers]]\nname = \"edge\"\n";
        text += &format!("router_id = \"{router_id}\"\ndistinguisher = \"{distinguisher}\"  # the VRF of the links\n");
    }
    // With a dump, a demand file is all that `plan` still needs.
    let [files, flows] = if survey.kind == "mrt" { ["", "# "] } else { ["# ", ""] };
    text += &format!("\n[demand]\n{files}files = [\"demand.csv\"]  # rows of prefix,bps under that header\n");
    text + &format!("{flows}flow_listen = [\"127.0.0.1:2055\"]  # sFlow, NetFlow and IPFIX\n")
}

fn links(peers: &[&PeerSurvey]) -> String {
    // A neighbour's IPv4 and IPv6 sessions have one AS and one BGP identifier.
    let mut links = BTreeMap::<(u32, Ipv4Addr, Option<IpAddr>), PortSessions>::new();
    let mut listed = HashSet::new();
    for peer in peers
        .iter()
        .rev()
        .filter(|peer| listed.insert((peer.address, is_link_local(&peer.address).then_some(peer.asn))))
    {
        let link =
            links.entry((peer.asn, peer.bgp_id, peer.bgp_id.is_unspecified().then_some(peer.address))).or_default();
        link.neighbors.insert(0, peer.address);
        (link.asn, link.prefixes) = (peer.asn, [link.prefixes[0].max(peer.ipv4), link.prefixes[1].max(peer.ipv6)]);
    }
    let mut links: Vec<PortSessions> = links.into_values().collect();
    links.sort_by_key(|link| Reverse(link.prefixes[0] + link.prefixes[1]));
    let mut text = String::new();
    let mut bearers = HashMap::new();
    for PortSessions { asn, neighbors, prefixes: [ipv4, ipv6] } in links.iter().take(MAX_LINKS) {
        let number = *bearers.entry(asn).and_modify(|count| *count += 1).or_insert(1);
        let suffix = if number > 1 { format!("-{number}") } else { String::new() };
        let is_shared = |address: &IpAddr| listed.iter().filter(|(other, _)| other == address).count() > 1;
        let has_shared_address = neighbors.iter().any(is_shared);
        let neighbors = neighbors.iter().map(|address| format!("\"{address}\"")).collect::<Vec<_>>().join(", ");
        text += &format!("\n[[links]]  # {ipv4} IPv4 and {ipv6} IPv6 prefixes\nname = \"as{asn}{suffix}\"\n");
        text += &format!("capacity = \"10G\"  # a guess\nneighbors = [{neighbors}]\n");
        if has_shared_address {
            text += &format!("neighbor_as = {asn}  # another neighbour has the same link-local address\n");
        }
    }
    if let Some(left_out @ 1..) = links.len().checked_sub(MAX_LINKS) {
        text += &format!("\n# The {left_out} smallest neighbours are left out: the limit is {MAX_LINKS} links.\n");
    }
    text
}
