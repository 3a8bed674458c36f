//! Keeps a client's older write to a variable from landing after its newer one.
//!
//! Writes that leave with the same route keep their order by themselves. Through another gateway
//! each task number is a route of its own, and one may be held up while the next is free.

use std::collections::BTreeSet;

use pnet_proto::link::JobId;
use pnet_proto::wire::Request;

use super::QueuedRequest;
use crate::router::{Client, NodePath, RequestId};

/// Who writes, and to which softwire number of which node.
type Key = (Client, NodePath, u32);

/// The writes that have not left yet.
#[derive(Debug, Default)]
pub struct WriteOrder(BTreeSet<(Key, RequestId)>);

fn key(request: &QueuedRequest) -> Option<Key> {
    if !request.body.control().writes() {
        return None;
    }
    let number = Request::parse(&request.body).ok()?.number.get();
    Some((request.client, request.node, number))
}

impl WriteOrder {
    /// Takes note of a request, if it is a write.
    pub fn add(&mut self, request: &QueuedRequest) {
        self.0.extend(key(request).map(|key| (key, request.id)));
    }

    /// A request has left, or has ended.
    pub fn remove(&mut self, request: &QueuedRequest) {
        if let Some(key) = key(request) {
            self.0.remove(&(key, request.id));
        }
    }

    /// The older writes that this one would overtake.
    pub fn overtaken_by(&self, request: &QueuedRequest) -> Vec<RequestId> {
        let Some(key) = key(request) else { return Vec::new() };
        self.0.range((key, JobId(0))..(key, request.id)).map(|&(_, id)| id).collect()
    }
}
