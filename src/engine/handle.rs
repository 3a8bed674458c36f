//! How a task on any thread makes a request, and gives it up.

use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};
use std::time::Instant;

use pnet_proto::wire::Status;
use tokio::sync::{mpsc, oneshot};

use super::Engine;
use crate::router::{Completion, Request, RequestId};

/// Calls that the engine has not taken yet. More are refused as too busy.
const QUEUE: usize = 4096;

/// The engine's name for a task that waits in [`Handle::call`].
pub type Caller = oneshot::Sender<Completion>;

/// Holds a request's id, once the engine has given it one.
type IdCell = Arc<OnceLock<RequestId>>;

/// What a [`Handle`] wants of the engine.
#[derive(Debug)]
enum Call {
    Submit(Box<Request>, Caller, IdCell),
    Cancel(IdCell),
}

/// The way to the engine for everything that is not a port's own input.
#[derive(Clone, Debug)]
pub struct Handle(mpsc::Sender<Call>);

/// The engine's end of every [`Handle`].
#[derive(Debug)]
pub struct Calls(mpsc::Receiver<Call>);

/// Cancels a request unless it is disarmed first.
struct CancelOnDrop<'a> {
    handle: &'a Handle,
    id: Option<IdCell>,
}

impl Handle {
    pub fn new() -> (Self, Calls) {
        let (sender, receiver) = mpsc::channel(QUEUE);
        (Self(sender), Calls(receiver))
    }

    /// Makes a request, and waits for its completion. Dropping the future cancels the request.
    ///
    /// Requests reach the engine in the order in which their futures are first polled.
    pub async fn call(&self, request: Request) -> Completion {
        let (caller, completion) = oneshot::channel();
        let id = IdCell::default();
        if self.0.try_send(Call::Submit(request.into(), caller, id.clone())).is_err() {
            return Status::TOO_BUSY.into();
        }
        let mut guard = CancelOnDrop { handle: self, id: Some(id) };
        let completion = completion.await.unwrap_or(Status::TIME_OUT.into());
        guard.id = None;
        completion
    }
}

impl Drop for CancelOnDrop<'_> {
    fn drop(&mut self) {
        // With a full queue the request takes its course, like one that has been sent.
        if let Some(id) = self.id.take() {
            let _ = self.handle.0.try_send(Call::Cancel(id));
        }
    }
}

impl Calls {
    /// Hands the calls that have come to the engine. `context` is woken when there are more.
    pub fn hand_over(
        &mut self,
        engine: &mut Engine<Caller>,
        context: &mut Context<'_>,
        clock: fn() -> Instant,
    ) {
        for _ in 0..QUEUE {
            let Poll::Ready(Some(call)) = self.0.poll_recv(context) else { return };
            match call {
                Call::Submit(request, caller, id) => {
                    let _ = id.set(engine.submit(*request, caller, clock()));
                }
                Call::Cancel(id) => {
                    id.get().inspect(|&&id| engine.cancel(id, clock()));
                }
            }
        }
        context.waker().wake_by_ref();
    }
}
