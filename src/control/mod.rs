//! The operator's orders, and the Unix socket that carries them. File permissions are the only access control.
//!
//! A connection carries one line of JSON each way.

mod messages;
mod socket;

pub use messages::{NextPlan, Order, Reply, publication_trouble};
pub use socket::{ControlSocket, Replier, ask};
