//! OpenBGPD: `match` rules to include after the operator's own.
//!
//! A rule cannot ask for the absence of a community. So ranked routes are first tagged, graceful-shutdown routes lose
//! the tag again, and the tags that remain become preference.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

use super::NOTICE;
use crate::policy::layout::Layout;

/// What `bgpctl reload` prints, while exiting with success, when nothing was loaded.
pub const REFUSALS: [&str; 2] = ["reload failed", "previous reload still running"];

pub struct OpenbgpdPolicy<'a>(pub &'a Layout<'a>);

impl Display for OpenbgpdPolicy<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Layout { community, links } = self.0;
        writeln!(f, "# {NOTICE}")?;
        writeln!(f, "# Make this the last line of bgpd.conf. A route that a `quick` rule allows never gets here.")?;
        writeln!(f, "#   include \"/path/to/this/file\"")?;
        writeln!(f, "\nmatch from ebgp set large-community delete {community}:*")?;
        // An unknown neighbour fails the whole configuration, so a neutral policy names none.
        for link in links {
            let neighbors: Vec<_> = link.neighbors.iter().map(ToString::to_string).collect();
            for rank in link.spills.iter().chain(&link.ranks).filter(|rank| !rank.is_empty()) {
                let set = format!("prefix-set \"evenkeel-{}-{}\"", link.name, rank.name);
                writeln!(f, "\n{set} {{")?;
                rank.ipv4.iter().chain(&rank.ipv6).try_for_each(|prefix| writeln!(f, "\t{prefix}"))?;
                writeln!(
                    f,
                    "}}\nmatch from {{ {} }} {set} set large-community {}",
                    neighbors.join(" "),
                    rank.community
                )?;
            }
        }
        writeln!(f, "\nmatch from ebgp community GRACEFUL_SHUTDOWN set large-community delete {community}:*")?;
        // Nor can a rule ask for a preference, so a spill is added to whatever the route has. It then comes out exactly.
        let ranks = links.iter().flat_map(|link| link.spills.iter().chain(&link.ranks));
        for addition in ranks.map(|rank| rank.addition).collect::<BTreeSet<_>>().into_iter().rev() {
            writeln!(f, "match from ebgp large-community {community}:{addition} set localpref +{addition}")?;
        }
        Ok(())
    }
}
