//! The policy formats and the publisher, with shell scripts in the router's place.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod bench;
mod failures;
mod formats;
mod former_links;
mod frr_save;
mod publishing;
mod settings;
#[path = "../support/wait.rs"]
mod wait;
