//! Both ends of the Unix socket that carries the operator's orders. File permissions are the only access control.
//!
//! A connection carries one line of JSON each way.

use std::fs::{self, File, Permissions};
use std::io::{self, BufReader, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use socket2::{Domain, SockAddr, Socket, Type};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{Semaphore, oneshot};
use tokio::task::AbortHandle;
use tokio::time::timeout;

use crate::controller::{Order, Reply};

const FILE_NAME: &str = "control.sock";
const MAX_ORDER_BYTES: u64 = 4096;
const MAX_CONNECTIONS: usize = 16;
const CLIENT_PATIENCE: Duration = Duration::from_secs(10);
/// Long enough for a cycle and a slow router's apply.
const DAEMON_PATIENCE: Duration = Duration::from_secs(900);

/// Where the answer to one order goes.
pub struct Replier(oneshot::Sender<Reply>);

impl Replier {
    pub fn send(self, reply: Reply) {
        // The operator may have stopped waiting.
        let _ = self.0.send(reply);
    }
}

/// The listening end. Dropping it removes the socket.
pub struct ControlSocket {
    path: PathBuf,
    task: AbortHandle,
}

impl ControlSocket {
    /// The caller holds the directory's lock, so a socket that is already there is a dead daemon's.
    pub fn open(
        state_dir: &Path,
        deliver: impl Fn(Order, Replier) + Send + Sync + 'static,
    ) -> io::Result<ControlSocket> {
        let path = state_dir.join(FILE_NAME);
        let listener = with_address(state_dir, |address| {
            if let Some(error) = fs::remove_file(address).err().filter(|error| error.kind() != io::ErrorKind::NotFound)
            {
                return Err(io::Error::other(format!("state_dir must be writable: {error}")));
            }
            let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
            socket.bind(&SockAddr::unix(address)?)?;
            // Before listening, so that nobody gets in under a lax umask.
            fs::set_permissions(address, Permissions::from_mode(0o600))?;
            socket.listen(16)?;
            socket.set_nonblocking(true)?;
            UnixListener::from_std(socket.into())
        });
        let listener = listener.map_err(|error| io::Error::other(format!("{}: {error}", path.display())))?;
        let (deliver, places) = (Arc::new(deliver), Arc::new(Semaphore::new(MAX_CONNECTIONS)));
        let task = tokio::spawn(async move {
            while let Ok(place) = places.clone().acquire_owned().await {
                let Ok((stream, _)) = listener.accept().await else {
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                };
                let deliver = deliver.clone();
                tokio::spawn(async move { (converse(stream, &*deliver).await, place).0 });
            }
        });
        Ok(ControlSocket { path, task: task.abort_handle() })
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        self.task.abort();
        let _ = fs::remove_file(&self.path);
    }
}

async fn converse(mut stream: UnixStream, deliver: &impl Fn(Order, Replier)) -> io::Result<()> {
    let mut line = Vec::new();
    let mut reader = tokio::io::BufReader::new((&mut stream).take(MAX_ORDER_BYTES));
    timeout(CLIENT_PATIENCE, reader.read_until(b'\n', &mut line)).await??;
    let reply = match serde_json::from_slice(&line) {
        Ok(order) => {
            let (sender, receiver) = oneshot::channel();
            deliver(order, Replier(sender));
            receiver.await.unwrap_or_else(|_| Reply::failed("the daemon is stopping"))
        }
        Err(error) => Reply::failed(format!("this daemon does not know that order: {error}")),
    };
    timeout(CLIENT_PATIENCE, stream.write_all(&json_line(&reply)?)).await?
}

/// Gives an order to the daemon that holds `state_dir`. `None` if no daemon listens there.
pub fn ask(state_dir: &Path, order: &Order) -> io::Result<Option<Reply>> {
    let exchange = || {
        let mut stream = with_address(state_dir, |address| std::os::unix::net::UnixStream::connect(address))?;
        stream.set_read_timeout(Some(DAEMON_PATIENCE))?;
        stream.write_all(&json_line(order)?)?;
        Ok::<_, io::Error>(serde_json::from_reader(BufReader::new(stream))?)
    };
    match exchange() {
        Ok(reply) => Ok(Some(reply)),
        Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused) => Ok(None),
        Err(error) => Err(io::Error::other(format!("{}: {error}", state_dir.join(FILE_NAME).display()))),
    }
}

fn json_line(message: &impl serde::Serialize) -> io::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    Ok(line)
}

/// A socket's address holds about 100 bytes, so a deeper directory is reached through an open descriptor.
fn with_address<T>(state_dir: &Path, act: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    let path = state_dir.join(FILE_NAME);
    if SockAddr::unix(&path).is_ok() {
        return act(&path);
    }
    let directory = File::open(state_dir)?;
    act(Path::new(&format!("/proc/self/fd/{}/{FILE_NAME}", directory.as_raw_fd())))
}
