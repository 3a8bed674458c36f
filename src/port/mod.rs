//! Ports: each only moves telegrams in and out, and tells the daemon what happened.

pub mod modbus;
pub mod quic;
pub mod serial;
pub mod udp;

use pnet_proto::wire::{Body, NodeAddress, PortNumber, Status};
use tokio::sync::{mpsc, oneshot};

use crate::observe::Traffic;
use crate::observe::capture::Tap;
use crate::router::{Call, Client, Input, Target};

#[derive(Debug)]
pub enum Message {
    Input(Input),
    Call(Call, oneshot::Sender<Body>),
    /// Whether the link to a peer is up.
    Peer(NodeAddress, bool),
    /// What a bus has carried since it last said so.
    Traffic(Traffic),
    Up,
    /// With the cause, and the way out.
    Down(String),
}

/// A port's line to the daemon.
#[derive(Clone, Debug)]
pub struct Uplink {
    pub port: PortNumber,
    pub daemon: mpsc::Sender<(PortNumber, Message)>,
    pub tap: Tap,
}

impl Uplink {
    /// Waits for room. Once the daemon is gone nobody needs to know.
    async fn send(&self, message: Message) {
        let _ = self.daemon.send((self.port, message)).await;
    }

    /// Has a request routed, and waits for its result. A reload can come between the wait for room
    /// and the hand-over, so `is_welcome` is asked only then.
    async fn call(&self, call: Call, is_welcome: impl FnOnce() -> bool) -> Body {
        let (reply, result) = oneshot::channel();
        match self.daemon.reserve().await {
            Ok(room) if is_welcome() => room.send((self.port, Message::Call(call, reply))),
            _ => return Status::PORT_NOT_MASTER.into(),
        }
        result.await.unwrap_or(Status::TIME_OUT.into())
    }
}

/// A request that starts at this gateway, and who waits for its result.
pub type OwnCall = (Client, Target, Body, oneshot::Sender<Body>);

/// Lets a task of the gateway make requests of its own.
#[derive(Clone, Debug)]
pub struct Caller(pub mpsc::Sender<OwnCall>);

impl Caller {
    pub async fn call(&self, client: Client, target: Target, body: Body) -> Body {
        let (reply, result) = oneshot::channel();
        let _ = self.0.send((client, target, body, reply)).await;
        result.await.unwrap_or(Status::TIME_OUT.into())
    }
}
