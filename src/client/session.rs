//! Reads and writes values through a gateway, in as many pieces as they need.

use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use pnet_proto::wire::{Body, Instruction, MAX_DATA, Request, RequestError, Status};

use super::{Client, Error, Problem};
use crate::base::value::{LoadBy, Value};
use crate::nodes::{self, Ask};
use crate::router::{self, Completion, Forbidden, Listener, NodePath, Origin, RoutingTable};
use crate::variables::place::{Place, WRITE_ENABLE};

/// Clearing WriteEnable twice does no harm, so it may be repeated after silence.
pub const LOCK_TRIES: usize = 3;

/// A command's talk with one gateway.
pub struct Session {
    client: Client,
    load_by: LoadBy,
    /// That of the last reply.
    pub status: Option<Status>,
}

/// What has come of work under WriteEnable.
pub struct Unlocked<T> {
    /// That of the work, or the problem with setting WriteEnable.
    pub result: Result<T, Problem>,
    /// The work was not begun.
    pub failed_to_unlock: bool,
    /// Why WriteEnable could not be cleared.
    pub left_open: Option<Problem>,
}

impl Ask for Session {
    type Error = Error;

    fn load_by(&self) -> LoadBy {
        self.load_by
    }

    /// It blocks, so it is for [`block_on`] and not for a runtime.
    async fn ask(&mut self, route: &[u8], request: Body) -> Result<Completion, Error> {
        let reply = self.client.transact(route, request)?;
        self.status = Some(reply.status());
        Ok(Completion::reply(reply, Instant::now()))
    }
}

/// Runs work that waits for nothing but a [`Session`], and so is done when it is first polled.
pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    match pin!(work).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result,
        Poll::Pending => unreachable!("a session blocks"),
    }
}

/// The requests that carry `data` to a place, in order.
pub fn pieces(
    place: &Place,
    instruction: Instruction,
    data: &[u8],
) -> Result<Vec<Body>, RequestError> {
    let pieces = data.chunks(MAX_DATA).enumerate().map(|(index, piece)| {
        Request::new(instruction, place.swno, piece).at(place.offset_at(index * MAX_DATA)).to_body()
    });
    pieces.collect()
}

/// The request that sets a node's WriteEnable, or clears it.
pub fn write_enable(on: bool) -> Body {
    WRITE_ENABLE.request(Instruction::Store, &[on.into()]).expect("one byte fits")
}

impl Session {
    pub fn new(client: Client, load_by: LoadBy) -> Self {
        Self { client, load_by, status: None }
    }

    /// What the marks of the gateway with this `table` say to a write from here. A controller is not
    /// held to them. The gateway judges it in any case: to ask beforehand gives the reason in words.
    pub fn judge(
        &self,
        table: &RoutingTable,
        node: &NodePath,
        write: &Body,
    ) -> Result<(), Forbidden> {
        let passes_at = |&port| {
            let client = self.client.own_address().map(router::Client::Host);
            let origin = client.map(|client| Origin { listener: Listener::Port(port), client });
            origin.is_some_and(|origin| table.judge(origin, None, node, write).is_ok())
        };
        if table.ports.keys().any(passes_at) { Ok(()) } else { table.marks.judge(node, write) }
    }

    /// Runs a transaction, for which any status but "ok" is a problem.
    pub fn transact(&mut self, route: &[u8], request: Body) -> Result<Body, Problem> {
        let reply = block_on(self.ask(route, request))?.body;
        if reply.status().is_ok() { Ok(reply) } else { Err(Problem::Status(reply.status())) }
    }

    /// Loads a value that is no record, and checks that its bytes suit its type.
    pub fn read(&mut self, route: &[u8], place: &Place) -> Result<Vec<u8>, Problem> {
        let loaded = block_on(nodes::load(self, route, *place))?;
        let status = loaded.status?;
        if !status.is_ok() {
            return Err(Problem::Status(status));
        }
        Value::parse(place.kind, &loaded.bytes)
            .map_err(|error| Problem::Data(error.to_string()))?;
        Ok(loaded.bytes)
    }

    /// Sends `pieces` until one fails or `stop` is set, and counts those that the node confirms.
    pub fn write(
        &mut self,
        route: &[u8],
        pieces: &[Body],
        stop: &AtomicBool,
        confirmed: &mut usize,
    ) -> Result<(), Problem> {
        for &piece in pieces {
            if stop.load(Ordering::Relaxed) {
                return Err(Problem::Interrupted);
            }
            self.transact(route, piece)?;
            *confirmed += 1;
        }
        Ok(())
    }

    /// Fails if the node is another device than `expected`, or is silent.
    pub fn check_device(&mut self, route: &[u8], expected: Option<u16>) -> Result<(), Problem> {
        let Some(expected) = expected else { return Ok(()) };
        let fault = block_on(nodes::check_device(self, route, expected))?;
        fault.map_or(Ok(()), |fault| Err(fault.into()))
    }

    /// Does `work` between setting the node's WriteEnable and clearing it. It is cleared whenever
    /// it may be set, with up to [`LOCK_TRIES`] tries.
    pub fn unlocked<T>(
        &mut self,
        route: &[u8],
        work: impl FnOnce(&mut Session) -> Result<T, Problem>,
    ) -> Unlocked<T> {
        let unlocking = self.set_write_enable(route, true);
        let failed_to_unlock = unlocking.is_err();
        let may_be_open = unlocking.as_ref().err().is_none_or(Problem::may_have_happened);
        let result = unlocking.and_then(|()| work(self));
        let left_open = if may_be_open { self.lock(route).err() } else { None };
        Unlocked { result, failed_to_unlock, left_open }
    }

    fn lock(&mut self, route: &[u8]) -> Result<(), Problem> {
        for _ in 1..LOCK_TRIES {
            if self.set_write_enable(route, false).is_ok() {
                return Ok(());
            }
        }
        self.set_write_enable(route, false)
    }

    fn set_write_enable(&mut self, route: &[u8], on: bool) -> Result<(), Problem> {
        self.transact(route, write_enable(on)).map(drop)
    }
}
