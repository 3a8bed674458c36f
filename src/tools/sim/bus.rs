//! A bus on virtual time: a wire, and stations that sit on it. The same calls give the same run.

use pnet_proto::link::{Bits, Character, Job, Settings, Ticket};
use pnet_proto::wire::Body;

use super::station::{EventSink, SimStation, StationEvent, StationId, Timing};
use super::wire::{Edge, Heard, Sender, Wire};

/// What a [`Bus::step`] brings.
#[derive(Clone, Debug)]
pub enum Happening {
    /// A seat's station has something to tell its host.
    Station(StationId, StationEvent),
    /// A frame has ended.
    Frame(Heard),
    /// A character has reached the tap, which does not hear its own.
    Character(Character),
}

/// The owner calls [`step`](Self::step) for as long as [`next_event`](Self::next_event) is early
/// enough. Every other call takes effect at [`now`](Self::now).
#[derive(Debug, Default)]
pub struct Bus {
    now: Bits,
    wire: Wire,
    seats: Vec<SimStation>,
    happenings: Vec<Happening>,
}

impl Bus {
    /// Connects a station. It hears its own frames if `settings.echo` says so.
    pub fn add_seat(&mut self, settings: Settings, timing: Timing) -> StationId {
        self.seats.push(SimStation::new(settings, timing, self.now));
        StationId(self.seats.len() - 1)
    }

    pub fn now(&self) -> Bits {
        self.now
    }

    pub fn next_event(&self) -> Bits {
        self.seats.iter().map(|seat| seat.wake).fold(self.wire.next_edge(), Bits::min)
    }

    /// Lets time pass until `then`, but not beyond the next event.
    pub fn wait_until(&mut self, then: Bits) {
        self.now = self.now.max(then.min(self.next_event()));
    }

    /// Goes to the next event, if there is one, and does all that is due then.
    pub fn step(&mut self) -> Vec<Happening> {
        let mut happenings = Vec::new();
        self.step_into(&mut happenings);
        happenings
    }

    /// Like [`step`](Self::step), for an owner that keeps its buffer.
    pub fn step_into(&mut self, happenings: &mut Vec<Happening>) {
        let next = self.next_event();
        if next < Bits::NEVER {
            self.now = self.now.max(next);
        }
        while let Some(edge) = self.wire.take_edge(self.now) {
            self.deliver(edge);
        }
        for (index, seat) in self.seats.iter_mut().enumerate() {
            if seat.wake <= self.now {
                seat.run(
                    self.now,
                    &mut self.wire,
                    &mut EventSink(StationId(index), &mut self.happenings),
                );
            }
        }
        happenings.append(&mut self.happenings);
    }

    fn deliver(&mut self, Edge { sender, character, ended }: Edge) {
        let now = self.now;
        // Without echo, a transceiver is deaf while it drives the line.
        let hears = |listener| listener != sender && !self.wire.is_sending(listener, now);
        let is_last = ended.is_some();
        self.happenings.extend(character.filter(|_| hears(Sender::Tap)).map(Happening::Character));
        self.happenings.extend(ended.map(Happening::Frame));
        for (index, seat) in self.seats.iter_mut().enumerate() {
            if let Some(character) = character
                && (seat.settings.echo || hears(seat.sender()))
            {
                let host = &mut EventSink(StationId(index), &mut self.happenings);
                seat.handle_character(character, now, host);
            }
            if is_last {
                seat.handle_frame_end(now);
            } else if hears(seat.sender()) {
                seat.handle_start_bit(now);
            }
        }
    }

    pub fn submit(&mut self, seat: StationId, job: Job) {
        self.seats[seat.0].submit(job, self.now, &mut EventSink(seat, &mut self.happenings));
    }

    pub fn answer(&mut self, seat: StationId, ticket: Ticket, body: Body) {
        self.seats[seat.0].answer(ticket, body, self.now);
    }

    /// Starts a frame at `at`, whatever else is on the line then.
    pub fn transmit(&mut self, at: Bits, sender: Sender, bytes: &[u8]) {
        self.wire.transmit(at.max(self.now), sender, bytes);
    }

    /// Sends a character from the tap.
    pub fn feed(&mut self, character: Character) {
        self.wire.feed(self.now, character);
    }
}

#[cfg(test)]
impl Bus {
    /// Does what a driver does between two looks at the line, unless the seat is unplugged.
    pub fn with_station(
        &mut self,
        id: StationId,
        act: impl FnOnce(&mut pnet_proto::link::Station, &mut EventSink),
    ) {
        let seat = &mut self.seats[id.0];
        if let Some(station) = &mut seat.station {
            seat.wake = self.now;
            act(station, &mut EventSink(id, &mut self.happenings));
        }
    }

    /// Ends the seat's jobs. Later ones come back as not sent.
    pub fn unplug(&mut self, id: StationId) {
        let seat = &mut self.seats[id.0];
        seat.wake = self.now;
        if let Some(station) = seat.station.take() {
            station.close(&mut EventSink(id, &mut self.happenings));
        }
    }

    /// Gives the seat a new station, which is out of sync and numbers its tickets afresh.
    pub fn replug(&mut self, id: StationId) {
        self.unplug(id);
        let seat = &mut self.seats[id.0];
        seat.station = Some(pnet_proto::link::Station::new(seat.settings, self.now));
        if let Timing::Uart(uart) = &mut seat.timing {
            uart.reopen(self.now);
        }
    }

    /// Holds up the thread of a seat with a UART.
    pub fn stall(&mut self, seat: StationId, until: Bits) {
        if let Timing::Uart(uart) = &mut self.seats[seat.0].timing {
            uart.stall(until);
        }
    }

    /// Harms the next frame that anyone hands to the wire.
    pub fn damage_next(&mut self, damage: super::wire::Damage) {
        self.wire.damage = Some(damage);
    }

    /// What a frame held before [`damage_next`](Self::damage_next) struck it, if that did.
    pub fn take_undamaged(&mut self, frame: &Heard) -> Option<Vec<u8>> {
        let is_it = |sent: &Heard| (sent.start, sent.sender) == (frame.start, frame.sender);
        let at = self.wire.undamaged.iter().position(is_it)?;
        Some(self.wire.undamaged.swap_remove(at).bytes)
    }

    /// Whether a frame of the seat's is on the wire.
    pub fn is_sending(&self, seat: StationId, now: Bits) -> bool {
        self.wire.is_sending(self.seats[seat.0].sender(), now)
    }

    /// Whether an answer waits for one of the seat's turns.
    pub fn has_answers(&self, seat: StationId) -> bool {
        self.seats[seat.0].station.as_ref().is_some_and(|station| station.has_answers())
    }

    pub fn in_sync(&self, seat: StationId) -> bool {
        self.seats[seat.0].station.as_ref().is_some_and(|station| station.in_sync())
    }
}
