//! Takes what happens on a bus to the engine, the capture and the statistics, and never waits.

use pnet_proto::link::{Bits, Event, Host, Sent, Settings};
use pnet_proto::wire::{Body, Frame};

use super::link_clock::LinkClock;
use super::thread_end::{BusEvent, ThreadEnd};
use super::{Driver, Pairing, capture};
use crate::engine::Input;
use crate::port::PortEvent;
use crate::port::serial::traffic::TrafficMeter;
use crate::variables::Exchange;

/// A sync has no check, so garbage passes for one now and then, but hardly so often in a row.
const CLEAN_RUN: u8 = 3;
/// So many places in the queue to the engine are kept from faults, statistics and other masters'
/// traffic, so that none of those can make the gateway refuse requests.
pub const FOR_REQUESTS: usize = 64;

/// Takes the events of one link machine, wherever that runs.
pub struct EventSink<'a> {
    pub thread: &'a ThreadEnd,
    pub clock: LinkClock,
    /// How many more good frames it takes to trust the line again.
    doubt: u8,
    /// The earliest that the last frame from another node can have ended.
    heard: Bits,
    traffic: TrafficMeter,
    pairing: Pairing,
    /// Some of the other masters' traffic is lost, and the engine has yet to be told.
    pub has_missed: bool,
}

impl<'a> EventSink<'a> {
    pub fn new(thread: &'a ThreadEnd, clock: LinkClock, settings: Settings) -> Self {
        let pairing = match thread.config.driver {
            Driver::Adapter => Pairing::with_exact_times(),
            Driver::Uart | Driver::Virtual => Pairing::default(),
        };
        let traffic = TrafficMeter::new(settings);
        Self { thread, clock, doubt: 0, heard: Bits::ZERO, traffic, pairing, has_missed: false }
    }

    /// Takes note of a frame of our own.
    pub fn sent(&mut self, frame: &Frame, sent: Sent) {
        capture::sent(&self.thread.tap, &self.clock, frame, sent);
        self.traffic.sent(frame, sent);
        let exchange = self.pairing.interrupt();
        self.pass_on(exchange);
    }

    /// The line has lost characters, somewhere among those that are being read.
    pub fn overrun(&mut self) {
        self.pairing.overrun();
        self.has_missed = true;
    }

    /// The line has been found empty.
    pub fn caught_up(&mut self) {
        let exchange = self.pairing.caught_up();
        self.pass_on(exchange);
    }

    /// Tells the engine what other masters have done, if there is room to spare.
    fn pass_on(&mut self, exchange: Option<(Exchange, Bits)>) {
        if self.thread.room() <= FOR_REQUESTS {
            self.has_missed |= exchange.is_some();
            return;
        }
        let missed = std::mem::take(&mut self.has_missed).then_some(Input::Missed);
        for input in missed.into_iter().chain(exchange.map(|exchange| self.clock.heard(exchange))) {
            self.thread.tell(BusEvent::Event(PortEvent::Input(input)));
        }
    }

    /// Hands the bus's statistics over, if that is due and there is room.
    pub fn report_traffic(&mut self, now: Bits) {
        if self.thread.room() > FOR_REQUESTS
            && let Some(traffic) = self.traffic.report(now)
        {
            self.thread.tell(BusEvent::Event(PortEvent::Traffic(traffic)));
        }
    }
}

impl Host for EventSink<'_> {
    /// It takes a place for this request, one for a request whose acknowledge is under way, and a spare.
    fn has_room(&self) -> bool {
        self.thread.room() > 2
    }

    fn respond(&mut self, request: &Body) -> Option<Body> {
        self.thread.node.borrow().respond(request)
    }

    fn event(&mut self, event: Event<'_>) {
        if let Event::Frame(received) = event {
            self.heard = received.ended.earliest;
            capture::received(&self.thread.tap, &self.clock, received);
            let exchange =
                self.pairing.frame(received.content.ok(), received.frame.len(), received.ended);
            self.pass_on(exchange);
        }
        self.traffic.heard(event);
        let note = match event {
            Event::Frame(received) if received.content.is_err() => {
                self.doubt = CLEAN_RUN;
                None
            }
            Event::Frame(_) => {
                let recovered = self.doubt == 1;
                self.doubt = self.doubt.saturating_sub(1);
                recovered.then_some(BusEvent::GoodFrame)
            }
            Event::Fault(fault) => Some(BusEvent::Fault(fault)),
            _ => self
                .clock
                .input(event, self.heard)
                .map(|input| BusEvent::Event(PortEvent::Input(input))),
        };
        match note {
            Some(note @ BusEvent::Event(_)) => self.thread.tell(note),
            Some(note) if self.thread.room() > FOR_REQUESTS => self.thread.tell(note),
            _ => {}
        }
    }
}
