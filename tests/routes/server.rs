//! The BMP listener, over loopback.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;
use std::time::Instant;

use evenkeel::internals::routes::encode::initiation;
use evenkeel::internals::routes::{RouteStatus, Routes, serve_bmp};
use tokio::runtime::Runtime;

use crate::support::*;
use crate::wait::{PATIENCE, wait_for_state};

struct Station {
    routes: Arc<Routes>,
    address: SocketAddr,
    task: tokio::task::JoinHandle<()>,
    _runtime: Runtime,
}

impl Station {
    fn start(routes: &str) -> Station {
        let (routes, runtime) = (Border::new(routes).routes, Runtime::new().unwrap());
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let address = listener.local_addr().unwrap();
        Station { task: runtime.spawn(serve_bmp(routes.clone(), listener)), routes, address, _runtime: runtime }
    }

    fn send(&self, bytes: &[u8]) -> TcpStream {
        let mut stream = TcpStream::connect(self.address).unwrap();
        stream.write_all(bytes).unwrap();
        stream
    }

    /// Connects a router that has one link's table, and waits until that is in.
    fn router(&self, number: u8) -> TcpStream {
        let stream = self.send(&[initiation(&format!("r{number}")), table(&neighbor(number), &[P])].concat());
        self.wait_until(|status| status.links[usize::from(number) - 1][0].routes == 1);
        stream
    }

    fn wait_until(&self, holds: impl Fn(&RouteStatus) -> bool) {
        wait_for_state(|| self.routes.status(Instant::now()), holds);
    }
}

fn expect_closed(mut stream: TcpStream) {
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    match stream.read(&mut [0]) {
        Ok(length) => assert_eq!(length, 0, "a station never writes"),
        Err(error) => assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset),
    }
}

#[test]
fn broken_framing_closes_only_that_connection() {
    let station = Station::start("");
    let mut good = station.router(1);
    for (bytes, cause, count) in [
        (&b"GET / HTTP/1.1\r\n"[..], "broken_framing", 1),
        (&[3, 0, 0, 0, 5, 0], "broken_framing", 2),
        (&[3, 0x7f, 0, 0, 0, 0], "message_too_large", 1),
        (&[4, 0, 0, 0, 6, 4], "unsupported_version", 1),
    ] {
        expect_closed(station.send(bytes));
        station.wait_until(|status| status.errors[cause] == count);
    }
    good.write_all(&announce(&neighbor(1), POST, &[Q])).unwrap();
    station.wait_until(|status| status.links[0][0].routes == 2 && status.feeds.len() == 1);
    drop(good);
    station.wait_until(|status| status.feeds[0].stale && status.links[0][0].routes == 2);
}

#[test]
fn sources_outside_the_allow_list_are_refused_also_after_a_reload() {
    let station = Station::start("bmp_allow = '127.0.0.0/8'");
    let allowed = station.router(1);
    station.routes.reconfigure(&settings("bmp_allow = '127.0.0.9'", LINKS));
    expect_closed(allowed);
    expect_closed(station.send(&[]));
    station.wait_until(|status| status.errors["not_allowed"] == 2);
}

#[test]
fn silent_clients_make_way_for_routers_and_routers_for_nobody() {
    let station = Station::start("max_connections = 2");
    let silent = [station.send(&[]), station.send(&[3, 0])];
    let _routers = [station.router(1), station.router(2)];
    silent.into_iter().for_each(expect_closed);
    expect_closed(station.send(&[]));
    station.wait_until(|status| status.errors["silent_client"] == 2 && status.errors["connection_limit"] == 1);
}

#[test]
fn a_dead_socket_is_closed_when_its_router_returns_and_all_are_when_the_listener_goes() {
    let station = Station::start("");
    let dead = station.router(1);
    let live = station.router(1);
    expect_closed(dead);
    station.wait_until(|status| status.feeds.len() == 1 && status.feeds[0].connected);
    station.task.abort();
    expect_closed(live);
    station.wait_until(|status| !status.feeds[0].connected);
}
