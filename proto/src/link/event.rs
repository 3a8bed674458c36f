//! What passes between a station, its host and its line driver.

use super::{Bits, Clash, FrameError, Received, Span};
use crate::wire::{Body, Frame, Route, Status};

/// Whatever a station works for: it routes requests, and hands back answers.
pub trait Host {
    /// Whether one more request or answer can be taken. An [`Event::Outcome`] must be taken always.
    fn has_room(&self) -> bool;

    /// The response to a simple request for the station itself, if it can be given at once.
    /// Otherwise the request is acknowledged, and comes as an [`Event::Request`].
    fn respond(&mut self, _request: &Body) -> Option<Body> {
        Some(Status::SOFTWIRE_NUMBER_ERROR.into())
    }

    /// Takes an event. It must not block, since a response may be due.
    fn event(&mut self, event: Event<'_>);
}

/// Names an acknowledged request until it is answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub u32);

/// The host's name for a [`Job`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct JobId(pub u64);

/// A request to send in one of the station's turns. It is sent at most once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Job {
    /// Comes back with the outcome.
    pub id: JobId,
    /// The request's route.
    pub route: Route,
    /// The rest of the request.
    pub body: Body,
    /// It is not started after this.
    pub start_by: Bits,
    /// The host has not seen the outcome of an earlier simple request to the same node. Unless
    /// that ends with a final response, this one comes back as [`Outcome::Returned`].
    pub ahead: bool,
}

impl Job {
    /// A job that is not ahead of any other.
    pub const fn new(id: JobId, route: Route, body: Body, start_by: Bits) -> Self {
        Self { id, route, body, start_by, ahead: false }
    }
}

/// How a [`Job`] ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// The node responded, perhaps with "wait" or "answer comes later".
    Response(Body),
    /// It was sent, and needs no response.
    Sent,
    /// It was sent, and no good response came: "no response", or the code for a damaged one.
    Failed(Status),
    /// It was not sent, for this reason.
    NotSent(Status),
    /// It was not sent, because the job before it left the node in doubt. See [`Job::ahead`].
    Returned,
}

/// Something that went wrong on the bus, to be counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// A damaged frame came.
    BadFrame(FrameError),
    /// Someone else sent while we did.
    Collision,
    /// A turn that we wanted went by, or could not be timed with certainty.
    MissedTurn,
    /// So did the time for a response.
    MissedResponse,
    /// A frame was begun in time, but may have reached the line too late.
    Late,
    /// `echo` is set, but the line did not return a frame.
    EchoMissing,
    /// `echo` is not set, but the line returned a frame.
    UnexpectedEcho,
    /// The traffic contradicts the settings.
    Clash(Clash),
    /// An answer was dropped: its master has asked anew, or it waited a whole timeout.
    AnswerDropped,
    /// A request was refused, or an answer lost, for lack of room.
    NoRoom,
    /// A response to us came that fits no request.
    StrayResponse,
}

/// What a station tells its [`Host`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// Another node's frame has ended.
    Frame(&'a Received),
    /// A request was acknowledged, or told to wait. The host owes an answer for the ticket.
    Request {
        /// To be handed to [`Station::answer`](super::Station::answer).
        ticket: Ticket,
        /// The route as it came.
        route: &'a Route,
        /// The rest of the request.
        body: &'a Body,
        /// The earliest that it can have come.
        arrived: Bits,
    },
    /// An answer, or a broadcast to pass on, came for us.
    Closed {
        /// The route as it came.
        route: &'a Route,
        /// The rest of the telegram.
        body: &'a Body,
        /// The earliest that it can have come.
        arrived: Bits,
    },
    /// A job has ended. Each has exactly one outcome.
    Outcome(JobId, &'a Outcome),
    /// Something went wrong.
    Fault(Fault),
}

/// A frame to put on the line at once.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Transmit {
    /// Its first character gets the address bit.
    pub frame: Frame,
    /// If the clock has passed this, the driver must skip the frame.
    pub start_by: Bits,
}

/// What a driver did with a [`Transmit`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sent {
    /// All of it is on its way.
    Whole {
        /// It began no later than this.
        started: Bits,
        /// When its last stop bit ends.
        ends: Span,
    },
    /// It was given up after its first character, which ended then.
    Cut(Span),
    /// Nothing was sent.
    Skipped,
}
