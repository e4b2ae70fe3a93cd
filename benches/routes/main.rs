//! Routes at full size, through the real binary: `cargo bench --bench routes [-- pmacct | bgpdump | scale | history]`.
//!
//! It needs `pmbmpd` and `bgpdump`. With `EVENKEEL_CORPUS` set, the prefixes are a real table's.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod history;
mod process;
mod rivals;
mod scale;
mod tables;
#[path = "../../tests/support/wait.rs"]
mod wait;

type Part = fn(&[ipnet::IpNet]);

fn main() {
    let chosen: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let prefixes = tables::full_table();
    let parts: [(&str, Part); 4] = [
        ("pmacct", rivals::pmacct),
        ("bgpdump", rivals::bgpdump),
        ("scale", scale::run),
        ("history", history::at_full_size),
    ];
    for (name, run) in parts {
        if chosen.is_empty() || chosen.iter().any(|word| word == name) {
            run(&prefixes);
            println!();
        }
    }
}
