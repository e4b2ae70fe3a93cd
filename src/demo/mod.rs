//! A simulated border for the real daemon: its routers speak BMP and IPFIX on loopback, and obey the published policy.

mod border;
mod simulation;

pub use border::settings;
pub use simulation::simulate;

/// Where the demo's policies go, below its folder.
pub const BIRD_POLICY: &str = "policy/evenkeel.conf";
const JSON_POLICY: &str = "policy/plan.json";
