//! Takes what happens on a bus to the daemon, the capture and the statistics, and never waits.

use pnet_proto::link::{Bits, Event, Host, Sent, Settings};
use pnet_proto::wire::{Body, Frame};

use super::bridge::Bridge;
use super::capture;
use super::worker::{Note, Worker};
use crate::observe::TrafficMeter;
use crate::port::PortEvent;

/// A sync has no check, so garbage passes for one now and then, but hardly so often in a row.
const CLEAN_RUN: u8 = 3;
/// So many places in the queue to the daemon are kept from noise.
pub const FOR_REQUESTS: usize = 64;

pub struct Outbox<'a> {
    pub worker: &'a Worker,
    pub bridge: Bridge,
    /// How many more good frames it takes to trust the line again.
    doubt: u8,
    /// The earliest that the last frame from another node can have ended.
    heard: Bits,
    traffic: TrafficMeter,
}

impl<'a> Outbox<'a> {
    pub fn new(worker: &'a Worker, bridge: Bridge, settings: Settings) -> Self {
        Self { worker, bridge, doubt: 0, heard: Bits::ZERO, traffic: TrafficMeter::new(settings) }
    }

    /// Takes note of a frame of our own.
    pub fn sent(&mut self, frame: &Frame, sent: Sent) {
        capture::sent(&self.worker.tap, &self.bridge, frame, sent);
        self.traffic.sent(frame, sent);
    }

    pub fn report_traffic(&mut self, now: Bits) {
        if self.worker.room() > FOR_REQUESTS
            && let Some(traffic) = self.traffic.report(now)
        {
            self.worker.note(Note::Event(PortEvent::Traffic(traffic)));
        }
    }
}

impl Host for Outbox<'_> {
    /// One place may yet go to a request whose acknowledge is under way.
    fn has_room(&self) -> bool {
        self.worker.room() > 2
    }

    fn respond(&mut self, request: &Body) -> Option<Body> {
        self.worker.node.borrow().respond(request)
    }

    fn event(&mut self, event: Event<'_>) {
        if let Event::Frame(received) = event {
            self.heard = received.ended.earliest;
            capture::received(&self.worker.tap, &self.bridge, received);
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
                recovered.then_some(Note::GoodFrame)
            }
            Event::Fault(fault) => Some(Note::Fault(fault)),
            _ => self
                .bridge
                .input(event, self.heard)
                .map(|input| Note::Event(PortEvent::Input(input))),
        };
        match note {
            Some(note @ Note::Event(_)) => self.worker.note(note),
            Some(note) if self.worker.room() > FOR_REQUESTS => self.worker.note(note),
            _ => {}
        }
    }
}
