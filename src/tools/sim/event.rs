//! What a simulated bus and its stations tell their owner.

use pnet_proto::link::{Bits, Character, Event, Host, JobId, Outcome, Ticket};
use pnet_proto::wire::{Body, Route};

use super::wire::Heard;

/// Names a station on its bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StationId(pub usize);

/// What a step of the bus brings.
#[derive(Clone, Debug)]
pub enum Happening {
    /// A station has something to tell its host.
    Station(StationId, StationEvent),
    /// A station has received a frame, as late and as whole as its port has delivered it.
    #[cfg(test)]
    Received(StationId, pnet_proto::link::Received),
    /// A frame has ended.
    Frame(Heard),
    /// A character has reached the tap, which does not hear its own.
    Character(Character),
}

/// A station's [`Event`], owned. Frames are left out, since the bus reports each once for all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StationEvent {
    Request { ticket: Ticket, route: Route, body: Body, arrived: Bits },
    Closed { route: Route, body: Body, arrived: Bits },
    Outcome(JobId, Outcome),
    Fault(pnet_proto::link::Fault),
}

/// Where a station's events go. The bus's owner empties it at every step, so it always has room.
pub struct EventSink<'a>(pub StationId, pub &'a mut Vec<Happening>);

impl Host for EventSink<'_> {
    fn has_room(&self) -> bool {
        true
    }

    fn event(&mut self, event: Event<'_>) {
        let event = match event {
            Event::Request { ticket, route: &route, body: &body, arrived } => {
                StationEvent::Request { ticket, route, body, arrived }
            }
            Event::Closed { route: &route, body: &body, arrived } => {
                StationEvent::Closed { route, body, arrived }
            }
            Event::Outcome(id, &outcome) => StationEvent::Outcome(id, outcome),
            Event::Fault(fault) => StationEvent::Fault(fault),
            #[cfg(test)]
            Event::Frame(&received) => return self.1.push(Happening::Received(self.0, received)),
            _ => return,
        };
        self.1.push(Happening::Station(self.0, event));
    }
}
