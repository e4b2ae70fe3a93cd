//! Routes from BMP and MRT, from bytes to BGP's decision.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod commands;
mod corpus;
mod decision;
mod dialects;
mod doubt;
mod dumps;
mod loading;
mod matching;
mod relays;
mod server;
mod support;
mod updates;
#[path = "../support/wait.rs"]
mod wait;
mod witness;
