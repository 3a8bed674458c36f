//! A place on the bus: a link machine, and the line driver that runs it.

use pnet_proto::link::{
    Bits, Character, Event, Host, Job, Outcome, Sent, Settings, Span, Station, Ticket,
};
use pnet_proto::wire::{Body, Status};

use super::event::EventSink;
use super::wire::{Sender, Wire};

/// How well a station's driver knows the line.
#[derive(Clone, Debug)]
pub enum Timing {
    /// Like a microcontroller: it sees each start bit, and is never late.
    Exact,
    /// Like a thread that reads a serial port.
    #[cfg(test)]
    Uart(super::uart::Uart),
}

/// A link machine on a simulated bus. The bus runs it at `wake`.
#[derive(Debug)]
pub(super) struct SimStation {
    pub settings: Settings,
    pub timing: Timing,
    /// `None` while unplugged.
    pub link: Option<Station>,
    pub wake: Bits,
}

impl SimStation {
    pub fn new(settings: Settings, timing: Timing, now: Bits) -> Self {
        Self { settings, timing, link: Some(Station::new(settings, now)), wake: now }
    }

    pub fn sender(&self) -> Sender {
        Sender::Master(self.settings.address)
    }

    /// Queues a job. While the station is unplugged, the job comes back as not sent.
    pub fn submit(&mut self, job: Job, now: Bits, host: &mut EventSink) {
        self.wake = now;
        match &mut self.link {
            Some(link) => link.submit(job, now, host),
            None => host.event(Event::Outcome(job.id, &Outcome::NotSent(Status::PORT_NOT_MASTER))),
        }
    }

    /// Gives the reply to the request that `ticket` stands for.
    pub fn answer(&mut self, ticket: Ticket, body: Body, now: Bits) {
        self.wake = now;
        if let Some(link) = &mut self.link {
            link.answer(ticket, body, now);
        }
    }

    pub fn handle_start_bit(&mut self, now: Bits) {
        if let (Some(link), Timing::Exact) = (&mut self.link, &self.timing) {
            link.handle_start_bit(now);
        }
    }

    pub fn handle_character(&mut self, character: Character, now: Bits, host: &mut EventSink) {
        let Some(link) = &mut self.link else { return };
        match &mut self.timing {
            Timing::Exact => link.handle_character(character, Span::at(now), host),
            #[cfg(test)]
            Timing::Uart(uart) => self.wake = self.wake.min(uart.receive(character, now)),
        }
    }

    /// Within a frame nothing new can fall due, so an exact station is not polled until its end.
    pub fn handle_frame_end(&mut self, now: Bits) {
        if matches!(self.timing, Timing::Exact) {
            self.wake = now;
        }
    }

    /// One round of the driver's loop.
    pub fn run(&mut self, now: Bits, wire: &mut Wire, host: &mut EventSink) {
        let sender = self.sender();
        self.wake = Bits::NEVER;
        let Some(link) = &mut self.link else { return };
        #[cfg(test)]
        if let Timing::Uart(uart) = &mut self.timing {
            if let Some(until) = uart.stalled_until(now) {
                self.wake = until;
                return;
            }
            self.wake =
                uart.read(now, |character, seen| link.handle_character(character, seen, host));
        }
        while let Some(transmit) = link.poll(now, host) {
            wire.transmit(now, sender, &transmit.frame);
            let ends = Span::at(now + Bits::characters(transmit.frame.len()));
            link.handle_sent(Sent::Whole { started: now, ends }, host);
        }
        self.wake = self.wake.min(link.next_wake());
        debug_assert!(self.wake > now, "{sender} would spin at {now:?}: {link:?}");
    }
}
