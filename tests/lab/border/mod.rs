//! A border of several routers, judged by the packets that leave on its links.
//!
//! ```text
//!                    ┌── [ edge1: FRR  ] ── up0, up1 ── links a and b
//! packets ── [ core: BIRD ]
//!                    └── [ edge2: BIRD ] ── up2, up3 ── links c and d
//! ```
//!
//! The three run OSPF, and iBGP between their loopbacks. The daemon runs beside edge1, which feeds it over BMP; edge2
//! feeds it dumps. With `--nocapture` the tests print the figures of `docs/figures/failover.md`.

mod changes;
mod configs;
mod failures;
mod network;
mod operator;
mod traffic;
mod workload;

use network::{Edge, Mesh, Shape};

const LINKS: [&str; 4] = ["a", "b", "c", "d"];

/// Both meshes, each with either edge nearer to the core.
const SHAPES: [Shape; 4] = [
    Shape { mesh: Mesh::Full, nearer: Edge::Frr },
    Shape { mesh: Mesh::Reflected, nearer: Edge::Bird },
    Shape { mesh: Mesh::Full, nearer: Edge::Bird },
    Shape { mesh: Mesh::Reflected, nearer: Edge::Frr },
];

/// Runs a lab of each shape at the same time, since they mostly wait.
fn side_by_side(shapes: &[Shape], test: impl Fn(Shape) + Sync) {
    std::thread::scope(|scope| {
        for &shape in shapes {
            let test = &test;
            std::thread::Builder::new().name(shape.to_string()).spawn_scoped(scope, move || test(shape)).unwrap();
        }
    });
}
