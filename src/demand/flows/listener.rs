//! A UDP port for flows, read by a thread of its own.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};

use super::Flows;

/// Holds a burst while a snapshot has the window. Linux caps it at `net.core.rmem_max`.
const RECEIVE_BUFFER_BYTES: usize = 32 << 20;
/// How soon an idle thread notices that it should stop.
const WAKE_EVERY: Duration = Duration::from_millis(100);
const COUNT_DROPS_EVERY: Duration = Duration::from_secs(1);
const LOG_DROPS_EVERY: Duration = Duration::from_secs(60);

/// An open port. Dropping it frees the port.
pub struct FlowListener {
    address: SocketAddr,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl FlowListener {
    pub(in crate::demand) fn start(flows: Arc<Flows>, address: SocketAddr) -> io::Result<FlowListener> {
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        socket.set_recv_buffer_size(RECEIVE_BUFFER_BYTES)?;
        socket.set_read_timeout(Some(WAKE_EVERY))?;
        socket.bind(&address.into())?;
        let socket = UdpSocket::from(socket);
        let (address, stop) = (socket.local_addr()?, Arc::new(AtomicBool::new(false)));
        let mut drops =
            KernelDrops { inode: rustix::fs::fstat(&socket)?.st_ino.to_string(), address, count: 0, logged: None };
        let stopped = Arc::clone(&stop);
        let serve = move || serve(&socket, &flows, &mut drops, &stopped);
        let thread = thread::Builder::new().name("flows".to_owned()).spawn(serve)?;
        Ok(FlowListener { address, stop, thread: Some(thread) })
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for FlowListener {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

fn serve(socket: &UdpSocket, flows: &Flows, drops: &mut KernelDrops, stop: &AtomicBool) {
    let mut buffer = vec![0; 1 << 16];
    let mut counted = Instant::now();
    while !stop.load(Ordering::Relaxed) {
        let received = socket.recv_from(&mut buffer);
        let now = Instant::now();
        match received {
            Ok((length, source)) => flows.receive(source, &buffer[..length], now),
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            // The kernel is short of memory; the exporters' silence shows if that lasts.
            Err(_) => thread::sleep(WAKE_EVERY),
        }
        if now.duration_since(counted) >= COUNT_DROPS_EVERY {
            counted = now;
            flows.kernel_drops.fetch_add(drops.since_last(now), Ordering::Relaxed);
        }
    }
}

/// The kernel's count of datagrams that found one socket's buffer full.
struct KernelDrops {
    inode: String,
    address: SocketAddr,
    count: u32,
    logged: Option<Instant>,
}

impl KernelDrops {
    fn since_last(&mut self, now: Instant) -> u64 {
        let count = self.read().unwrap_or(self.count);
        let new = count.wrapping_sub(std::mem::replace(&mut self.count, count));
        if new > 0 && self.logged.is_none_or(|logged| now.duration_since(logged) >= LOG_DROPS_EVERY) {
            self.logged = Some(now);
            let port = self.address;
            tracing::warn!(%port, "the kernel dropped {new} datagrams; raise net.core.rmem_max or sample less often");
        }
        new.into()
    }

    fn read(&self) -> Option<u32> {
        // Unlike /proc/net, this path is still there under systemd's ProcSubset=pid.
        let path = if self.address.is_ipv4() { "/proc/thread-self/net/udp" } else { "/proc/thread-self/net/udp6" };
        let table = std::fs::read_to_string(path).ok()?;
        let line = table.lines().find(|line| line.split_whitespace().nth(9) == Some(&self.inode))?;
        line.split_whitespace().last()?.parse().ok()
    }
}
