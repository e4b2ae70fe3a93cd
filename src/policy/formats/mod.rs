//! The policy languages.
//!
//! Each router format does the same three things to a route that the operator's filter accepts on a link: it removes
//! any community of ours that the neighbour sent, leaves a graceful-shutdown route as it is, and, if the link is ranked
//! for exactly this prefix, adds to local preference and records the addition in a community.

pub mod bird;
pub mod frr;
pub mod json;
pub mod openbgpd;
pub mod template;

const NOTICE: &str = "Written by evenkeel; edits are overwritten. It only adds to local preference.";
