//! Accepting BMP connections and reading from them.
//!
//! A connection waits on the async runtime and owns no buffer. When it has data it takes its turn on the one decoding
//! thread, so a table load never keeps the runtime from a scrape. A single thread also keeps all tables in one of the
//! allocator's arenas; spread over several, their freed pages pile up.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;
use tokio::task::{AbortHandle, JoinSet};

use super::{Hangup, Session};
use crate::routes::Routes;
use crate::routes::faults::FeedFault;

const BUFFER: usize = 256 << 10;
const READS_PER_TURN: usize = 4;
const FIRST_MESSAGE_WITHIN: Duration = Duration::from_secs(60);
/// BMP has no keepalive of its own. This notices a vanished router within a minute.
const KEEPALIVE: TcpKeepalive =
    TcpKeepalive::new().with_time(Duration::from_secs(30)).with_interval(Duration::from_secs(10)).with_retries(3);
/// Lets a shortage of file descriptors pass.
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);

struct BmpClient {
    source: IpAddr,
    has_spoken: Arc<AtomicBool>,
    task: AbortHandle,
}

/// Serves BMP until the future is dropped, which closes every session.
pub async fn serve_bmp(routes: Arc<Routes>, listener: TcpListener) {
    let (decoder, turns) = mpsc::channel();
    tokio::task::spawn_blocking(move || decode(&turns));
    let mut tasks = JoinSet::new();
    let mut clients = VecDeque::<BmpClient>::new();
    loop {
        let (stream, source) = match listener.accept().await {
            Ok((stream, address)) => (stream, address.ip().to_canonical()),
            Err(error) => {
                routes.faults.report(FeedFault::AcceptFailed, Instant::now(), format_args!("accepting BMP: {error}"));
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        while tasks.try_join_next().is_some() {}
        clients.retain(|client| !client.task.is_finished());
        if let Err(refusal) = admit(&routes, source, &mut clients) {
            report(&routes, source, &refusal);
            continue;
        }
        let has_spoken = Arc::new(AtomicBool::new(false));
        let task = tasks.spawn(serve(routes.clone(), stream, source, decoder.clone(), has_spoken.clone()));
        clients.push_back(BmpClient { source, has_spoken, task });
    }
}

/// At the limit, the oldest client that has yet to send a message makes way.
fn admit(routes: &Routes, source: IpAddr, clients: &mut VecDeque<BmpClient>) -> Result<(), Hangup> {
    let rules = routes.rules.load();
    if !rules.allows(source) {
        return Err(Hangup::NotAllowed);
    }
    if clients.len() >= rules.routes.max_connections {
        let silent = clients.iter().position(|client| !client.has_spoken.load(Ordering::Relaxed));
        let silent = silent.and_then(|at| clients.remove(at)).ok_or(Hangup::ConnectionLimit(clients.len()))?;
        silent.task.abort();
        report(routes, silent.source, &Hangup::Silent);
    }
    Ok(())
}

fn report(routes: &Routes, source: IpAddr, hangup: &Hangup) {
    let message = format_args!("closing the BMP connection from {source}: {hangup}");
    match hangup.cause() {
        Some(cause) => routes.faults.report(cause, Instant::now(), message),
        None => tracing::info!("{message}"),
    }
}

enum SocketEnd {
    Closed(Option<io::Error>),
    Hangup(Hangup),
}

type OpenSocket = (TcpStream, Session);
/// A connection with data to read, and where to hand it back.
type DecoderTurn = (OpenSocket, oneshot::Sender<(OpenSocket, Result<(), SocketEnd>)>);

/// Never writes and never half-closes: IOS XR takes that as the end of the session.
async fn serve(
    routes: Arc<Routes>,
    stream: TcpStream,
    source: IpAddr,
    decoder: mpsc::Sender<DecoderTurn>,
    has_spoken: Arc<AtomicBool>,
) {
    if let Err(error) = SockRef::from(&stream).set_tcp_keepalive(&KEEPALIVE) {
        tracing::warn!("the BMP connection from {source} has no TCP keepalive: {error}");
    }
    let deadline = tokio::time::Instant::now() + FIRST_MESSAGE_WITHIN;
    let mut connection = (stream, Session::new(routes.clone(), source));
    let closer = connection.1.closer();
    let end = loop {
        tokio::select! {
            biased;
            () = closer.notified() => {
                break SocketEnd::Hangup(if routes.rules.load().allows(source) { Hangup::Replaced } else { Hangup::NotAllowed });
            }
            () = tokio::time::sleep_until(deadline), if connection.1.messages() == 0 => break SocketEnd::Hangup(Hangup::Silent),
            ready = connection.0.readable() => if let Err(error) = ready { break SocketEnd::Closed(Some(error)) },
        }
        let (reply, turn) = oneshot::channel();
        let Ok(()) = decoder.send((connection, reply)) else { return };
        let Ok((returned, result)) = turn.await else { return };
        connection = returned;
        if let Err(end) = result {
            break end;
        }
        if connection.1.messages() > 0 && !has_spoken.swap(true, Ordering::Relaxed) {
            tracing::info!("BMP session from {source} is up");
        }
    };
    match end {
        SocketEnd::Hangup(hangup) => report(&routes, source, &hangup),
        // A health check connects and leaves.
        SocketEnd::Closed(_) if connection.1.messages() == 0 => {}
        SocketEnd::Closed(error) => {
            let reason = error.map_or("the router closed it".to_owned(), |error| error.to_string());
            tracing::warn!("BMP session from {source} is lost, and its routes are stale: {reason}");
        }
    }
}

/// Ends with the listener and its connections.
fn decode(turns: &mpsc::Receiver<DecoderTurn>) {
    let mut buffer = vec![0; BUFFER];
    for (mut connection, reply) in turns {
        let result = take_turn(&connection.0, &mut connection.1, &mut buffer);
        // If its task is gone, this closes the connection.
        let _ = reply.send((connection, result));
    }
}

fn take_turn(stream: &TcpStream, session: &mut Session, buffer: &mut [u8]) -> Result<(), SocketEnd> {
    for _ in 0..READS_PER_TURN {
        match stream.try_read(buffer) {
            Ok(0) => return Err(SocketEnd::Closed(None)),
            Ok(length) => session.receive(&buffer[..length], Instant::now()).map_err(SocketEnd::Hangup)?,
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => break,
            Err(error) => return Err(SocketEnd::Closed(Some(error))),
        }
    }
    Ok(())
}
