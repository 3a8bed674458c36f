//! A QUIC port: links to other gateways, across networks that cannot be trusted.

pub mod format;
mod key;
mod link;
mod settings;
mod stream;
mod tls;

use std::any::Any;
use std::sync::Arc;
use std::task::Context;
use std::time::{Duration, Instant};

use pnet_proto::link::Outcome;
use pnet_proto::wire::{PortNumber, Status};
use quinn::{ClientConfig, Endpoint, EndpointConfig, TokioRuntime};
use tokio::task::{JoinSet, spawn_blocking};
use tracing::info;

use super::{EventQueue, Port, PortContext, PortDescription, PortEvent, PortEvents, PortSettings};
use crate::base::socket::{ListenError, bind_udp};
use crate::engine::Receipt;
use crate::router::{Access, Job, Limits, Medium, PortRules};
pub use key::{PrivateKey, PublicKey};
use link::Links;
pub use settings::{QuicPeerSettings, QuicSettings};

const RETRY: Duration = Duration::from_millis(500);

/// Why a port cannot be opened.
#[derive(Debug, thiserror::Error)]
enum OpenError {
    #[error(transparent)]
    Key(#[from] key::KeyError),
    #[error("cannot set up TLS: {0}")]
    Tls(#[from] tls::TlsError),
    #[error(transparent)]
    Listen(#[from] ListenError),
}

impl PortSettings for QuicSettings {
    fn number(&self) -> PortNumber {
        self.port
    }

    fn rules(&self, _: &Limits) -> PortRules {
        let peers = self.peers.iter().map(|peer| peer.address).collect();
        let writers =
            self.peers.iter().filter_map(|peer| Some((peer.address, peer.write.clone()?)));
        let urgent = self.peers.iter().filter(|peer| peer.urgent).map(|peer| peer.address);
        let access = Access {
            urgent_nodes: urgent.collect(),
            writing_peers: writers.collect(),
            ..Access::default()
        };
        PortRules { access, ..PortRules::new(self.address, Medium::Stream { peers }) }
    }

    fn describe(&self) -> PortDescription {
        let peers =
            self.peers.iter().map(|peer| (peer.address, peer.endpoint.clone().map(|name| name.0)));
        PortDescription {
            kind: "quic",
            address: self.address,
            place: self.listen.to_string(),
            bus_baud: None,
            peers: peers.collect(),
            has_links: true,
        }
    }

    fn open(&self, context: PortContext<'_>) -> Box<dyn Port> {
        let (events, queue) = PortEvents::new(self.port);
        let links = Arc::new(Links::new(self.clone(), events, context));
        let mut tasks = JoinSet::new();
        tasks.spawn(serve(links.clone()));
        Box::new(QuicPort { links, queue, tasks })
    }
}

/// Dropping it closes every link.
struct QuicPort {
    links: Arc<Links>,
    queue: EventQueue,
    tasks: JoinSet<()>,
}

impl Port for QuicPort {
    fn receive(&mut self, _: Instant, context: &mut Context<'_>, events: &mut Vec<PortEvent>) {
        self.queue.drain(context, events);
    }

    fn submit(&mut self, job: Job) -> Receipt {
        let Some(connection) = self.links.connection(job.route.receiver()) else {
            return Receipt::Ended(Outcome::NotSent(Status::PORT_NOT_MASTER));
        };
        let links = self.links.clone();
        while self.tasks.try_join_next().is_some() {}
        self.tasks.spawn(async move {
            let outcome = stream::ask(connection, &job).await;
            links.events.send_outcome(job.id, outcome, links.pauses.earliest_arrival()).await;
        });
        Receipt::Taken
    }

    /// It can if nothing has changed but permissions and priorities, which are the router's business.
    fn reconfigure(&mut self, settings: &dyn Any, _: PortContext<'_>) -> bool {
        let Some(new) = settings.downcast_ref::<QuicSettings>() else { return false };
        let old = &self.links.config;
        let essence = |settings: &QuicSettings| {
            let mut settings = settings.clone();
            for peer in &mut settings.peers {
                peer.write = None;
                peer.urgent = false;
            }
            // A key that cannot be read for the moment is no reason to give up the one in use.
            QuicSettings {
                own_public_key: settings.own_public_key.or(old.own_public_key),
                ..settings
            }
        };
        essence(old) == essence(new)
    }

    fn finish(&mut self) -> bool {
        self.links.is_idle()
    }
}

impl Drop for QuicPort {
    fn drop(&mut self) {
        self.links.close();
    }
}

async fn serve(links: Arc<Links>) {
    let (endpoint, clients) = loop {
        let settings = links.config.clone();
        // The key's file may be on a slow disk.
        let Ok(opened) = spawn_blocking(move || open(&settings)).await else { return };
        match opened {
            Ok(opened) => break opened,
            Err(cause) => links.events.send(PortEvent::Down(cause.to_string())).await,
        }
        tokio::time::sleep(RETRY).await;
    };
    links.events.send(PortEvent::Up).await;
    let mut diallers = JoinSet::new();
    for (peer, tls) in links.config.peers.iter().zip(clients) {
        diallers.spawn(links.clone().dial(endpoint.clone(), peer.clone(), tls));
    }
    links.listen(endpoint).await;
}

fn open(
    QuicSettings { port, listen, key, peers, .. }: &QuicSettings,
) -> Result<(Endpoint, Vec<ClientConfig>), OpenError> {
    let key = PrivateKey::load(key)?;
    let server = tls::server(&key, peers.iter().map(|peer| peer.public_key).collect())?;
    let clients: Result<_, _> =
        peers.iter().map(|peer| tls::client(&key, peer.public_key)).collect();
    // With the same secrets after a restart, a peer learns at once that its connection is dead.
    let mut settings = EndpointConfig::new(key.reset_key.clone());
    settings.cid_generator(|| Box::new(quinn_proto::RandomConnectionIdGenerator::default()));
    let endpoint = bind_udp(*listen)
        .and_then(|socket| Endpoint::new(settings, Some(server), socket, Arc::new(TokioRuntime)))
        .map_err(|cause| ListenError { address: *listen, cause })?;
    info!("port {port}: listening on {}", endpoint.local_addr().unwrap_or(*listen));
    info!("port {port}: its public key is {}", key.public);
    Ok((endpoint, clients?))
}
