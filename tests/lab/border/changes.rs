//! On uneven edges, no change of policy overloads a link on its way, though BIRD acts at once and FRR five seconds later.

use std::time::{Duration, Instant};

use super::network::{Border, Edge, Shape};
use super::operator::{Choices, Station};
use super::traffic::{Entry, Meter};
use super::workload::Workload;
use super::{SHAPES, side_by_side};
use crate::harness::{eventually, wait_until};

const BETWEEN_READINGS: Duration = Duration::from_millis(300);

/// Reads the links again and again until the routers have taken what `change` does, and returns the highest reading.
fn peak_during(name: &str, border: &Border, meter: &mut Meter, change: impl FnOnce() + Send) -> f64 {
    let (start, mut peak) = (Instant::now(), 0.0_f64);
    std::thread::scope(|scope| {
        let changing = scope.spawn(|| {
            change();
            border.wait_for_routers();
        });
        while !changing.is_finished() {
            std::thread::sleep(BETWEEN_READINGS);
            peak = peak.max(meter.read(border, None).busiest());
        }
    });
    peak = peak.max(meter.read_whole(border).busiest());
    println!("{}: {name} took {:.0?}, and the busiest link had {:.1}%", border.shape, start.elapsed(), peak * 100.0);
    peak
}

fn go_live_one_link_first(border: &Border) {
    border.hook_in(&[2]);
    let refusal = border.try_order(&["go-live"]).unwrap_err();
    let named = ["a (", "b (", "c (", "d ("].map(|link| refusal.contains(&format!(" {link}")));
    assert_eq!(named, [true, true, false, true], "{refusal}");
    border.hook_in(&[0, 1, 2, 3]);
    border.order(&["go-live"]);
}

fn go_neutral_at_once(border: &Border) {
    border.order(&["neutral", "--now"]);
    wait_until("FRR to drop the policy's marks", || {
        let marked =
            border.edge(Edge::Frr).run(&["vtysh", "-d", "bgpd", "-c", "show bgp ipv4 unicast large-community"]);
        !marked.contains("/24")
    });
    border.wait_for_routers();
}

/// With the daemon stopped, nothing but the saved configuration can bring the policy back.
fn bgpd_comes_back_with_its_policy(border: &mut Border, meter: &mut Meter) {
    let policy =
        |border: &Border| border.edge(Edge::Frr).script("vtysh -d bgpd -c 'show running-config' | grep evenkeel-");
    let (before, held) = (meter.read_whole(border), policy(border));
    border.stop_bgpd();
    eventually(|| {
        let without = meter.read_whole(border);
        (without.busiest() > 1.0).then_some(()).ok_or(format!("the other edge alone carries {without:?}"))
    });
    border.start_bgpd();
    assert_eq!(policy(border), held);
    border.wait_for_upstreams();
    let (sessions_back, mut overloaded_for) = (Instant::now(), Duration::ZERO);
    eventually(|| {
        let reading = meter.read(border, None);
        if reading.busiest() > 1.0 {
            overloaded_for = sessions_back.elapsed();
        }
        reading.is_like(&before).then_some(()).ok_or(format!("{reading:?} after the restart, {before:?} before it"))
    });
    println!("{}: an overload lasted {overloaded_for:.1?} beyond the return of bgpd's sessions", border.shape);
}

fn no_change_overloads(shape: Shape) {
    let mut border = Border::start(shape, Workload::new([60.0, 60.0, 20.0, 20.0], 57.0));
    let mut meter = Meter::new(&border, Entry::CORE);
    eventually(|| {
        let unaided = meter.read_whole(&border);
        (unaided.busiest() < 1.0).then_some(()).ok_or(format!("BGP alone gives {unaided:?}"))
    });
    // One of the labs has to guess where BGP alone sends ties.
    let shares_of = (shape == SHAPES[0]).then_some(Entry::CORE);
    let station = Station::start_neutral(&border, Choices { shares_of, ..Choices::default() });
    assert!(peak_during("going live", &border, &mut meter, || go_live_one_link_first(&border)) <= 1.0);

    let plan = border.api("status").unwrap()["plan"]["id"].to_string();
    let mut peak_of = |order: &[&str]| peak_during(&order.join(" "), &border, &mut meter, || drop(border.order(order)));
    assert!(peak_of(&["neutral"]) <= 1.0);
    assert!(peak_of(&["rollback", &plan]) <= 1.0);
    // Without steps the same rollback does overload, and the meter sees it.
    go_neutral_at_once(&border);
    assert!(peak_of(&["rollback", &plan, "--now"]) > 1.0);
    go_neutral_at_once(&border);
    assert!(peak_of(&["resume"]) <= 1.0);
    assert!(peak_of(&["drain", "a"]) <= 1.0);

    assert_eq!(border.metrics().all("evenkeel_publish_unsaved", &[]), [0.0; 2]);
    drop(station);
    bgpd_comes_back_with_its_policy(&mut border, &mut meter);
}

#[test]
#[ignore = "needs root, BIRD, FRR and Python"]
fn no_link_overloads_while_going_live_on_an_order_or_after_a_restart() {
    // With the small edge nearer, BGP alone would overload it.
    let shapes: Vec<Shape> = SHAPES.into_iter().filter(|shape| shape.nearer == Edge::Frr).collect();
    side_by_side(&shapes, no_change_overloads);
}
