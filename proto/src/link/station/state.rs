//! A station's states, and the frame that it holds in two of them.

use crate::link::time::Window;
use crate::link::{Bits, Job, Ticket};
use crate::wire::{Body, Frame, Route};

/// What a station is doing. It starts out `Listening`.
///
/// | From | When | To |
/// |---|---|---|
/// | `Listening` | Our turn opens, and there is a job, an answer or a sync to send | `Sending` |
/// | `Listening` | A request for us or for an alias ends | `Responding` |
/// | `Responding` | The response's window opens on an idle line | `Sending` |
/// | `Responding` | The window closes, or a character comes first | `Listening` |
/// | `Sending` | The driver has sent a job that expects a response | `Awaiting` |
/// | `Sending` | The driver reports anything else, or withdraws the frame | `Listening` |
/// | `Awaiting` | The response comes, or silence, a collision, a bad frame, a request or a sync | `Listening` |
#[derive(Clone, Copy, Debug)]
pub(super) enum State {
    /// Waiting for the turn that was last worked out, if any.
    Listening(Option<Window>),
    /// A response is due.
    Responding(Outgoing),
    /// The driver has a frame, and has not said what became of it.
    Sending(Outgoing),
    /// Our request is out, and the node has until `silent_at` to start responding.
    Awaiting { job: Job, silent_at: Bits },
}

/// A frame of ours, with the time in which it may start.
#[derive(Clone, Copy, Debug)]
pub(super) struct Outgoing {
    pub frame: Frame,
    pub window: Window,
    pub purpose: Purpose,
}

/// What a frame of ours is for, and so what follows once it is sent.
#[derive(Clone, Copy, Debug)]
pub(super) enum Purpose {
    Sync,
    /// The oldest job.
    Job,
    /// The answer to a ticket, in our own turn.
    Answer(Ticket),
    /// A response that settles nothing: a refusal, or a repeated acknowledge.
    Respond,
    /// The first acknowledge or "wait", after which the request goes to the host.
    Accept {
        route: Route,
        body: Body,
        arrived: Bits,
    },
    /// The result for a master that was told to wait.
    HandOver(Ticket),
}

impl Purpose {
    /// Whether the frame is sent in our own turn, and not as a response in another master's.
    pub const fn needs_turn(&self) -> bool {
        matches!(self, Self::Sync | Self::Job | Self::Answer(_))
    }
}
