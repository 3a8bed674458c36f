//! Keeps a peer's address up to date with its name.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use pnet_proto::wire::NodeAddress;
use tracing::{info, warn};

use crate::base::scalar::Endpoint;
use crate::base::socket::reach;
use crate::engine::Input;
use crate::port::{PortEvent, PortEvents};

const RETRY: Duration = Duration::from_secs(2);
const REFRESH: Duration = Duration::from_secs(30);

pub async fn look_up(name: String) -> io::Result<Vec<SocketAddr>> {
    Ok(tokio::net::lookup_host(name).await?.collect())
}

/// While the name fails, the last address that it had stays in use.
pub async fn follow<F: Future<Output = io::Result<Vec<SocketAddr>>>>(
    peer: NodeAddress,
    Endpoint(name): Endpoint,
    local: SocketAddr,
    events: PortEvents,
    mut look_up: impl FnMut(String) -> F,
) {
    let port = events.port;
    let mut current = None;
    let mut failing = false;
    loop {
        let found = look_up(name.clone()).await.and_then(|all| {
            let usable = all.into_iter().filter_map(|remote| reach(local, remote));
            let best = usable.min_by_key(|&address| (Some(address) != current, address.is_ipv6()));
            best.ok_or_else(|| {
                io::Error::other(format!("it has no address that {local} can reach"))
            })
        });
        match found {
            Ok(address) if failing || current != Some(address) => {
                current = Some(address);
                events.send(PortEvent::Input(Input::Endpoint(peer, Some(address)))).await;
                info!("port {port}: peer {peer}, {name}, is at {address}");
            }
            Err(ref error) if !failing => {
                warn!("port {port}: cannot resolve {name} for peer {peer}: {error}; still trying");
            }
            _ => {}
        }
        failing = found.is_err();
        tokio::time::sleep(if failing { RETRY } else { REFRESH }).await;
    }
}
