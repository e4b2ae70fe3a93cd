//! evenkeel keeps BGP egress links balanced under any one or two failures.

mod cli;
mod control;
mod daemon;
mod demand;
mod demo;
mod durable;
mod http;
mod model;
mod planner;
mod policy;
mod progress;
mod routes;
mod settings;
mod solver;
mod sources;
mod state;
mod text;

pub use cli::main;

/// The modules, for the crate's own tests, benchmarks and fuzz targets. Not a stable API.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    macro_rules! open {
        ($($module:ident),*) => { $(pub mod $module { pub use crate::$module::*; })* };
    }
    open!(demand, model, policy, routes, settings, solver);
}
