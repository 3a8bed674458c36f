//! A plain UDP port.

mod format;
mod names;
mod socket;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use metrics::Counter;
use pnet_proto::wire::{NodeAddress, Telegram};
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;
use tracing::{info, warn};

use super::{Message, Uplink};
use crate::config::{Endpoint, Peer, Udp};
use crate::observe::{Throttle, meters};
use crate::router::{Input, Path};
use socket::{Arrival, Socket};
pub use socket::{bind, reach, without_ipv6};

const RETRY: Duration = Duration::from_millis(500);

/// Dropping it closes the socket.
#[derive(Debug)]
pub struct UdpPort {
    socket: Arc<OnceLock<Socket>>,
    uplink: Uplink,
    unsent: Counter,
    complaints: Throttle,
    listen: SocketAddr,
    /// Each with the task that follows its name.
    peers: BTreeMap<NodeAddress, (Endpoint, AbortOnDropHandle<()>)>,
    _receiver: AbortOnDropHandle<()>,
}

impl UdpPort {
    pub fn start(listen: SocketAddr, uplink: Uplink) -> Self {
        let socket = Arc::new(OnceLock::new());
        let _receiver =
            AbortOnDropHandle::new(tokio::spawn(serve(listen, socket.clone(), uplink.clone())));
        let unsent = meters::dropped(uplink.port, "send_failed");
        let (complaints, peers) = Default::default();
        Self { socket, uplink, unsent, complaints, listen, peers, _receiver }
    }

    pub fn can_serve(&self, config: &Udp) -> bool {
        (config.port, config.listen) == (self.uplink.port, self.listen)
    }

    pub fn set_peers(&mut self, peers: &[Peer]) {
        let mut old = std::mem::take(&mut self.peers);
        for Peer { address, endpoint } in peers.iter().cloned() {
            let (local, uplink) = (self.listen, self.uplink.clone());
            let entry = match old.remove(&address) {
                Some(entry) if entry.0 == endpoint => entry,
                before => {
                    let (name, moved) = (endpoint.clone(), before.is_some());
                    let task = tokio::spawn(async move {
                        if moved {
                            uplink.send(Message::Input(Input::Endpoint(address, None))).await;
                        }
                        names::follow(address, name, local, uplink, names::look_up).await;
                    });
                    (endpoint, AbortOnDropHandle::new(task))
                }
            };
            self.peers.insert(address, entry);
        }
    }

    pub fn send(&mut self, path: Path, telegram: &Telegram) {
        let Some(socket) = self.socket.get() else { return };
        if let Err(error) = socket.send(path, &format::encode(telegram)) {
            self.unsent.increment(1);
            if let Some(more) = self.complaints.admit() {
                warn!("port {}: cannot send to {}: {error}{more}", self.uplink.port, path.remote);
            }
        }
    }
}

pub fn cannot_listen(address: SocketAddr, error: &io::Error) -> String {
    format!("cannot listen on {address}: {error}; stop what holds the address, or change `listen`")
}

async fn serve(listen: SocketAddr, shared: Arc<OnceLock<Socket>>, uplink: Uplink) {
    let socket = loop {
        match Socket::open(listen) {
            Ok(socket) => break shared.get_or_init(|| socket),
            Err(error) => {
                uplink.send(Message::Down(cannot_listen(listen, &error))).await;
                sleep(RETRY).await;
            }
        }
    };
    info!("port {}: listening on {}", uplink.port, socket.local);
    uplink.send(Message::Up).await;
    receive(|| socket.receive(), &uplink).await;
}

async fn receive<F: Future<Output = io::Result<Arrival>>>(
    mut next: impl FnMut() -> F,
    uplink: &Uplink,
) {
    let port = uplink.port;
    let (malformed, mut complaints) = (meters::dropped(port, "malformed"), Throttle::default());
    // Garbage must not use up the lines that tell of a failing socket.
    let (mut back_off, mut failures) = (Duration::ZERO, Throttle::default());
    loop {
        match next().await {
            Ok(Arrival { buffer, len, path, at: arrived }) => {
                back_off = Duration::ZERO;
                match format::decode(&buffer[..len]) {
                    Ok(telegram) => {
                        uplink
                            .send(Message::Input(Input::Datagram { path, telegram, arrived }))
                            .await;
                    }
                    Err(error) => {
                        malformed.increment(1);
                        if let Some(more) = complaints.admit() {
                            warn!("port {port}: {} sent no telegram: {error}{more}", path.remote);
                        }
                    }
                }
            }
            Err(error) => {
                if let Some(more) = failures.admit() {
                    warn!("port {port}: cannot receive: {error}; still trying{more}");
                }
                back_off = (back_off * 2).clamp(Duration::from_millis(1), RETRY);
                sleep(back_off).await;
            }
        }
    }
}
