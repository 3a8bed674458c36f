//! Ports: each has a number in routes, moves telegrams in and out, and decides nothing.
//!
//! A new kind of port is a folder here with a [`PortSettings`] and a [`Port`], and its table in
//! `Config::keyed_ports`.

pub mod modbus;
pub mod quic;
pub mod serial;
pub mod udp;

use std::any::Any;
use std::fmt::Debug;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::thread::JoinHandle;
use std::time::Instant;

use pnet_proto::link::Outcome;
use pnet_proto::wire::{NodeAddress, PortNumber};
use tokio::sync::mpsc;

use crate::base::capture::Tap;
use crate::base::clock::PauseWatch;
use crate::base::listen::Binding;
use crate::base::value::LoadBy;
use crate::engine::{Handle, Input, Receipt, Reply};
use crate::router::{Job, Limits, PortRules, RequestId};
pub use serial::Traffic;

/// Events that a port's tasks may have waiting for the engine. With more, the tasks wait.
const EVENTS: usize = 256;

/// One port's table in the configuration.
pub trait PortSettings: Any + Debug + Send + Sync {
    /// Its number in routes.
    fn number(&self) -> PortNumber;

    /// What the router needs to know, but for the aliases and the gateway's own node.
    fn rules(&self, limits: &Limits) -> PortRules;

    /// What the status shows of it.
    fn describe(&self) -> PortDescription;

    /// Where it listens for datagrams, if it does. Its socket then comes in its [`PortContext`].
    fn listen(&self) -> Option<SocketAddr> {
        None
    }

    /// The device that it has to itself, if it has one.
    fn device(&self) -> Option<&Path> {
        None
    }

    /// Starts the port. It keeps trying to open its device or address, and reports how that goes.
    fn open(&self, context: PortContext<'_>) -> Box<dyn Port>;
}

/// A running port. It lives on the engine's thread, so none of its methods may wait.
pub trait Port: Send {
    /// Adds all that has happened to `events`, in order: at least what had by `read_until`.
    /// `context` is woken when there is more.
    fn receive(
        &mut self,
        read_until: Instant,
        context: &mut Context<'_>,
        events: &mut Vec<PortEvent>,
    );

    /// Sends a job at most once, and never after its `start_by`.
    fn submit(&mut self, job: Job) -> Receipt;

    /// Replies to a request that [`receive`](Self::receive) has given. A port that gives none, or
    /// makes its requests through the [`Handle`], is never asked to.
    fn reply(&mut self, _reply: Reply) {}

    /// Goes on under new settings if it can do so without being reopened, and says whether it does.
    fn reconfigure(&mut self, settings: &dyn Any, context: PortContext<'_>) -> bool;

    /// The gateway is stopping. Says whether the last reply has gone out; it is asked until then.
    fn finish(&mut self) -> bool {
        true
    }

    /// Whether the port's own thread, if it has one, has gone round its loop since it last said so.
    fn has_progressed(&mut self) -> bool {
        true
    }

    /// Closes the port. If it has a thread, its device is free only once that has been joined.
    fn close(self: Box<Self>) -> Option<JoinHandle<()>> {
        None
    }
}

/// What a port is told about the rest of the gateway.
#[derive(Clone, Copy)]
pub struct PortContext<'a> {
    /// Its own, complete with the aliases and the gateway's node.
    pub rules: &'a PortRules,
    pub limits: Limits,
    pub load_by: LoadBy,
    pub engine: &'a Handle,
    pub tap: &'a Tap,
    /// Its socket, if it [listens](PortSettings::listen).
    pub binding: Option<&'a Binding>,
    /// Gives the watch on the engine's thread, which ticks only while a port holds it.
    pub pause_watch: &'a dyn Fn() -> Arc<PauseWatch>,
}

/// What the status shows of a port's settings.
#[derive(Clone, Debug)]
pub struct PortDescription {
    /// The name of its table, such as `serial`.
    pub kind: &'static str,
    /// The gateway's address on its net, or 0.
    pub address: NodeAddress,
    /// Its device or its IP address.
    pub place: String,
    /// Its rate, if it is a P-NET bus.
    pub bus_baud: Option<u32>,
    /// Each with its endpoint, if it has one.
    pub peers: Vec<(NodeAddress, Option<String>)>,
    /// Whether it reports [`PortEvent::Peer`]. Otherwise only replies tell that a peer is there.
    pub has_links: bool,
    /// It sends nothing.
    pub listen_only: bool,
}

/// What a port has to tell.
#[derive(Debug)]
pub enum PortEvent {
    Input(Input),
    /// The link to a peer is up, or why it is not.
    Peer(NodeAddress, Result<(), String>),
    /// What a bus has carried since it last said so.
    Traffic(Traffic),
    Up,
    /// With the cause, and the way out. It comes after every attempt to open the port.
    Down(String),
}

/// Where a port's tasks put their events.
#[derive(Clone, Debug)]
struct PortEvents {
    port: PortNumber,
    sender: mpsc::Sender<PortEvent>,
}

/// Where the port takes them from.
#[derive(Debug)]
struct EventQueue(mpsc::Receiver<PortEvent>);

impl PortEvents {
    fn new(port: PortNumber) -> (Self, EventQueue) {
        let (sender, receiver) = mpsc::channel(EVENTS);
        (Self { port, sender }, EventQueue(receiver))
    }

    /// Waits for room. Once the port is closed nobody needs to know.
    async fn send(&self, event: PortEvent) {
        let _ = self.sender.send(event).await;
    }

    async fn send_outcome(&self, id: RequestId, outcome: Outcome, arrived: Instant) {
        self.send(PortEvent::Input(Input::Outcome { id, outcome, arrived })).await;
    }
}

impl EventQueue {
    /// Only tasks on the calling thread fill the queue, so this ends.
    fn drain(&mut self, context: &mut Context<'_>, events: &mut Vec<PortEvent>) {
        while let Poll::Ready(Some(event)) = self.0.poll_recv(context) {
            events.push(event);
        }
    }
}
