//! The border's routers and links, and the ways in which they fail.

use std::path::Path;
use std::{fmt, fs};

use super::configs;
use super::workload::Workload;
use crate::harness::{LabFolder, Namespace, Process, Upstream, eventually, interface};

pub const CORE_ADDRESS: &str = "10.255.0.100";
/// These are in the lab's folder.
pub const BIRD_CONFIG: &str = "edge2.conf";
pub const BIRD_POLICY: &str = "edge2.policy";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Edge {
    Frr,
    Bird,
}

/// How iBGP joins the three routers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mesh {
    Full,
    /// The core is a route reflector, so each edge hears only the core's best routes.
    Reflected,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Shape {
    pub mesh: Mesh,
    /// The edge with the lower OSPF cost from the core.
    pub nearer: Edge,
}

impl Edge {
    pub const BOTH: [Edge; 2] = [Edge::Frr, Edge::Bird];

    pub fn of_link(link: usize) -> Edge {
        Edge::BOTH[link / 2]
    }

    pub fn name(self) -> &'static str {
        ["edge1", "edge2"][self as usize]
    }

    pub fn address(self) -> &'static str {
        ["10.255.0.1", "10.255.0.2"][self as usize]
    }

    pub fn links(self) -> [usize; 2] {
        [[0, 1], [2, 3]][self as usize]
    }

    pub fn other(self) -> Edge {
        Edge::BOTH[1 - self as usize]
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} mesh, {} nearer", self.mesh, self.nearer.name())
    }
}

pub struct Border {
    pub shape: Shape,
    pub workload: Workload,
    bgpd: Option<Process>,
    _other_daemons: Vec<Process>,
    upstreams: Vec<Upstream>,
    pub core: Namespace,
    edges: [Namespace; 2],
    folder: LabFolder,
}

impl Border {
    /// Returns once every link is up and announces its routes. No link is hooked in yet.
    pub fn start(shape: Shape, workload: Workload) -> Border {
        let folder = LabFolder::new();
        let router = |address| new_router(folder.path(), address);
        let (core, edges) = (router(CORE_ADDRESS), Edge::BOTH.map(|edge| router(edge.address())));
        for edge in Edge::BOTH {
            core.connect(edge.name(), &edges[edge as usize], 101 + edge as usize);
        }
        let ases = workload.upstream_ases;
        let upstream = |link: usize| Upstream::start_as(link, ases[link], &["ipv4"], &edges[link / 2], folder.path());
        let upstreams = (0..4).map(upstream).collect();

        let write = |name: &str, config: String| fs::write(folder.path().join(name), config).unwrap();
        write("core.conf", configs::core(shape));
        write("edge1.conf", configs::frr_edge(shape.mesh, ases));
        write(BIRD_CONFIG, configs::bird_edge(shape.mesh, ases, &folder.path().join(BIRD_POLICY), &[]));
        let [frr, bird] = &edges;
        frr.script(
            "mount -t tmpfs lab /etc/frr
             echo service integrated-vtysh-config > /etc/frr/vtysh.conf
             cp edge1.conf /etc/frr/frr.conf",
        );
        let other_daemons = vec![
            core.spawn_tree("core", &["bird", "-f", "-c", "core.conf"]),
            bird.spawn_tree("edge2", &["bird", "-f", "-c", BIRD_CONFIG]),
            start_frr_daemon(frr, "zebra", &[]),
            start_frr_daemon(frr, "ospfd", &[]),
        ];
        let mut border =
            Border { shape, workload, bgpd: None, _other_daemons: other_daemons, upstreams, core, edges, folder };
        border.start_bgpd();
        border.edge(Edge::Frr).run(&["vtysh", "-c", "write memory"]);
        border.wait_for_upstreams();
        for (upstream, routes) in border.upstreams.iter_mut().zip(&border.workload.routes) {
            upstream.announce(routes.iter().cloned());
        }
        border
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn edge(&self, edge: Edge) -> &Namespace {
        &self.edges[edge as usize]
    }

    /// Makes these links' filters call the policy, as an operator would. The policy must exist.
    pub fn hook_in(&self, links: &[usize]) {
        let on_frr = links.iter().filter(|&&link| Edge::of_link(link) == Edge::Frr);
        fs::write(self.folder().join("hooks"), on_frr.map(|&link| configs::frr_hook(link)).collect::<String>())
            .unwrap();
        self.edge(Edge::Frr).script("vtysh -f hooks; vtysh -c 'write memory'");

        let policy = self.folder().join(BIRD_POLICY);
        let config = configs::bird_edge(self.shape.mesh, self.workload.upstream_ases, &policy, links);
        // The daemon may have BIRD read the file at any moment.
        fs::write(self.folder().join("draft.conf"), config).unwrap();
        self.edge(Edge::Bird).script(&format!("mv draft.conf {BIRD_CONFIG}; birdc configure"));
    }

    pub fn set_link(&self, link: usize, up: bool) {
        set_interface(self.edge(Edge::of_link(link)), &interface(link), up);
        if up {
            self.upstreams[link].wait_for_sessions(true);
        }
    }

    /// To its neighbours, a router whose ports all go dark has lost its power.
    pub fn set_router(&self, edge: Edge, up: bool) {
        set_interface(self.edge(edge), "eth0", up);
        edge.links().into_iter().for_each(|link| self.set_link(link, up));
    }

    /// As FRR's own scripts start it: empty, and then given the saved configuration.
    pub fn start_bgpd(&mut self) {
        self.bgpd = Some(start_frr_daemon(self.edge(Edge::Frr), "bgpd", &["-M", "bmp"]));
    }

    pub fn stop_bgpd(&mut self) {
        self.bgpd = None;
    }

    pub fn wait_for_upstreams(&self) {
        self.upstreams.iter().for_each(|upstream| upstream.wait_for_sessions(true));
    }

    /// The bytes that have left on each link.
    pub fn bytes_sent(&self) -> [u64; 4] {
        std::array::from_fn(|link| self.edge(Edge::of_link(link)).bytes_sent(&interface(link)))
    }
}

fn new_router(folder: &Path, address: &str) -> Namespace {
    let router = Namespace::new(folder);
    router.script(&format!(
        "echo 1 > /proc/sys/net/ipv4/ip_forward
         echo 0 | tee /proc/sys/net/ipv4/conf/all/rp_filter /proc/sys/net/ipv4/conf/default/rp_filter
         ip address add {address}/32 dev lo"
    ));
    router
}

fn start_frr_daemon(edge: &Namespace, name: &str, options: &[&str]) -> Process {
    edge.script(&format!("rm -f /run/frr/{name}.*"));
    let process = edge.spawn_tree(name, &[&[&format!("/usr/lib/frr/{name}"), "-P", "0"], options].concat());
    eventually(|| edge.try_run(&["vtysh", "-d", name, "-c", "show version"]));
    edge.run(&["vtysh", "-b", "-d", name]);
    process
}

fn set_interface(router: &Namespace, interface: &str, up: bool) {
    router.run(&["ip", "link", "set", interface, if up { "up" } else { "down" }]);
}
