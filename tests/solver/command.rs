//! `evenkeel solve`, and the files that it reads.

use std::process::Command;

use evenkeel::internals::solver::{read_problem, write_problem};
use serde_json::{Value, json};

use crate::oracle::awkward;

/// Runs `solve` in a folder that holds `problem.json` and `plan.json`. Returns the exit code and both outputs.
pub fn solve(problem: &[u8], plan: &[u8], arguments: &[&str]) -> (i32, String, String) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("problem.json"), problem).unwrap();
    std::fs::write(folder.path().join("plan.json"), plan).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_evenkeel"));
    let output = command.current_dir(&folder).args(["solve", "problem.json"]).args(arguments).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    (output.status.code().unwrap(), out, err)
}

fn plan_for(problem: &[u8], previous: &[u8], arguments: &[&str]) -> Value {
    let (code, out, err) = solve(problem, previous, &[&["--format", "json", "--effort", "0.02"], arguments].concat());
    assert_eq!(code, 0, "{err}");
    serde_json::from_str(&out).unwrap()
}

/// Its prefixes come before its links, and one is not written in canonical form.
const EXAMPLE: &str = r#"{"prefixes": [
  {"prefix": "2001:DB8:0::/48", "demand": 3.5, "tiers": [["a", "b"], ["c"]], "default": ["a", "b", "c"]},
  {"demand": 1, "prefix": "198.51.100.0/24", "tiers": [["a"]]}],
 "max_failures": 1, "risk_groups": [{"name": "edge1", "links": ["a", "b"]}],
 "links": [{"name": "a", "capacity": 10}, {"name": "b", "capacity": 40}, {"name": "c", "capacity": 40}]}"#;

#[test]
fn the_plan_file_spells_prefixes_as_the_problem_does() {
    let plan = plan_for(EXAMPLE.as_bytes(), b"", &[]);
    assert_eq!(plan["rankings"], json!({"2001:DB8:0::/48": ["b", "a"]}));
    let figures = |at: usize| ["failed", "delta", "omega", "unreachable"].map(|key| plan["scenarios"][at][key].clone());
    assert_eq!(json!(figures(0)), json!([[], 0.1, 0.1, 0.0]));
    assert_eq!(json!(figures(4)), json!([["a", "b"], 0.0, 0.0875, 1.0]));
    assert_eq!(plan["scenarios"][0]["default"], json!({"delta": 0.45, "omega": 0.45}));
    assert_eq!(plan["scenarios"][0]["cause"], json!({"kind": "bottleneck", "links": ["a"], "utilization": 0.1}));
    assert!(plan["solve_seconds"].as_f64().unwrap() > 0.0);

    let again = plan_for(EXAMPLE.as_bytes(), plan.to_string().as_bytes(), &["--previous", "plan.json"]);
    assert_eq!((&again["rankings"], &again["moved_share"]), (&plan["rankings"], &json!(0.0)));
}

#[test]
fn the_table_compares_the_plan_with_the_default_and_the_floor() {
    let (_, out, _) = solve(EXAMPLE.as_bytes(), b"", &["--effort", "0.02"]);
    insta::assert_snapshot!(out.split("Solved in").next().unwrap());
}

#[test]
fn files_read_alike_in_any_unicode_encoding() {
    let expected = plan_for(EXAMPLE.as_bytes(), b"", &[]);
    let marked = format!("\u{feff}{}", EXAMPLE.replace('\n', "\r\n"));
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    for bytes in [utf16(&marked), utf16(EXAMPLE), marked.into_bytes()] {
        assert_eq!(plan_for(&bytes, b"", &[])["scenarios"], expected["scenarios"]);
    }
}

#[test]
fn a_broken_problem_is_refused_with_its_cause() {
    for (right, wrong, cause) in [
        ("40}]}", "40}", "EOF while parsing a list at line 5"),
        ("40}]}", "40}]}{}", "trailing characters"),
        ("max_failures", "max_failure", "unknown field `max_failure`"),
        ("\"max_failures\": 1", "\"max_failures\": -1", "invalid value: integer `-1`"),
        ("\"max_failures\": 1", "\"version\": 2", "the file has version 2"),
        ("\"capacity\": 10", "\"capacity\": 0", "link \"a\": capacity must be above zero"),
        ("\"name\": \"c\"", "\"name\": \"b\"", "two links are named \"b\""),
        ("\"links\": [\"a\", \"b\"]", "\"links\": [\"x\"]", "risk group \"edge1\": there is no link named \"x\""),
        ("[[\"a\"]]", "[[\"x\"]]", "prefix 198.51.100.0/24: there is no link named \"x\""),
        ("[[\"a\"]]", "[\"a\"]", "expected a tier: a list of link names at line 3"),
        ("[[\"a\"]]", "[[\"a\"], []]", "a tier is empty at line 3"),
        ("[[\"a\"]]", "[[\"a\"], [\"a\"]]", "its tiers repeat a link"),
        ("[\"a\", \"b\", \"c\"]", "[\"c\", \"a\", \"b\"]", "its default puts a lower tier before a higher one"),
        ("[\"a\", \"b\", \"c\"]", "[\"a\", \"b\"]", "its default must list exactly the links of its tiers"),
        ("\"demand\": 1,", "", "missing field `demand` at line 3"),
        ("\"demand\": 1,", "\"demand\": 1, \"demand\": 2,", "duplicate field `demand`"),
        ("\"demand\": 1,", "\"demand\": -1,", "demand must be a number from 0"),
        ("\"demand\": 1,", "\"demand\": 1e999,", "number out of range"),
        ("198.51.100.0/24", "198.51.100.1/24", "it has host bits set"),
        ("198.51.100.0/24", "2001:db8::/48", "it is listed twice"),
        ("198.51.100.0/24", "\\u001b[2J", "\"\\u{1b}[2J\" is not a prefix"),
        (EXAMPLE, "", "EOF while parsing a value"),
        (EXAMPLE, r#"{"links": [], "prefixes": []}"#, "there are 0 links"),
    ] {
        let (code, out, err) = solve(EXAMPLE.replace(right, wrong).as_bytes(), b"", &[]);
        assert!(
            code == 65 && out.is_empty() && err.contains("problem.json: ") && err.contains(cause),
            "{cause}: {err}"
        );
    }
}

#[test]
fn bad_options_and_bad_plans_are_refused() {
    for (arguments, expected, cause) in [
        (&["--previous", "plan.json"][..], 65, "plan.json: missing field `rankings`"),
        (&["--previous", "absent.json"], 65, "absent.json: No such file"),
        (&["--previous", "plan.json", "--algorithm", "greedy"], 2, "only with --algorithm refined"),
        (&["--effort", "NaN"], 2, "from 0.01 to 100"),
        (&["--min-gain", "0.1"], 2, "--previous"),
        (&["--algorithm", "coarse"], 65, "problem.json: the coarse algorithm needs equal capacities"),
    ] {
        let (code, _, err) = solve(EXAMPLE.as_bytes(), b"{}", arguments);
        assert!(code == expected && err.contains(cause), "{arguments:?}: {code} {err}");
    }
}

#[test]
fn it_says_whether_a_coarse_problem_can_reach_1() {
    let equal = |prefixes: usize| {
        let links: Vec<_> = (0..6).map(|link| json!({"name": link.to_string(), "capacity": 10})).collect();
        let prefixes: Vec<_> =
            (0..prefixes).map(|at| json!({"prefix": format!("10.{at}.0.0/16"), "demand": 1})).collect();
        json!({"links": links, "prefixes": prefixes}).to_string().into_bytes()
    };
    let (_, out, _) = solve(&equal(12), b"", &["--algorithm", "coarse"]);
    assert!(out.contains("The plan is 2/2-robust") && out.contains("provably out of reach"), "{out}");
    let (_, out, _) = solve(&equal(13), b"", &["--algorithm", "coarse"]);
    assert!(out.contains("The plan is 2/1-robust") && !out.contains("out of reach"), "{out}");
    let coarse = &plan_for(&equal(12), b"", &[])["coarse"];
    assert!(coarse["delta"] == 2 && coarse["obstacle"].as_str().unwrap().contains("theorem 2"), "{coarse}");
}

#[test]
fn a_written_problem_reads_back_the_same() {
    for seed in 0..100 {
        let (problem, mut file) = (awkward(seed, 6, 12), Vec::new());
        write_problem(&problem, &mut file).unwrap();
        let copy = read_problem(&file[..]).unwrap().problem;
        assert_eq!((copy.links(), copy.scenarios()), (problem.links(), problem.scenarios()));
        let rows = |problem: &evenkeel::internals::model::Problem| -> Vec<_> {
            problem
                .entries()
                .map(|(_, e)| (e.prefix, e.demand, [e.default, e.listed].concat(), e.tier_at.to_vec()))
                .collect()
        };
        assert_eq!(rows(&copy), rows(&problem));
        let reserved = problem.entries().filter(|(_, entry)| entry.reserved).count();
        assert_eq!(copy.network().max_steered, problem.network().max_steered.map(|limit| limit + reserved));
    }
}

#[test]
fn an_oversize_problem_is_refused_at_once_by_its_limit() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("{{\"links\": [{{\"name\": \"{}", "x".repeat(3 << 20))).unwrap();
    let refusal = || {
        let output = Command::new(env!("CARGO_BIN_EXE_evenkeel")).arg("solve").arg(file.path()).output().unwrap();
        assert_eq!(output.status.code(), Some(65));
        String::from_utf8(output.stderr).unwrap()
    };
    assert!(refusal().contains("the limit of 1 MiB"), "{}", refusal());
    file.as_file().set_len(5 << 30).unwrap();
    assert!(refusal().contains("the limit of 4 GiB"), "{}", refusal());
}
