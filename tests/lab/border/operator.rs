//! The real daemon at the border, set up as the manual says and watched through its API.

use std::fs;

use serde_json::Value;

use super::LINKS;
use super::network::{BIRD_CONFIG, BIRD_POLICY, Border, Edge};
use super::traffic::{Entry, FLOW_PORT, FRAME_BYTES};
use crate::harness::{
    BMP_ADDRESS, DUMP_FOLDER, Daemon, Metrics, Process, Router, SETTINGS_FILE, eventually, get, neighbors, wait_until,
};
use crate::publishing::{commands, lines};

/// The rate of the traffic that the daemon learns from flows.
pub const FLOW_ROUNDS_PER_SECOND: f64 = 0.4;

/// What the operator's settings say, beyond links, feeds and policies.
#[derive(Clone, Copy, Default)]
pub struct Choices {
    pub max_steered: Option<usize>,
    /// States each edge's `traffic_share`, for traffic that enters so.
    pub shares_of: Option<Entry>,
    /// States that the FRR edge shares traffic between links to one AS, and the BIRD edge does not.
    pub states_multipath: bool,
    /// Demand comes from flows instead of a file.
    pub flows: bool,
}

/// The daemon, and the job that dumps the BIRD edge's table for it. Dropping it kills both.
pub struct Station {
    _daemon: Daemon,
    _dumps: Process,
}

impl Choices {
    /// What one of the workload's Gbit/s is to the daemon. Flows show the real rate of the lab's packets.
    pub fn bps_per_gigabit(&self, border: &Border) -> f64 {
        let real_bps = FLOW_ROUNDS_PER_SECOND * border.workload.packets_in_a_round() * FRAME_BYTES * 8.0;
        if self.flows { real_bps / border.workload.total } else { 1e9 }
    }

    /// The waits are shorter than by default, and so is the search, which is slow in a debug build.
    fn settings(&self, border: &Border) -> String {
        let mut settings = format!(
            "routes.bmp_listen = '{}:{}'\nroutes.quiet_time = '1s'\nplanner.interval = '5s'\nplanner.effort = 0.03\n",
            BMP_ADDRESS.0, BMP_ADDRESS.1
        );
        settings += &match self.flows {
            true => format!(
                "demand = {{ flow_listen = '{}:{FLOW_PORT}', flow_allow = '10.0.0.0/8', window = '20s', warm_up = '10s' }}\n",
                Edge::Frr.address()
            ),
            false => "demand.files = 'demand.csv'\n".to_owned(),
        };
        settings.extend(self.max_steered.map(|limit| format!("planner.max_steered = {limit}\n")));
        settings.extend(Edge::BOTH.map(|edge| self.router(border, edge)));
        settings.extend((0..4).map(|link| self.link(border, link)));
        settings + &policies(border)
    }

    fn router(&self, border: &Border, edge: Edge) -> String {
        let mut router = format!("[[routes.routers]]\nname = '{}'\n", edge.name());
        if edge == Edge::Bird {
            router += &format!("mrt = '{DUMP_FOLDER}/*.mrt'\n");
        }
        router.extend(self.shares_of.map(|entry| format!("traffic_share = {:.4}\n", entry.share(edge, border))));
        if self.states_multipath {
            router += if edge == Edge::Frr { "multipath = 'same-as'\n" } else { "multipath = 'off'\n" };
        }
        router
    }

    fn link(&self, border: &Border, link: usize) -> String {
        let (edge, capacity) = (Edge::of_link(link), border.workload.capacities[link] * self.bps_per_gigabit(border));
        let (name, router, neighbor) = (LINKS[link], edge.name(), neighbors(link)[0]);
        let mut entry = format!(
            "[[links]]\nname = '{name}'\nrouter = '{router}'\ncapacity = {capacity:.0}\nneighbors = '{neighbor}'\nlocal_pref = 100\n"
        );
        if self.flows {
            entry += &format!("exporter = '{}'\ninterfaces = {}\n", edge.address(), 10 + link);
        }
        entry
    }
}

fn policies(border: &Border) -> String {
    let mut frr = commands(Router::Frr, "");
    frr.push(("save", vec![concat!(env!("CARGO_MANIFEST_DIR"), "/etc/frr-save.sh").to_owned()]));
    let mut bird = commands(Router::Bird, BIRD_CONFIG);
    for (_, words) in &mut bird {
        words.splice(..0, border.edge(Edge::Bird).entrance());
    }
    let entry = |format: &str, edge: Edge, path: &str| {
        format!("[[policies]]\nformat = '{format}'\nrouter = '{}'\npath = '{path}'\nmin_interval = '1s'\n", edge.name())
    };
    entry("frr", Edge::Frr, "edge1.policy") + &lines(&frr) + &entry("bird", Edge::Bird, BIRD_POLICY) + &lines(&bird)
}

impl Station {
    /// Goes neutral first, and returns once the inputs are whole and both routers have a policy to hook in.
    pub fn start_neutral(border: &Border, choices: Choices) -> Station {
        fs::write(border.folder().join("demand.csv"), border.workload.demand_file()).unwrap();
        let dump = format!(
            r#"for round in $(seq 1200); do
                 birdc "mrt dump table master4 to \"$PWD/draft.mrt\" where source = RTS_BGP" > /dev/null &&
                   mv draft.mrt {DUMP_FOLDER}/master4.mrt
                 sleep 1
               done"#
        );
        let dumps = border.edge(Edge::Bird).spawn_tree("dumps", &["sh", "-c", &dump]);
        wait_until("a dump", || border.folder().join(DUMP_FOLDER).join("master4.mrt").exists());
        let settings = choices.settings(border);
        fs::write(border.folder().join(SETTINGS_FILE), &settings).unwrap();
        border.order(&["neutral"]);
        let daemon = Daemon::start(border.edge(Edge::Frr), border.folder(), &settings);
        eventually(|| {
            let status = border.api("status")?;
            let has_all_links = (0..4).all(|link| status["links"][link]["state"] == "up");
            let is_ready = has_all_links && status["hold"]["cause"] == "frozen" && !status["figures"].is_null();
            is_ready.then_some(()).ok_or_else(|| status.to_string())
        });
        Station { _daemon: daemon, _dumps: dumps }
    }
}

impl Border {
    pub fn metrics(&self) -> Metrics {
        Metrics(get(self.edge(Edge::Frr), "/metrics").unwrap())
    }

    pub fn api(&self, path: &str) -> Result<Value, String> {
        get(self.edge(Edge::Frr), &format!("/api/v1/{path}")).map(|body| serde_json::from_str(&body).unwrap())
    }

    pub fn try_order(&self, words: &[&str]) -> Result<String, String> {
        let program = [env!("CARGO_BIN_EXE_evenkeel")];
        self.edge(Edge::Frr).try_run(&[&program, words, &["--config", SETTINGS_FILE]].concat())
    }

    #[track_caller]
    pub fn order(&self, words: &[&str]) -> String {
        self.try_order(words).unwrap()
    }

    /// Waits until both routers' feeds show the current plan, and no other.
    pub fn wait_for_routers(&self) {
        eventually(|| {
            let metrics = self.metrics();
            let all = |name: &str, labels: &[(&str, &str)]| metrics.all(&format!("evenkeel_{name}"), labels);
            let is_published =
                all("publish_current", &[]) == [1.0; 2] && all("policy_held", &[("cause", "rollout")]) == [0.0];
            let (actual, planned) =
                (all("link_actual_utilization", &[]), all("link_utilization", &[("policy", "robust")]));
            let is_followed = actual.iter().zip(planned).all(|(actual, planned)| (actual - planned).abs() < 1e-6);
            let is_shown = all("applied_ratio", &[]).iter().all(|&ratio| ratio == 1.0);
            (is_published && is_followed && is_shown).then_some(()).ok_or_else(|| format!("{:?}", self.api("status")))
        });
    }
}
