//! The solver against plain simulation, enumeration, the paper's figures and an independent scorer.

#![allow(clippy::unwrap_used, clippy::expect_used)]

mod calm;
mod command;
mod commercial;
mod economy;
mod figures;
mod oracle;
mod paper;
mod refined;
mod sampled;
mod scorer;
mod shapes;
mod ties;

use evenkeel::internals::model::{Plan, Problem};
use evenkeel::internals::solver::{ProblemFile, Search, evaluate, read_problem};

/// Little work, which keeps an unoptimised build quick.
const QUICK: Search = Search { effort: 0.02, max_ranks: None };

fn score(problem: &Problem, plan: &Plan) -> f64 {
    evaluate(problem, plan).summary().score()
}

fn parse(file: &serde_json::Value) -> Problem {
    let ProblemFile { problem, .. } = read_problem(file.to_string().as_bytes()).unwrap();
    problem
}
