//! evenkeel keeps BGP egress links balanced under any one or two failures.

mod cli;
mod demand;
mod durable;
mod model;
mod policy;
mod progress;
mod routes;
mod settings;
mod solver;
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
