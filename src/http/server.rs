//! Accepting connections, within bounds of number, size and time.

use std::time::Duration;

use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, timeout_at};

use super::SharedView;

const MAX_CONNECTIONS: usize = 256;
/// When all places are taken, a connection may keep its own for this long. Newcomers wait in the kernel's queue.
const LEAST_STAY: Duration = Duration::from_secs(2);
const MAX_HEAD_BYTES: usize = 32 << 10;
/// Also how long an idle connection is kept.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
const CONNECTION_LIFETIME: Duration = Duration::from_secs(600);

/// Serves until dropped, which also closes the open connections.
pub async fn serve(listener: TcpListener, shared: SharedView) {
    let service = TowerToHyperService::new(super::router(shared));
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(MAX_HEAD_BYTES);
    let mut tasks = JoinSet::new();
    let mut open: Vec<(AbortHandle, Instant)> = Vec::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors, most likely; that passes.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        while tasks.try_join_next().is_some() {}
        open.retain(|(connection, _)| !connection.is_finished());
        // The oldest gives way, so that idle clients cannot lock Prometheus out.
        if open.len() >= MAX_CONNECTIONS && timeout_at(open[0].1 + LEAST_STAY, tasks.join_next()).await.is_err() {
            open.remove(0).0.abort();
        }
        let connection = builder.serve_connection(TokioIo::new(stream), service.clone());
        let task = tasks.spawn(async move {
            tokio::pin!(connection);
            if tokio::time::timeout(CONNECTION_LIFETIME, &mut connection).await.is_err() {
                connection.as_mut().graceful_shutdown();
                let _ = tokio::time::timeout(HEAD_TIMEOUT, connection).await;
            }
        });
        open.push((task, Instant::now()));
    }
}
