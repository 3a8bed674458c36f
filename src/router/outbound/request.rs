//! A request as an outgoing port takes it.

use std::time::Instant;

use pnet_proto::wire::{Body, Route};

use crate::router::{Device, Limits, NodePath, Origin, Priority, RequestId};

/// A request that has passed every check, with the route by which it leaves.
#[derive(Clone, Copy, Debug)]
pub struct QueuedRequest {
    pub id: RequestId,
    pub origin: Origin,
    pub priority: Priority,
    pub node: NodePath,
    /// What its route led to when it came. It is sent to no other.
    pub device: Device,
    pub route: Route,
    pub body: Body,
    pub arrived: Instant,
    pub deadline: Instant,
    /// How often it may be sent again after silence, if it is a LOAD.
    pub retries: u8,
}

impl QueuedRequest {
    /// See [`Limits::start_by`].
    pub(super) fn start_by(&self) -> Instant {
        Limits::start_by(self.arrived, self.deadline)
    }
}
