//! A QUIC port: links to other gateways, across networks that cannot be trusted.

mod dial;
mod endpoint;
pub mod format;
mod key;
mod link;
mod settings;
mod stream;
mod tls;

use std::any::Any;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::Context;
use std::time::Instant;

use pnet_proto::link::Outcome;
use pnet_proto::wire::{PortNumber, Status};
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::{EventQueue, Port, PortContext, PortDescription, PortEvent, PortEvents, PortSettings};
use crate::engine::Receipt;
use crate::router::{Access, Job, Limits, Medium, Permission, PortRules, Wiring};
pub use key::PrivateKey;
#[cfg(fuzzing)]
pub use key::PublicKey;
use link::Links;
pub use settings::QuicSettings;

impl PortSettings for QuicSettings {
    fn number(&self) -> PortNumber {
        self.port
    }

    fn rules(&self, _: &Limits) -> PortRules {
        let peers = self.peers.iter().map(|peer| peer.address).collect();
        let writers = self.peers.iter().filter_map(|peer| {
            let scope = peer.write.clone()?;
            Some((peer.address, Permission { scope, is_controller: peer.controller }))
        });
        let keys = self.peers.iter().map(|peer| (peer.address, peer.public_key));
        let wiring = Wiring::new("quic").with_nodes(keys);
        let urgent = self.peers.iter().filter(|peer| peer.urgent).map(|peer| peer.address);
        let access = Access {
            urgent_nodes: urgent.collect(),
            writing_nodes: writers.collect(),
            ..Access::default()
        };
        PortRules { access, ..PortRules::new(self.address, Medium::Stream { peers }, wiring) }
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
            listen_only: false,
        }
    }

    fn listen(&self) -> Option<SocketAddr> {
        Some(self.listen)
    }

    fn open(&self, context: PortContext<'_>) -> Box<dyn Port> {
        let (events, queue) = PortEvents::new(self.port);
        let settings = watch::Sender::new(Arc::new(self.clone()));
        let links = Arc::new(Links::new(settings.subscribe(), events, context));
        let mut tasks = JoinSet::new();
        if let Some(binding) = context.binding {
            tasks.spawn(endpoint::keep(links.clone(), binding.clone(), settings.subscribe()));
        }
        Box::new(QuicPort { settings, links, queue, tasks })
    }
}

/// Dropping it closes every link.
struct QuicPort {
    settings: watch::Sender<Arc<QuicSettings>>,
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

    /// It can unless its address or its key is another. Only the links that the new settings no
    /// longer allow are closed.
    fn reconfigure(&mut self, settings: &dyn Any, _: PortContext<'_>) -> bool {
        let Some(new) = settings.downcast_ref::<QuicSettings>().cloned() else { return false };
        let old = self.links.settings();
        // A key that cannot be read is no reason to give up the one in use.
        let keys = new.own_public_key.zip(self.links.own_key.get());
        if new.listen != old.listen || keys.is_some_and(|(new, in_use)| new != *in_use) {
            return false;
        }
        self.links.close(|peer| !new.keeps_link(&old, peer), "its settings have changed");
        self.settings.send_replace(new.into());
        true
    }

    fn finish(&mut self) -> bool {
        self.links.is_idle()
    }
}

impl Drop for QuicPort {
    fn drop(&mut self) {
        self.links.close(|_| true, "its port was closed");
    }
}
