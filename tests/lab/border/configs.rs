//! The three routers' configurations. OSPF's dead time is long, so that a busy machine loses no neighbour.

use std::path::Path;

use super::LINKS;
use super::network::{CORE_ADDRESS, Edge, Mesh, Shape};
use crate::harness::{BMP_ADDRESS, LOCAL_AS, frr, neighbors};

const BIRD_COMMON: &str = "log stderr all;
    protocol device { scan time 1; }
    protocol kernel { ipv4 { export all; }; }";
const BIRD_OSPF_LINK: &str = "type ptp; hello 1; dead 60; retransmit 2;";
const BIRD_TIMERS: &str = "connect delay time 1; connect retry time 1; error wait time 1, 1; graceful restart off;";

fn internal_neighbors(edge: Edge, mesh: Mesh) -> Vec<&'static str> {
    match mesh {
        Mesh::Full => vec![CORE_ADDRESS, edge.other().address()],
        Mesh::Reflected => vec![CORE_ADDRESS],
    }
}

fn bird_ibgp(local: &str, neighbor: &str, option: &str, channel_option: &str) -> String {
    format!(
        "protocol bgp {{
           local {local} as {LOCAL_AS}; neighbor {neighbor} as {LOCAL_AS}; {BIRD_TIMERS} {option}
           ipv4 {{ import all; export where source = RTS_BGP; {channel_option} }};
         }}\n"
    )
}

fn bird_with_ospf(address: &str, interfaces: &str) -> String {
    format!(
        "router id {address};\n{BIRD_COMMON}
         protocol ospf {{ ipv4 {{ import all; }}; area 0 {{ stubnet {address}/32 {{ cost 1; }}; {interfaces} }}; }}\n"
    )
}

pub fn core(shape: Shape) -> String {
    let interface = |edge: Edge| {
        let cost = if edge == shape.nearer { 10 } else { 20 };
        format!("interface \"{}\" {{ {BIRD_OSPF_LINK} cost {cost}; }};", edge.name())
    };
    let role = if shape.mesh == Mesh::Reflected { "rr client;" } else { "" };
    let sessions = Edge::BOTH.map(|edge| bird_ibgp(CORE_ADDRESS, edge.address(), role, ""));
    bird_with_ospf(CORE_ADDRESS, &Edge::BOTH.map(interface).concat()) + &sessions.concat()
}

/// `hooked` are the links whose filters call the `policy` file.
pub fn bird_edge(mesh: Mesh, upstream_ases: [u32; 4], policy: &Path, hooked: &[usize]) -> String {
    let address = Edge::Bird.address();
    let mut config = bird_with_ospf(address, &format!("interface \"eth0\" {{ {BIRD_OSPF_LINK} }};"));
    if Edge::Bird.links().iter().any(|link| hooked.contains(link)) {
        config += &format!("include {policy:?};\n");
    }
    for neighbor in internal_neighbors(Edge::Bird, mesh) {
        config += &bird_ibgp(address, neighbor, "", "next hop self;");
    }
    for link in Edge::Bird.links() {
        let (neighbor, asn) = (neighbors(link)[0], upstream_ases[link]);
        let hook = if hooked.contains(&link) { format!("evenkeel_{}();", LINKS[link]) } else { String::new() };
        config += &format!(
            "protocol bgp up{link} {{
               local as {LOCAL_AS}; neighbor {neighbor} as {asn}; passive; {BIRD_TIMERS}
               ipv4 {{ export none; import table on; import filter {{ {hook} accept; }}; }};
             }}\n"
        );
    }
    config
}

/// What hooks a link of the FRR edge in.
pub fn frr_hook(link: usize) -> String {
    format!("route-map {}-in permit 10\n{}exit\n", LINKS[link], frr::hook(LINKS[link], 100))
}

/// Multipath and the route-map delay are FRR's defaults.
pub fn frr_edge(mesh: Mesh, upstream_ases: [u32; 4]) -> String {
    let (name, address) = (Edge::Frr.name(), Edge::Frr.address());
    let mut config = format!(
        "hostname {name}\nlog stdout
         interface eth0
          ip ospf network point-to-point\n ip ospf hello-interval 1\n ip ospf dead-interval 60
          ip ospf retransmit-interval 3\n ip ospf area 0
         exit
         interface lo\n ip ospf area 0\nexit
         router ospf\n ospf router-id {address}\nexit
         route-map nothing deny 10\nexit\n"
    );
    for link in Edge::Frr.links() {
        config += &format!("route-map {}-in permit 10\n set local-preference 100\nexit\n", LINKS[link]);
    }
    config += &format!("router bgp {LOCAL_AS}\n bgp router-id {address}\n bgp bestpath compare-routerid\n");
    for neighbor in internal_neighbors(Edge::Frr, mesh) {
        config += &format!(
            " neighbor {neighbor} remote-as {LOCAL_AS}
              neighbor {neighbor} update-source {address}
              neighbor {neighbor} timers connect 1
              neighbor {neighbor} next-hop-self\n"
        );
    }
    for link in Edge::Frr.links() {
        let (neighbor, asn, name) = (neighbors(link)[0], upstream_ases[link], LINKS[link]);
        config += &format!(
            " neighbor {neighbor} remote-as {asn}
              neighbor {neighbor} passive
              neighbor {neighbor} soft-reconfiguration inbound
              neighbor {neighbor} route-map {name}-in in
              neighbor {neighbor} route-map nothing out\n"
        );
    }
    let (station, port) = BMP_ADDRESS;
    config
        + &format!(
            " bmp targets evenkeel
               bmp monitor ipv4 unicast post-policy
               bmp connect {station} port {port} min-retry 100 max-retry 1000
              exit
             exit\n"
        )
}
