//! A link machine that works for a host at the far end of a USB cable.

use super::{Command, Errors, Heard, Line, Report, Seen, Usb};
use crate::link::{Bits, Character, Event, FrameError, Host, Sent, Settings, Station};
use crate::wire::Body;

/// The link machine runs this far ahead of the clock, so that its work is done when a frame is
/// due. That is safe, since a character that ends so soon has shown its start bit by now.
const LEAD: Bits = Bits::new(8);
/// The places for reports that are kept from mere frames and faults.
pub(super) const FOR_THE_ROUTER: usize = 64;
/// The places that are kept from requests: for outcomes and pongs, which cannot be refused.
const FOR_OUTCOMES: usize = 16;
/// After a frame nothing falls due before its response, so there is no need to poll earlier.
const AFTER_FRAME: Bits = Bits::new(12);
/// A sync shows by 36 idle bits, and our turn may come five later. Start bits tell far sooner that
/// nothing follows, so that poll can have a longer lead.
const LEAD_AFTER_GAP: Bits = Bits::new(20);
const STOP_BIT: u16 = 1 << 9;
const ADDRESS_BIT: u16 = 1 << 8;

/// The account of what has been reported.
#[derive(Debug, Default)]
struct Ledger {
    requests: u32,
    limit: u32,
    errors: Errors,
    /// A report that the host counts on did not fit.
    broken: bool,
}

struct Outbox<'a, U>(&'a mut Ledger, &'a mut U);

impl<U: Usb> Outbox<'_, U> {
    fn must_report(&mut self, report: Report) {
        match self.1.room() {
            0 => self.0.broken = true,
            _ => self.1.report(report),
        }
    }

    fn may_report(&mut self, report: Report) {
        match self.1.room() > FOR_THE_ROUTER {
            true => self.1.report(report),
            false => self.0.errors.unreported = self.0.errors.unreported.wrapping_add(1),
        }
    }

    fn hand_over(&mut self, request: Report) {
        self.0.requests = self.0.requests.wrapping_add(1);
        self.must_report(request);
    }
}

impl<U: Usb> Host for Outbox<'_, U> {
    fn has_room(&self) -> bool {
        self.0.limit.wrapping_sub(self.0.requests).cast_signed() > 0 && self.1.room() > FOR_OUTCOMES
    }

    /// The gateway's own node is the host's too.
    fn respond(&mut self, _request: &Body) -> Option<Body> {
        None
    }

    fn event(&mut self, event: Event<'_>) {
        match event {
            Event::Frame(it) => {
                let addressed = !matches!(it.content, Err(FrameError::NoAddressBit));
                let seen = Seen { ended: it.ended.latest, addressed, frame: it.frame };
                self.may_report(Report::Frame { seen });
            }
            Event::Fault(fault) => self.may_report(Report::Fault { fault }),
            Event::Request { ticket, route: &route, body: &body, arrived } => {
                self.hand_over(Report::Request { ticket, arrived, route, body });
            }
            Event::Closed { route: &route, body: &body, arrived } => {
                self.hand_over(Report::Closed { arrived, route, body });
            }
            Event::Outcome(id, &outcome) => self.must_report(Report::Outcome { id, outcome }),
        }
    }
}

#[derive(Debug)]
pub(super) struct Session {
    pub number: u32,
    station: Station,
    ledger: Ledger,
    /// How long a command shows that the host is alive, and when that runs out.
    lease: Bits,
    host_until: Bits,
    /// The time of the next poll, and how much earlier it is made.
    wake: Bits,
    lead: Bits,
    /// Whether that poll is for new work, which may have come too late for this round.
    has_news: bool,
    /// The time of the last poll, which may be ahead of the clock.
    polled: Bits,
}

impl Session {
    pub fn new(number: u32, settings: Settings) -> Self {
        Self {
            number,
            station: Station::new(settings, Bits::ZERO),
            ledger: Ledger::default(),
            lease: Bits::new((settings.baud / 2).into()),
            host_until: Bits::ZERO,
            wake: Bits::ZERO,
            lead: LEAD,
            has_news: false,
            polled: Bits::ZERO,
        }
    }

    pub fn announce(&mut self, usb: &mut impl Usb) {
        Outbox(&mut self.ledger, usb).must_report(Report::State { session: self.number });
    }

    pub fn is_broken(&self) -> bool {
        self.ledger.broken
    }

    pub fn has_host(&self, now: Bits) -> bool {
        now < self.host_until
    }

    /// The time for which to poll next.
    pub fn wake(&self) -> Bits {
        self.wake
    }

    /// When to do so.
    pub fn due(&self) -> Bits {
        self.wake - self.lead
    }

    /// A host that is not heard may have gone, or only be held up. Nothing is sent meanwhile, and
    /// nothing is forgotten before its deadline.
    fn mind_host(&mut self, now: Bits) {
        self.station.set_muted(!self.has_host(now));
    }

    pub fn hear(&mut self, heard: Heard, usb: &mut impl Usb) {
        let (bits, ended) = match heard {
            Heard::Character(bits, ended) => (bits, ended),
            Heard::StartBit(began) => {
                self.station.handle_start_bit(began);
                // Its character comes before that, and commands still get their turn.
                (self.wake, self.lead) = (began + Bits::characters(3), LEAD);
                return;
            }
        };
        let mut character = Character { byte: bits as u8, address: bits & ADDRESS_BIT != 0 };
        if bits & STOP_BIT == 0 {
            let Errors { framing, breaks, .. } = &mut self.ledger.errors;
            let count = if bits == 0 { breaks } else { framing };
            *count = count.wrapping_add(1);
            // As from a UART. It ends the frame, and starts one that is for nobody.
            character = Character { byte: 0, address: true };
        }
        self.mind_host(ended.latest);
        self.station.handle_character(character, ended, &mut Outbox(&mut self.ledger, usb));
        self.wake = self.station.frame_over_at().unwrap_or(ended.latest + AFTER_FRAME);
        let is_gap = self.wake > ended.latest + LEAD_AFTER_GAP + Bits::CHARACTER;
        self.lead = if is_gap { LEAD_AFTER_GAP } else { LEAD };
    }

    pub fn poll(&mut self, now: Bits, line: &mut impl Line, usb: &mut impl Usb) {
        let at = self.wake.max(now).max(self.polled);
        (self.polled, self.lead) = (at, LEAD);
        let has_news = core::mem::take(&mut self.has_news);
        self.mind_host(at);
        let outbox = &mut Outbox(&mut self.ledger, usb);
        let Some(transmit) = self.station.poll(at, outbox) else {
            // Never in the past, or a link machine that has nothing to do would be polled for ever.
            self.wake = self.station.next_wake().max(at + Bits::new(1));
            return;
        };
        // If the master before us has used its turn, ours was never due.
        let Some(sent) = line.send(&transmit, at) else { return self.station.withdraw(outbox) };
        if let Sent::Whole { started, .. } = sent {
            outbox.may_report(Report::Sent { started, frame: transmit.frame });
        } else {
            // What is left of this window is too short as well.
            self.wake = transmit.start_by + Bits::new(1);
            if has_news {
                return self.station.withdraw(outbox);
            }
        }
        self.station.handle_sent(sent, outbox);
    }

    pub fn obey(&mut self, command: &Command, now: Bits, usb: &mut impl Usb) {
        let was_away = !self.has_host(now);
        self.host_until = now + self.lease;
        self.mind_host(now);
        let outbox = &mut Outbox(&mut self.ledger, usb);
        match *command {
            Command::Adopt { ref settings } => self.station.adopt(settings),
            Command::Ping { token, limit } => {
                outbox.0.limit = limit;
                let (has_answers, errors) = (self.station.has_answers(), outbox.0.errors);
                outbox.must_report(Report::Pong { token, now, has_answers, errors });
            }
            Command::Submit { job } => self.station.submit(job, now, outbox),
            Command::Answer { ticket, body } => self.station.answer(ticket, body, now),
            Command::Configure { .. } | Command::Release => {}
        }
        let is_work = matches!(command, Command::Submit { .. } | Command::Answer { .. });
        if (is_work || was_away) && !self.station.line_is_busy() {
            (self.wake, self.has_news) = (self.wake.min(now + LEAD), true);
        }
    }
}
