//! evenkeel keeps BGP egress links balanced under any one or two failures.
//!
//! It ranks each prefix's links in advance and writes the ranking into router policy, following Qiu and Gao's *Robust
//! Egress Interdomain Traffic Engineering*. The product is the `evenkeel` command, and [`main`] is the whole public API.
//!
//! To read the source, follow the data: `model` defines problems and plans, and `solver` turns one into the other.
//! `routes` and `demand` gather the inputs that `settings` names, `planner` poses the problem, and `policy` publishes
//! the answer. `controller` decides when each of those happens. `daemon` gives it events, keeps its results in `state`,
//! and shows its view through `http`.

mod billing;
mod cli;
mod clock;
mod control_socket;
mod controller;
mod daemon;
mod demand;
mod demo;
mod durable;
mod foreign;
mod http;
mod model;
mod planner;
mod policy;
mod progress;
mod replay;
mod routes;
mod settings;
mod solver;
mod sources;
mod state;
mod text;
mod unpack;
mod wire;

pub use cli::main;

/// The modules, for the crate's own tests, benchmarks and fuzz targets. Not a stable API.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    macro_rules! open {
        ($($module:ident),*) => { $(pub mod $module { pub use crate::$module::*; })* };
    }
    open!(clock, controller, http, state, demand, model, policy, routes, settings, solver);
}
