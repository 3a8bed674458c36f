//! A QUIC port: links to other gateways, across networks that cannot be trusted.

pub mod format;
mod key;
mod link;
mod stream;
mod tls;

use std::sync::Arc;
use std::time::Duration;

use pnet_proto::link::Outcome;
use pnet_proto::wire::Status;
use quinn::{ClientConfig, Endpoint, EndpointConfig, TokioRuntime};
use tokio::task::JoinSet;
use tracing::info;

use super::{Message, Uplink, udp};
use crate::config::Quic;
use crate::router::{Input, Job};
pub use key::{PrivateKey, PublicKey};
use link::Links;

const RETRY: Duration = Duration::from_millis(500);

/// Dropping it closes every link.
pub struct QuicPort {
    links: Arc<Links>,
    key: Option<PublicKey>,
    tasks: JoinSet<()>,
}

impl QuicPort {
    pub fn start(config: &Quic, uplink: Uplink) -> Self {
        let (links, mut tasks) = (Arc::new(Links::new(config.clone(), uplink)), JoinSet::new());
        tasks.spawn(serve(links.clone()));
        Self { links, key: PrivateKey::load(&config.key).ok().map(|it| it.public), tasks }
    }

    /// Whether nothing has changed but permissions and priorities, which are the router's business.
    pub fn can_serve(&self, config: &Quic) -> bool {
        let [old, new] = [&self.links.config, config].map(|config| {
            let mut config = config.clone();
            config.peers.iter_mut().for_each(|peer| (peer.write, peer.urgent) = (None, false));
            config
        });
        old == new && PrivateKey::load(&new.key).ok().is_none_or(|it| Some(it.public) == self.key)
    }

    pub fn submit(&mut self, job: Job) -> Result<(), Outcome> {
        let connection = self.links.connection(job.route.receiver());
        let connection = connection.ok_or(Outcome::NotSent(Status::PORT_NOT_MASTER))?;
        let uplink = self.links.uplink.clone();
        while self.tasks.try_join_next().is_some() {}
        self.tasks.spawn(async move {
            let outcome = stream::ask(connection, job).await;
            uplink.send(Message::Input(Input::Outcome(job.id, outcome))).await;
        });
        Ok(())
    }

    /// Whether every reply has reached its peer.
    pub fn is_idle(&self) -> bool {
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
        match open(&links.config) {
            Ok(opened) => break opened,
            Err(cause) => links.uplink.send(Message::Down(cause)).await,
        }
        tokio::time::sleep(RETRY).await;
    };
    links.uplink.send(Message::Up).await;
    let mut diallers = JoinSet::new();
    for (peer, tls) in links.config.peers.iter().zip(clients) {
        diallers.spawn(links.clone().dial(endpoint.clone(), peer.clone(), tls));
    }
    links.listen(endpoint).await;
}

fn open(
    Quic { port, listen, key, peers, .. }: &Quic,
) -> Result<(Endpoint, Vec<ClientConfig>), String> {
    let key = PrivateKey::load(key)?;
    let broken = |error| format!("cannot set up TLS: {error}");
    let server =
        tls::server(&key, peers.iter().map(|it| it.public_key).collect()).map_err(broken)?;
    let clients: Result<_, _> = peers.iter().map(|it| tls::client(&key, it.public_key)).collect();
    // With the same secrets after a restart, a peer learns at once that its connection is dead.
    let mut settings = EndpointConfig::new(key.reset_key.clone());
    settings.cid_generator(|| Box::new(quinn_proto::RandomConnectionIdGenerator::default()));
    let endpoint = udp::bind(*listen)
        .and_then(|socket| Endpoint::new(settings, Some(server), socket, Arc::new(TokioRuntime)))
        .map_err(|error| udp::cannot_listen(*listen, &error))?;
    info!("port {port}: listening on {}", endpoint.local_addr().unwrap_or(*listen));
    info!("port {port}: its public key is {}", key.public);
    Ok((endpoint, clients.map_err(broken)?))
}
