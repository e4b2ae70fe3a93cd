//! The destinations with the most traffic among those that no route covers, in constant memory.

use std::net::IpAddr;

use ipnet::IpNet;

const KEPT: usize = 16;
const NAMED: usize = 5;

/// Metwally's "space saving": a newcomer takes the place and the count of the smallest.
#[derive(Default)]
pub(super) struct UnroutedLeaders(Vec<(IpNet, f64)>);

impl UnroutedLeaders {
    pub fn add(&mut self, destination: IpAddr, bytes: f64) {
        let longest_announced = if destination.is_ipv4() { 24 } else { 48 };
        let Ok(prefix) = IpNet::new(destination, longest_announced).map(|prefix| prefix.trunc()) else { return };
        if let Some((_, total)) = self.0.iter_mut().find(|(known, _)| *known == prefix) {
            *total += bytes;
        } else if self.0.len() < KEPT {
            self.0.push((prefix, bytes));
        } else if let Some(smallest) = self.0.iter_mut().min_by(|a, b| a.1.total_cmp(&b.1)) {
            *smallest = (prefix, smallest.1 + bytes);
        }
    }

    /// Called for each slot.
    pub fn fade(&mut self) {
        self.0.iter_mut().for_each(|(_, bytes)| *bytes /= 2.0);
        self.0.retain(|&(_, bytes)| bytes >= 1.0);
    }

    pub fn largest_first(&self) -> Vec<IpNet> {
        let mut leaders = self.0.clone();
        leaders.sort_by(|a, b| b.1.total_cmp(&a.1));
        leaders.into_iter().take(NAMED).map(|(prefix, _)| prefix).collect()
    }
}
