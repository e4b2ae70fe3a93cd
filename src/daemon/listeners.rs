//! The daemon's network sockets, and moving them on a reload without ever holding half a set.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use tokio::net::TcpListener;
use tokio::task::AbortHandle;

use super::inputs::Inputs;
use crate::demand::FlowListener;
use crate::http::{self, SharedView};
use crate::routes::serve_bmp;
use crate::settings::Settings;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Service {
    Http,
    Bmp,
    Flows,
}

impl Service {
    fn key(self) -> &'static str {
        match self {
            Service::Http => "http.listen",
            Service::Bmp => "routes.bmp_listen",
            Service::Flows => "demand.flow_listen",
        }
    }
}

/// Closes its socket when dropped.
enum Listener {
    Tcp(AbortHandle, SocketAddr),
    Flows(FlowListener),
}

impl Listener {
    fn open(service: Service, address: SocketAddr, inputs: &Inputs, shared: &SharedView) -> std::io::Result<Listener> {
        if service == Service::Flows {
            return inputs.demand.listen(address).map(Listener::Flows);
        }
        let socket = std::net::TcpListener::bind(address)?;
        socket.set_nonblocking(true)?;
        let (bound, socket) = (socket.local_addr()?, TcpListener::from_std(socket)?);
        let task = match service {
            Service::Http => tokio::spawn(http::serve(socket, shared.clone())),
            _ => tokio::spawn(serve_bmp(inputs.routes.clone(), socket)),
        };
        Ok(Listener::Tcp(task.abort_handle(), bound))
    }

    fn address(&self) -> SocketAddr {
        match self {
            Listener::Tcp(_, address) => *address,
            Listener::Flows(listener) => listener.local_addr(),
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Listener::Tcp(task, _) = self {
            task.abort();
        }
    }
}

/// The open sockets, by the address that the settings gave.
#[derive(Default)]
pub struct Listeners(BTreeMap<(Service, SocketAddr), Listener>);

impl Listeners {
    /// Opens what is new, then closes what is no longer wanted. On an error, nothing has changed.
    pub fn adjust(&mut self, settings: &Settings, inputs: &Inputs, shared: &SharedView) -> Result<(), String> {
        let mut wanted = vec![(Service::Http, settings.http.listen)];
        wanted.extend(settings.routes.bmp_listen.map(|address| (Service::Bmp, address)));
        wanted.extend(settings.demand.flow_listen.iter().map(|&address| (Service::Flows, address)));
        let mut opened = BTreeMap::new();
        for &(service, address) in wanted.iter().filter(|key| !self.0.contains_key(key)) {
            let listener = Listener::open(service, address, inputs, shared)
                .map_err(|error| format!("{}: cannot listen on {address}: {error}", service.key()))?;
            opened.insert((service, address), listener);
        }
        for ((service, _), listener) in &opened {
            tracing::info!(setting = service.key(), address = %listener.address(), "listening");
        }
        self.0.retain(|key, _| wanted.contains(key));
        self.0.append(&mut opened);
        Ok(())
    }

    /// Where a service really listens, which differs from the settings if they ask for port 0.
    pub fn address(&self, service: Service) -> Option<SocketAddr> {
        self.0.iter().find(|((open, _), _)| *open == service).map(|(_, listener)| listener.address())
    }
}
