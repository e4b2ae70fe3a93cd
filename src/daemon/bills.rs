//! Reading the links for the month's bills.

use crate::billing::{BillMeter, LinkRates};
use crate::clock::unix_now;
use crate::controller::{Confidence, ControllerView, LinkView};

/// A link's measured rate counts where there is one, and otherwise the rate that routes and demand give it.
pub fn read_links(meter: &mut BillMeter, view: &ControllerView) {
    let rates = |(position, link): (usize, &LinkView)| {
        Some(LinkRates {
            outbound: link.measured_utilization.or(link.actual_utilization)? * link.capacity_bps,
            unaided: link.utilization?.default * link.capacity_bps,
            inbound: view.demand.links.get(position).and_then(|counters| counters.in_bps).unwrap_or(0.0),
        })
    };
    let links: Option<Vec<LinkRates>> = view.links.iter().enumerate().map(rates).collect();
    let trusted = links.as_deref().filter(|_| view.confidence != Confidence::Doubted);
    if let Some(save) = meter.read(unix_now(), &view.settings, trusted) {
        tokio::task::spawn_blocking(|| save().inspect_err(|error| tracing::warn!("the bills were not saved: {error}")));
    }
}
