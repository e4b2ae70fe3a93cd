//! Plans checked by an independent scorer, a Python program that `EVENKEEL_JUDGE` names.

use std::process::Command;

use evenkeel::internals::model::{Problem, Summary};
use evenkeel::internals::solver::write_problem;
use serde_json::Value;

use crate::command::solve;
use crate::commercial::{COMMERCIAL, CommercialShape};
use crate::economy::priced;
use crate::oracle::awkward;
use crate::shapes::{EDGE, PAPER, Shape};

/// Solves a problem and has the scorer confirm the plan, its figures and the floor. Returns the scorer's scores.
fn scores(problem: &Problem, algorithm: &str) -> Value {
    let scorer = std::env::var("EVENKEEL_JUDGE").expect("EVENKEEL_JUDGE names the scorer");
    let mut file = Vec::new();
    write_problem(problem, &mut file).unwrap();
    let (_, plan, _) = solve(&file, b"", &["--format", "json", "--effort", "0.05", "--algorithm", algorithm]);
    let folder = tempfile::tempdir().unwrap();
    let paths = ["problem.json", "plan.json"].map(|name| folder.path().join(name));
    std::fs::write(&paths[0], file).unwrap();
    std::fs::write(&paths[1], &plan).unwrap();
    let output = Command::new("python3").arg(scorer).args(paths).arg("--json").output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let (plan, verdict): (Value, Value) =
        (serde_json::from_str(&plan).unwrap(), serde_json::from_slice(&output.stdout).unwrap());
    for (ours, theirs) in [("robust", "plan"), ("default", "default"), ("floor", "floor")] {
        if theirs == "floor" && problem.network().objective.is_economy() {
            continue;
        }
        for (term, value) in plan["economy"][ours].as_object().into_iter().flatten() {
            let [value, expected] = [value, &verdict["scores"][theirs][term]].map(|value| value.as_f64().unwrap());
            assert!((value - expected).abs() <= 1e-7 * expected.max(1.0), "{term}: {value} against {expected}");
        }
        let ours = serde_json::from_value::<Summary>(plan["summary"][ours].clone()).unwrap().score();
        let expected = verdict["scores"][theirs]["score"].as_f64().unwrap();
        assert!((ours - expected).abs() <= 1e-7 * expected, "{theirs}: {ours} against {expected}");
    }
    verdict["scores"].clone()
}

#[test]
#[ignore = "needs EVENKEEL_JUDGE and numpy"]
fn greedy_scores_as_the_independent_one_does() {
    for shape in PAPER {
        let scores = scores(&shape.generate(1), "greedy");
        let [ours, theirs] = ["plan", "greedy"].map(|row| scores[row]["score"].as_f64().unwrap());
        assert!((ours / theirs - 1.0).abs() < 1e-9, "{}: {ours} against {theirs}", shape.name);
    }
}

#[test]
#[ignore = "needs EVENKEEL_JUDGE and numpy"]
fn refined_plans_have_no_fault() {
    let shapes = [PAPER[1], EDGE[0], Shape { prefixes: 3000, ..EDGE[2] }].map(|shape| shape.generate(2));
    let awkward = (0..25).map(|seed| awkward(seed, 7, 40)).filter(|problem| problem.prefix_count() > 0);
    for problem in shapes.into_iter().chain(awkward) {
        let scores = scores(&problem, "refined");
        assert!(scores["plan"]["score"].as_f64() <= scores["default"]["score"].as_f64());
    }
}

#[test]
#[ignore = "needs EVENKEEL_JUDGE and numpy"]
fn economy_plans_have_no_fault() {
    let awkward = (0..8).map(|seed| priced(&awkward(seed, 5, 30), seed));
    awkward.filter(|problem| problem.total_demand() > 0.0).for_each(|problem| drop(scores(&problem, "refined")));
    let border = scores(&CommercialShape { prefixes: 300, ..COMMERCIAL[0] }.generate(1), "refined");
    assert!(border["plan"]["excess"].as_f64() < Some(1e-9) && border["default"]["excess"].as_f64() > Some(0.01));
}
