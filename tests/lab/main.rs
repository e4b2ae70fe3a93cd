//! Tests against real routers in network namespaces. They need root; run them with
//! `cargo test --test lab -- --ignored`. See [`harness`] for the network and the programs that it needs.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod bird;
mod bmp;
mod border;
mod failover;
mod feeds;
mod flows;
mod former_links;
mod frr;
mod harness;
mod policy;
mod publishing;
mod routers;
mod spill;
#[path = "../support/mod.rs"]
mod support;
