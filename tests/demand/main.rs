//! Demand: files as people save them, every flow protocol, and the window with its reasons for doubt.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod captures;
mod counters;
mod counting;
mod damage;
mod decoding;
mod exporters;
mod file_forms;
mod file_guards;
mod file_tools;
mod listener;
mod pmacct;
#[path = "../support/mod.rs"]
mod programs;
mod queries;
mod servers;
mod support;
mod window;
mod wire;
