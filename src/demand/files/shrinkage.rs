//! Whether a new reading of demand has lost so much of the last that it is likely to be incomplete.

use ipnet::IpNet;

use super::read::FileDemand;
use crate::model::Bps;
use crate::text::printable;

/// A list that keeps no more than this share of its prefixes has lost a large part.
const KEPT_SHARE: f64 = 0.7;
/// Below this, a few prefixes that fall idle are a large part.
const FEWEST_PREFIXES: usize = 10;
/// A tail of small prefixes may come and go, as after a scan, if it carries less than this share of the traffic.
const SIGNIFICANT_SHARE: f64 = 0.02;

/// What `new` lacks, if that is too much. A `collapse_share` of 0 accepts anything.
pub(super) fn loss(usual: &FileDemand, new: &FileDemand, collapse_share: f64) -> Option<String> {
    if collapse_share == 0.0 {
        return None;
    }
    let (from, to) = (usual.total_bps(), new.total_bps());
    let fall = format!("total fell from {} to {}", Bps(from), Bps(to));
    if to < from * collapse_share {
        return Some(format!("the demand's {fall}"));
    }
    // Files may be renamed or merged, so only fewer files with less traffic count.
    if new.untimed_files.len() < usual.untimed_files.len() && to < from * (1.0 - SIGNIFICANT_SHARE) {
        let gone = usual.untimed_files.keys().find(|&path| !new.untimed_files.contains_key(path))?;
        return Some(printable(&format!("the demand file {} is gone, and the {fall}", gone.display())));
    }
    // Another router's file may list the same prefixes, and hide the loss in the sum.
    let in_one_file = usual.untimed_files.iter().find_map(|(path, before)| {
        let loss = lost_prefixes(before, new.untimed_files.get(path)?)?;
        Some(printable(&format!("{} {loss}", path.display())))
    });
    in_one_file.or_else(|| Some(format!("demand {}", lost_prefixes(&usual.rates, &new.rates)?)))
}

/// Both lists are sorted, and in one unit.
pub(in crate::demand) fn lost_prefixes(before: &[(IpNet, f64)], after: &[(IpNet, f64)]) -> Option<String> {
    if before.len() < FEWEST_PREFIXES || after.len() as f64 > before.len() as f64 * KEPT_SHARE {
        return None;
    }
    let only_in = |these: &[(IpNet, f64)], others: &[(IpNet, f64)]| -> f64 {
        let is_absent = |prefix: &IpNet| others.binary_search_by_key(prefix, |&(other, _)| other).is_err();
        these.iter().filter(|(prefix, _)| is_absent(prefix)).map(|(_, amount)| amount).sum()
    };
    // Traffic that is now listed under other prefixes, shorter ones say, is not lost.
    let lost = only_in(before, after) - only_in(after, before);
    let share = lost / before.iter().map(|(_, amount)| amount).sum::<f64>();
    (share >= SIGNIFICANT_SHARE).then(|| {
        let (from, to, percent) = (before.len(), after.len(), 100.0 * share);
        format!("went from {from} prefixes to {to}, and those lost carried {percent:.0}% of its traffic")
    })
}
