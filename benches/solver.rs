//! The solver's quality, speed and memory: `cargo bench --bench solver [-- PART...]`.
//!
//! The parts are `table3`, `shapes`, `calm`, `economy`, `ties`, `scaling` and `memory`. With none named, all run.

#![allow(clippy::unwrap_used, clippy::expect_used)]

#[path = "../tests/solver/commercial.rs"]
mod commercial;
#[path = "../tests/solver/shapes.rs"]
mod shapes;

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use evenkeel::internals::model::{
    LinkId, Plan, PrefixEntry, Problem, ProblemBuilder, Summary, TieMark, TiedRouter, TrafficShare,
};
use evenkeel::internals::settings::PlannerSettings;
use evenkeel::internals::solver::{
    Calm, EconomyFigures, Search, evaluate, evaluate_pessimistic, floors, greedy, guessed_demand, moved_share, refine,
    revise, write_problem,
};
use rustix::time::{ClockId, clock_gettime};
use shapes::{EDGE, PAPER, Shape, with_noise};

const SEARCH: Search = Search { effort: 1.0, max_ranks: None };
/// The improvement in mean δ that the paper's table III gives for its own six inputs, in per cent.
const PUBLISHED: [u32; 6] = [23, 71, 70, 81, 86, 89];
const SEEDS: u64 = 5;

fn main() {
    let asked: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let parts: [(&str, fn()); 7] = [
        ("table3", table3),
        ("shapes", shapes),
        ("calm", calm),
        ("economy", economy),
        ("ties", ties),
        ("scaling", scaling),
        ("memory", memory),
    ];
    assert!(asked.iter().all(|name| parts.iter().any(|(part, _)| part == name)), "no such part: {asked:?}");
    for (name, part) in parts.into_iter().filter(|(part, _)| asked.is_empty() || asked.iter().any(|name| name == part))
    {
        println!("\n## {name}\n");
        part();
    }
}

fn header(columns: &[&str]) {
    println!("| {} |\n|---|{}", columns.join(" | "), "--:|".repeat(columns.len() - 1));
}

/// In seconds. On a busy machine only the CPU time means much.
struct Time {
    wall: f64,
    cpu: f64,
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, Time) {
    let cpu = || Duration::try_from(clock_gettime(ClockId::ProcessCPUTime)).unwrap();
    let (started, spent) = (Instant::now(), cpu());
    (work(), Time { wall: started.elapsed().as_secs_f64(), cpu: (cpu() - spent).as_secs_f64() })
}

fn score(problem: &Problem, plan: &Plan) -> f64 {
    evaluate(problem, plan).summary().score()
}

fn table3() {
    header(&["Shape", "Default", "Greedy", "Refined", "Floor", "Greedy's gain", "Refined's gain", "Paper's gain"]);
    for (shape, published) in PAPER.into_iter().zip(PUBLISHED) {
        let mut means = [0.0; 4];
        for problem in (1..=SEEDS).map(|seed| shape.generate(seed)) {
            let plans = [Plan::default(), greedy(&problem), refine(&problem, &SEARCH)];
            let floor = Summary::of(floors(&problem).into_iter().map(|floor| floor.balance));
            let summaries = plans.iter().map(|plan| evaluate(&problem, plan).summary()).chain([floor]);
            means.iter_mut().zip(summaries).for_each(|(mean, summary)| *mean += summary.mean.delta / SEEDS as f64);
        }
        let [default, greedy, refined, floor] = means;
        let [by_greedy, by_refined] = [greedy, refined].map(|delta| 100.0 * (1.0 - delta / default));
        print!("| {} | {default:.2} | {greedy:.2} | {refined:.2} | {floor:.2} ", shape.name);
        println!("| {by_greedy:.0}% | {by_refined:.0}% | {published}% |");
    }
}

fn shapes() {
    header(&["Shape", "Links", "Prefixes", "Default", "Greedy", "Refined", "Floor", "Steered"]);
    let mut times = Vec::new();
    for shape in PAPER.into_iter().chain(EDGE) {
        let problem = shape.generate(1);
        let (by_greedy, greedy_time) = timed(|| greedy(&problem));
        let (plan, cold) = timed(|| refine(&problem, &SEARCH));
        let (floors, floor_time) = timed(|| floors(&problem));
        let noisy = with_noise(&problem, 0.05, 1);
        let (_, warm) = timed(|| revise(&noisy, &plan, &SEARCH, &uncapped()));
        times.push((shape.name, cold, warm, greedy_time.cpu, floor_time.cpu));
        let [default, greedy, refined] = [&Plan::default(), &by_greedy, &plan].map(|plan| score(&problem, plan));
        let floor = Summary::of(floors.into_iter().map(|floor| floor.balance)).score();
        let digits = if floor < 10.0 { 3 } else { 1 };
        print!("| {} | {} | {} ", shape.name, problem.links().len(), shape.prefixes);
        [default, greedy, refined, floor].iter().for_each(|score| print!("| {score:.digits$} "));
        println!("| {} |", plan.rankings.len());
    }
    println!();
    header(&["Shape", "Cold s", "Warm s", "Cold CPU s", "Warm ÷ cold CPU", "Greedy CPU s", "Floor CPU s"]);
    for (name, cold, warm, greedy, floor) in times {
        print!("| {name} | {:.2} | {:.2} ", cold.wall, warm.wall);
        println!("| {:.2} | {:.2} | {greedy:.3} | {floor:.3} |", cold.cpu, warm.cpu / cold.cpu);
    }
}

fn uncapped() -> Calm {
    Calm { min_gain: PlannerSettings::default().min_gain, max_moved_share: 1.0 }
}

fn calm() {
    header(&["Seed", "Moved, warm", "Moved, fresh", "Rankings changed", "Old plan over fresh", "Warm over fresh"]);
    for seed in 1..=SEEDS {
        let problem = EDGE[1].generate(seed);
        let (old, noisy) = (refine(&problem, &SEARCH), with_noise(&problem, 0.05, seed));
        let (warm, fresh) = (revise(&noisy, &old, &SEARCH, &uncapped()).plan, refine(&noisy, &SEARCH));
        let [by_warm, by_fresh] = [&warm, &fresh].map(|plan| 100.0 * moved_share(&noisy, &old, plan));
        let changed = noisy.entries().filter(|&(id, _)| old.ranking(id) != warm.ranking(id)).count();
        let [stale, excess] = [&old, &warm].map(|plan| 100.0 * (score(&noisy, plan) / score(&noisy, &fresh) - 1.0));
        println!("| {seed} | {by_warm:.2}% | {by_fresh:.0}% | {changed} | {stale:+.1}% | {excess:+.1}% |");
    }
}

/// Each term under BGP's default, and then under the plan.
fn economy() {
    header(&["Shape", "Links", "Prefixes", "Worst ω", "Excess", "Spill", "Cost", "Detour", "Seconds", "CPU s"]);
    for shape in commercial::COMMERCIAL {
        let problem = shape.generate(1);
        let (plan, time) = timed(|| refine(&problem, &SEARCH));
        let [(default_omega, default), (omega, planned)] = [&Plan::default(), &plan].map(|plan| {
            let evaluation = evaluate(&problem, plan);
            (evaluation.summary().worst.omega, EconomyFigures::of(&problem, plan, &evaluation))
        });
        print!("| {} | {} | {} | {default_omega:.2} → {omega:.2} ", shape.name, problem.links().len(), shape.prefixes);
        print!("| {:.3} → {:.3} | {:.3} ", default.excess, planned.excess, planned.spill);
        print!("| {:+.0}% | {:.2} ", 100.0 * (planned.cost / default.cost - 1.0), planned.detour);
        println!("| {:.1} | {:.1} |", time.wall, time.cpu);
    }
}

/// The same problem with all the routes of each tier tied, between routers of unknown share.
fn with_ties(problem: &Problem) -> Problem {
    let routers = &problem.network().risk_groups;
    let mark = |(&link, &level): (&LinkId, &u8)| {
        let number = routers.iter().position(|router| router.links.contains(link)).unwrap_or(0) as u8;
        let router = TiedRouter { number, share: TrafficShare::new(0.1), ..TiedRouter::default() };
        TieMark { level, neighbor_as: link.0, router, ..TieMark::default() }
    };
    let mut builder = ProblemBuilder::new(problem.network().clone()).unwrap();
    for (_, entry) in problem.entries() {
        let ties: Vec<TieMark> = entry.default.iter().zip(entry.tier_at).map(mark).collect();
        builder.push(PrefixEntry { ties: &ties, ..entry }).unwrap();
    }
    builder.finish().unwrap()
}

/// The CPU seconds that scoring BGP's default takes.
fn ties() {
    header(&["Shape", "Prefixes", "No ties", "All tied", "Guessed demand", "Pessimistic"]);
    for shape in EDGE {
        let (plain, plan) = (shape.generate(1), Plan::default());
        let tied = with_ties(&plain);
        let [untied, likely] = [&plain, &tied].map(|problem| timed(|| evaluate(problem, &plan)).1.cpu);
        let guessed = timed(|| guessed_demand(&tied, &plan)).1.cpu;
        let pessimistic = timed(|| evaluate_pessimistic(&tied, &plan)).1.cpu;
        println!(
            "| {} | {} | {untied:.2} | {likely:.2} | {guessed:.2} | {pessimistic:.2} |",
            shape.name, shape.prefixes
        );
    }
}

fn scaling() {
    header(&["Prefixes", "Cold s", "Cold CPU s", "CPU against a tenth"]);
    let mut before = None;
    for prefixes in [1_000, 10_000, 100_000, 1_000_000] {
        let problem = Shape { prefixes, ..EDGE[1] }.generate(1);
        let (_, time) = timed(|| refine(&problem, &SEARCH));
        let growth = before.replace(time.cpu).map_or(String::new(), |before| format!("{:.1}×", time.cpu / before));
        println!("| {prefixes} | {:.2} | {:.2} | {growth} |", time.wall, time.cpu);
    }
}

/// The whole command on the largest shape, with reading, the floor and printing.
fn memory() {
    let file = tempfile::NamedTempFile::new().unwrap();
    write_problem(&EDGE[4].generate(1), file.as_file()).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_evenkeel"));
    command.args(["solve", "--format", "json"]).arg(file.path()).stdout(Stdio::null());
    let (peak, time) = timed(|| {
        let (mut child, mut peak) = (command.spawn().unwrap(), 0);
        while child.try_wait().unwrap().is_none() {
            let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
            let kibibytes =
                status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB")?.trim().parse().ok());
            peak = kibibytes.unwrap_or(peak);
            std::thread::sleep(Duration::from_millis(5));
        }
        assert!(child.wait().unwrap().success());
        peak * 1024_u64
    });
    header(&["Shape", "File MB", "Seconds", "Peak MB"]);
    let size = file.as_file().metadata().unwrap().len();
    println!("| huge | {} | {:.1} | {} |", size / 1_000_000, time.wall, peak / 1_000_000);
}
