//! The plant under one configuration, as the services that go by names see it.

use std::sync::Arc;
use std::time::Instant;

use pnet_proto::wire::{Body, PortNumber};

use crate::base::value::LoadBy;
use crate::engine::Handle;
use crate::router::{Completion, Destination, Limits, NodePath, Origin, Request};
use crate::variables::{Catalog, Readings};

/// Each reload makes a new one.
pub struct Plant {
    /// The gateway's name.
    pub name: Option<String>,
    pub readings: Arc<Readings>,
    pub engine: Handle,
    pub limits: Limits,
    pub load_by: LoadBy,
    /// The ports that lead to PLCs, where a long write runs on into the following registers.
    pub plc_ports: Vec<PortNumber>,
}

impl Plant {
    pub fn catalog(&self) -> &Catalog {
        self.readings.catalog()
    }

    /// One transaction, for a request that reached this machine at `arrived`.
    pub async fn call(
        &self,
        origin: Origin,
        node: NodePath,
        body: Body,
        arrived: Instant,
    ) -> Completion {
        let destination = Destination::Node(node);
        let deadline = arrived + self.limits.timeout;
        self.engine.call(Request { origin, destination, body, arrived, deadline }).await
    }
}
