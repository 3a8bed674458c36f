//! A place on the bus: a link machine, and the line driver that runs it.

use pnet_proto::link::{
    Bits, Character, Event, Host, Job, JobId, Outcome, Sent, Settings, Span, Station, Ticket,
};
use pnet_proto::wire::{Body, Route, Status};

use super::bus::Happening;
use super::wire::{Sender, Wire};

/// Names a seat on its bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StationId(pub(super) usize);

/// How well a seat's driver knows the line.
#[derive(Clone, Debug)]
pub enum Timing {
    /// Like a microcontroller: it sees each start bit, and is never late.
    Exact,
    /// Like a thread that reads a serial port.
    #[cfg(test)]
    Uart(super::uart::Uart),
}

/// A station's [`Event`], owned. Frames are left out, since the bus reports each once for all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StationEvent {
    Request { ticket: Ticket, route: Route, body: Body, arrived: Bits },
    Closed { route: Route, body: Body, arrived: Bits },
    Outcome(JobId, Outcome),
    Fault(pnet_proto::link::Fault),
}

/// Where a seat's events go. The bus's owner empties it at every step, so it always has room.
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
            _ => return,
        };
        self.1.push(Happening::Station(self.0, event));
    }
}

#[derive(Debug)]
pub(super) struct SimStation {
    pub settings: Settings,
    pub timing: Timing,
    /// `None` while unplugged.
    pub station: Option<Station>,
    pub wake: Bits,
}

impl SimStation {
    pub fn new(settings: Settings, timing: Timing, now: Bits) -> Self {
        Self { settings, timing, station: Some(Station::new(settings, now)), wake: now }
    }

    pub fn sender(&self) -> Sender {
        Sender::Master(self.settings.address)
    }

    pub fn submit(&mut self, job: Job, now: Bits, host: &mut EventSink) {
        self.wake = now;
        match &mut self.station {
            Some(station) => station.submit(job, now, host),
            None => host.event(Event::Outcome(job.id, &Outcome::NotSent(Status::PORT_NOT_MASTER))),
        }
    }

    pub fn answer(&mut self, ticket: Ticket, body: Body, now: Bits) {
        self.wake = now;
        if let Some(station) = &mut self.station {
            station.answer(ticket, body, now);
        }
    }

    pub fn handle_start_bit(&mut self, now: Bits) {
        if let (Some(station), Timing::Exact) = (&mut self.station, &self.timing) {
            station.handle_start_bit(now);
        }
    }

    pub fn handle_character(&mut self, character: Character, now: Bits, host: &mut EventSink) {
        let Some(station) = &mut self.station else { return };
        match &mut self.timing {
            Timing::Exact => station.handle_character(character, Span::at(now), host),
            #[cfg(test)]
            Timing::Uart(uart) => self.wake = self.wake.min(uart.receive(character, now)),
        }
    }

    /// Within a frame nothing new can fall due, so an exact seat is not polled until its end.
    pub fn handle_frame_end(&mut self, now: Bits) {
        if matches!(self.timing, Timing::Exact) {
            self.wake = now;
        }
    }

    /// One round of the driver's loop.
    pub fn run(&mut self, now: Bits, wire: &mut Wire, host: &mut EventSink) {
        let sender = self.sender();
        self.wake = Bits::NEVER;
        let Some(station) = &mut self.station else { return };
        #[cfg(test)]
        if let Timing::Uart(uart) = &mut self.timing {
            if let Some(until) = uart.stalled_until(now) {
                self.wake = until;
                return;
            }
            self.wake = uart.read(now, |it, seen| station.handle_character(it, seen, host));
        }
        while let Some(transmit) = station.poll(now, host) {
            wire.transmit(now, sender, &transmit.frame);
            let ends = Span::at(now + Bits::characters(transmit.frame.len()));
            station.handle_sent(Sent::Whole { started: now, ends }, host);
        }
        self.wake = self.wake.min(station.next_wake());
        debug_assert!(self.wake > now, "{sender} would spin at {now:?}: {station:?}");
    }
}
