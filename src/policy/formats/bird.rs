//! BIRD 2: a function for each link, for the operator's import filter to call.

use std::fmt::{self, Display, Formatter};

use super::NOTICE;
use crate::model::Family;
use crate::policy::layout::{Layout, LinkLayout};

pub struct BirdPolicy<'a>(pub &'a Layout<'a>);

/// One name for each link, within BIRD's 64 characters. A bare symbol has only `_` to spare, which stands for `-`;
/// any other name goes whole into a quoted symbol.
fn function_name(link: &str) -> String {
    if link.contains(['_', '.']) {
        format!("'evenkeel.{link}'")
    } else {
        format!("evenkeel_{}", link.replace('-', "_"))
    }
}

impl Display for BirdPolicy<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "# {NOTICE}")?;
        writeln!(f, "# Include it above your filters. In each link's import filter, call its function last of all:")?;
        for link in self.0.present_links() {
            writeln!(f, "#   {}();", function_name(link.name))?;
        }
        writeln!(f, "\n# Holds no routes. `bird -p` can check this file alone only if it has a protocol.")?;
        writeln!(f, "protocol static evenkeel__empty {{ ipv4; }}")?;
        self.0.links.iter().try_for_each(|link| self.function(f, link))
    }
}

impl BirdPolicy<'_> {
    fn function(&self, f: &mut Formatter<'_>, link: &LinkLayout) -> fmt::Result {
        let ours = format!("{}, {}", self.0.community.asn, self.0.community.function);
        if link.former {
            write!(f, "\n# This link has left the settings. Stop calling it, then run `evenkeel retire`.")?;
        }
        writeln!(f, "\nfunction {}()\n{{", function_name(link.name))?;
        if let Some(successor) = link.successor {
            return writeln!(f, "  {}();\n}}", function_name(successor));
        }
        // Deleting from a route that has no large communities would give it an empty attribute.
        writeln!(f, "  if bgp_large_community ~ [({ours}, *)] then bgp_large_community.delete([({ours}, *)]);")?;
        // Neither a set of both families nor, before 2.0.11, an empty one is legal.
        for (family, net_type) in Family::ALL.into_iter().zip(["NET_IP4", "NET_IP6"]) {
            let in_band = format!("bgp_local_pref = {} && ", link.local_pref);
            let spills = link.spills.iter().map(|rank| (rank, in_band.as_str()));
            let mut ranks: Vec<_> = spills.chain(link.ranks.iter().map(|rank| (rank, ""))).collect();
            ranks.retain(|(rank, _)| !rank.prefixes(family).is_empty());
            if ranks.is_empty() {
                continue;
            }
            writeln!(f, "  if net.type = {net_type} && (65535, 0) !~ bgp_community then {{")?;
            for (rank, condition) in ranks {
                let prefixes: Vec<_> = rank.prefixes(family).iter().map(ToString::to_string).collect();
                writeln!(f, "    if {condition}net ~ [\n      {}\n    ] then {{", prefixes.join(",\n      "))?;
                writeln!(f, "      bgp_local_pref = bgp_local_pref + {};", rank.addition)?;
                writeln!(f, "      bgp_large_community.add(({ours}, {}));\n    }}", rank.addition)?;
            }
            writeln!(f, "  }}")?;
        }
        writeln!(f, "}}")
    }
}
