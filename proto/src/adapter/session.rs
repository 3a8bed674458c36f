//! A link machine that works for a host at the far end of a USB cable.

use super::{Command, Errors, Heard, Line, Report, Seen, Usb};
use crate::link::{Bits, Character, Event, FrameError, Host, Sent, Settings, Station};
use crate::wire::Body;

/// The link machine runs this far ahead of the clock, so that its work is done when a frame is
/// due. That is safe, since a character that ends so soon has shown its start bit by now.
const LEAD: Bits = Bits::new(8);
/// The places for reports that are kept from mere frames and faults.
pub(super) const RESERVED_FOR_ROUTING: usize = 64;
/// The places that are kept from requests: for outcomes and pongs, which cannot be refused.
const RESERVED_FOR_OUTCOMES: usize = 16;
/// After a frame nothing falls due before its response, so there is no need to poll earlier.
const AFTER_FRAME: Bits = Bits::new(12);
/// A sync shows by 36 idle bits, and our turn may come five later. Start bits tell far sooner that
/// nothing follows, so that poll can have a longer lead.
const LEAD_AFTER_GAP: Bits = Bits::new(20);
const STOP_BIT: u16 = 1 << 9;
const ADDRESS_BIT: u16 = 1 << 8;

/// What a session has reported, and what it could not.
#[derive(Debug, Default)]
struct ReportCounts {
    /// Reports of `Request` and `Closed` so far. The count wraps around.
    requests: u32,
    /// How many of those the host has room for in the whole session.
    limit: u32,
    errors: Errors,
    /// A report that the host counts on did not fit.
    broken: bool,
}

/// The station's [`Host`]: it turns events into reports.
struct EventSink<'a, U> {
    counts: &'a mut ReportCounts,
    usb: &'a mut U,
}

impl<U: Usb> EventSink<'_, U> {
    /// Queues a report that the host counts on. If that does not fit, the session is broken.
    fn must_report(&mut self, report: Report) {
        match self.usb.room() {
            0 => self.counts.broken = true,
            _ => self.usb.report(report),
        }
    }

    /// Queues a report if there is room to spare, and otherwise counts it as unreported.
    fn may_report(&mut self, report: Report) {
        match self.usb.room() > RESERVED_FOR_ROUTING {
            true => self.usb.report(report),
            false => self.counts.errors.unreported = self.counts.errors.unreported.wrapping_add(1),
        }
    }

    /// Queues a `Request` or a `Closed`, and counts it against the host's limit.
    fn report_request(&mut self, request: Report) {
        self.counts.requests = self.counts.requests.wrapping_add(1);
        self.must_report(request);
    }
}

impl<U: Usb> Host for EventSink<'_, U> {
    fn has_room(&self) -> bool {
        self.counts.limit.wrapping_sub(self.counts.requests).cast_signed() > 0
            && self.usb.room() > RESERVED_FOR_OUTCOMES
    }

    /// The gateway's own node is the host's too.
    fn respond(&mut self, _request: &Body) -> Option<Body> {
        None
    }

    fn event(&mut self, event: Event<'_>) {
        match event {
            Event::Frame(received) => {
                let addressed = !matches!(received.content, Err(FrameError::NoAddressBit));
                let seen = Seen { ended: received.ended.latest, addressed, frame: received.frame };
                self.may_report(Report::Frame { seen });
            }
            Event::Fault(fault) => self.may_report(Report::Fault { fault }),
            Event::Request { ticket, route: &route, body: &body, arrived } => {
                self.report_request(Report::Request { ticket, arrived, route, body });
            }
            Event::Closed { route: &route, body: &body, arrived } => {
                self.report_request(Report::Closed { arrived, route, body });
            }
            Event::Outcome(id, &outcome) => self.must_report(Report::Outcome { id, outcome }),
        }
    }
}

/// A station that works for one host, from its `Configure` on. It sends only while that host keeps
/// showing that it is alive.
#[derive(Debug)]
pub(super) struct Session {
    pub number: u32,
    station: Station,
    counts: ReportCounts,
    /// How long a command shows that the host is alive.
    lease: Bits,
    /// When the last command's lease runs out.
    host_until: Bits,
    /// The time for which to poll next.
    wake: Bits,
    /// How much earlier than that the poll is made.
    lead: Bits,
    /// Whether that poll is for new work, which may have come too late for this round.
    has_new_work: bool,
    /// The time of the last poll, which may be ahead of the clock.
    last_poll: Bits,
}

impl Session {
    pub fn new(number: u32, settings: Settings) -> Self {
        Self {
            number,
            station: Station::new(settings, Bits::ZERO),
            counts: ReportCounts::default(),
            lease: Bits::new((settings.baud / 2).into()),
            host_until: Bits::ZERO,
            wake: Bits::ZERO,
            lead: LEAD,
            has_new_work: false,
            last_poll: Bits::ZERO,
        }
    }

    /// Tells the host the session's number, which confirms its `Configure`.
    pub fn announce(&mut self, usb: &mut impl Usb) {
        let sink = &mut EventSink { counts: &mut self.counts, usb };
        sink.must_report(Report::State { session: self.number });
    }

    /// Whether a report that the host counts on was lost. The session must then end.
    pub fn is_broken(&self) -> bool {
        self.counts.broken
    }

    /// Whether a command has come within the last half second.
    pub fn has_host(&self, now: Bits) -> bool {
        now < self.host_until
    }

    /// The time for which to poll next.
    pub fn wake(&self) -> Bits {
        self.wake
    }

    /// When to make that poll: a little ahead of its time.
    pub fn due(&self) -> Bits {
        self.wake - self.lead
    }

    /// A host that is not heard may have gone, or only be held up. Nothing is sent meanwhile, and
    /// nothing is forgotten before its deadline.
    fn mute_without_host(&mut self, now: Bits) {
        self.station.set_muted(!self.has_host(now));
    }

    /// Passes a start bit or a character to the station, and plans the next poll. A character
    /// without a stop bit is counted, and spoils its frame.
    pub fn hear(&mut self, heard: Heard, usb: &mut impl Usb) {
        let (bits, ended) = match heard {
            Heard::Character(bits, ended) => (bits, ended),
            Heard::StartBit(began) => {
                self.station.handle_start_bit(began);
                // Its character comes before that, and commands still get their turn.
                self.wake = began + Bits::characters(3);
                self.lead = LEAD;
                return;
            }
        };
        let mut character = Character { byte: bits as u8, address: bits & ADDRESS_BIT != 0 };
        if bits & STOP_BIT == 0 {
            let Errors { framing, breaks, .. } = &mut self.counts.errors;
            let count = if bits == 0 { breaks } else { framing };
            *count = count.wrapping_add(1);
            // As from a UART. It ends the frame, and starts one that is for nobody.
            character = Character { byte: 0, address: true };
        }
        self.mute_without_host(ended.latest);
        let sink = &mut EventSink { counts: &mut self.counts, usb };
        self.station.handle_character(character, ended, sink);
        self.wake = self.station.frame_over_at().unwrap_or(ended.latest + AFTER_FRAME);
        let is_gap = self.wake > ended.latest + LEAD_AFTER_GAP + Bits::CHARACTER;
        self.lead = if is_gap { LEAD_AFTER_GAP } else { LEAD };
    }

    /// Polls the station for the planned time, which may be ahead of `now`, and sends the frame
    /// that it gives.
    pub fn poll(&mut self, now: Bits, line: &mut impl Line, usb: &mut impl Usb) {
        let at = self.wake.max(now).max(self.last_poll);
        self.last_poll = at;
        self.lead = LEAD;
        let has_new_work = core::mem::take(&mut self.has_new_work);
        self.mute_without_host(at);
        let sink = &mut EventSink { counts: &mut self.counts, usb };
        let Some(transmit) = self.station.poll(at, sink) else {
            // Never in the past, or a link machine that has nothing to do would be polled for ever.
            self.wake = self.station.next_wake().max(at + Bits::new(1));
            return;
        };
        // If the master before us has used its turn, ours was never due.
        let Some(sent) = line.send(&transmit, at) else { return self.station.withdraw(sink) };
        if let Sent::Whole { started, .. } = sent {
            sink.may_report(Report::Sent { started, frame: transmit.frame });
        } else {
            // What is left of this window is too short as well.
            self.wake = transmit.start_by + Bits::new(1);
            if has_new_work {
                return self.station.withdraw(sink);
            }
        }
        self.station.handle_sent(sent, sink);
    }

    /// Carries out a command, and renews the host's lease. New work, or the host's return, brings
    /// the next poll forward.
    pub fn handle_command(&mut self, command: &Command, now: Bits, usb: &mut impl Usb) {
        let was_away = !self.has_host(now);
        self.host_until = now + self.lease;
        self.mute_without_host(now);
        let sink = &mut EventSink { counts: &mut self.counts, usb };
        match *command {
            Command::Adopt { ref settings } => self.station.adopt(settings),
            Command::Ping { token, limit } => {
                sink.counts.limit = limit;
                let has_answers = self.station.has_answers();
                let errors = sink.counts.errors;
                sink.must_report(Report::Pong { token, now, has_answers, errors });
            }
            Command::Submit { job } => self.station.submit(job, now, sink),
            Command::Answer { ticket, body } => self.station.answer(ticket, body, now),
            Command::Configure { .. } | Command::Release => {}
        }
        let is_work = matches!(command, Command::Submit { .. } | Command::Answer { .. });
        if (is_work || was_away) && !self.station.line_is_busy() {
            self.wake = self.wake.min(now + LEAD);
            self.has_new_work = true;
        }
    }
}
