//! A bus on virtual time: a wire, and stations that sit on it. The same calls give the same run.

use pnet_proto::link::{Bits, Character, Job, Settings, Ticket};
use pnet_proto::wire::Body;

use super::event::{EventSink, Happening, StationId};
use super::station::{SimStation, Timing};
use super::wire::{Edge, Sender, Wire};

/// The owner calls [`step`](Self::step) for as long as [`next_event`](Self::next_event) is early
/// enough. Every other call takes effect at [`now`](Self::now).
#[derive(Debug, Default)]
pub struct Bus {
    now: Bits,
    wire: Wire,
    stations: Vec<SimStation>,
    happenings: Vec<Happening>,
}

impl Bus {
    /// Connects a station. It hears its own frames if `settings.echo` says so.
    pub fn add_station(&mut self, settings: Settings, timing: Timing) -> StationId {
        self.stations.push(SimStation::new(settings, timing, self.now));
        StationId(self.stations.len() - 1)
    }

    pub fn now(&self) -> Bits {
        self.now
    }

    /// When the wire or a station next has something to do, or [`Bits::NEVER`].
    pub fn next_event(&self) -> Bits {
        self.stations.iter().map(|station| station.wake).fold(self.wire.next_edge(), Bits::min)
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
        for (index, station) in self.stations.iter_mut().enumerate() {
            if station.wake <= self.now {
                station.run(
                    self.now,
                    &mut self.wire,
                    &mut EventSink(StationId(index), &mut self.happenings),
                );
            }
        }
        happenings.append(&mut self.happenings);
    }

    /// Tells the tap and each station what it can hear of one moment on the wire.
    fn deliver(&mut self, Edge { sender, character, ended }: Edge) {
        let now = self.now;
        // Without echo, a transceiver is deaf while it drives the line.
        let hears = |listener| listener != sender && !self.wire.is_sending(listener, now);
        let is_last = ended.is_some();
        self.happenings.extend(character.filter(|_| hears(Sender::Tap)).map(Happening::Character));
        self.happenings.extend(ended.map(Happening::Frame));
        for (index, station) in self.stations.iter_mut().enumerate() {
            if let Some(character) = character
                && (station.settings.echo || hears(station.sender()))
            {
                let host = &mut EventSink(StationId(index), &mut self.happenings);
                station.handle_character(character, now, host);
            }
            if is_last {
                station.handle_frame_end(now);
            } else if hears(station.sender()) {
                station.handle_start_bit(now);
            }
        }
    }

    /// Queues a job at a station. Its outcome comes from a later step.
    pub fn submit(&mut self, id: StationId, job: Job) {
        self.stations[id.0].submit(job, self.now, &mut EventSink(id, &mut self.happenings));
    }

    /// Gives a station the reply to the request that `ticket` stands for.
    pub fn answer(&mut self, id: StationId, ticket: Ticket, body: Body) {
        self.stations[id.0].answer(ticket, body, self.now);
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
    /// Does what a driver does between two looks at the line, unless the station is unplugged.
    pub fn with_station(
        &mut self,
        id: StationId,
        act: impl FnOnce(&mut pnet_proto::link::Station, &mut EventSink),
    ) {
        let station = &mut self.stations[id.0];
        if let Some(link) = &mut station.link {
            station.wake = self.now;
            act(link, &mut EventSink(id, &mut self.happenings));
        }
    }

    /// Ends the station's jobs. Later ones come back as not sent.
    pub fn unplug(&mut self, id: StationId) {
        let station = &mut self.stations[id.0];
        station.wake = self.now;
        if let Some(link) = station.link.take() {
            link.close(&mut EventSink(id, &mut self.happenings));
        }
    }

    /// Gives the station a new link machine, which is out of sync and numbers its tickets afresh.
    pub fn replug(&mut self, id: StationId) {
        self.unplug(id);
        let station = &mut self.stations[id.0];
        station.link = Some(pnet_proto::link::Station::new(station.settings, self.now));
        if let Timing::Uart(uart) = &mut station.timing {
            uart.reopen(self.now);
        }
    }

    /// Holds up the thread of a station with a UART.
    pub fn stall(&mut self, id: StationId, until: Bits) {
        if let Timing::Uart(uart) = &mut self.stations[id.0].timing {
            uart.stall(until);
        }
    }

    /// Harms the next frame that anyone hands to the wire.
    pub fn damage_next(&mut self, damage: super::wire::Damage) {
        self.wire.damage = Some(damage);
    }

    /// What a frame held before [`damage_next`](Self::damage_next) struck it, if that did.
    pub fn take_undamaged(&mut self, frame: &super::wire::Heard) -> Option<Vec<u8>> {
        let own = (frame.start, frame.sender);
        let at = self.wire.undamaged.iter().position(|sent| (sent.start, sent.sender) == own)?;
        Some(self.wire.undamaged.swap_remove(at).bytes)
    }

    /// Whether a frame of the station's is on the wire, or starts at `now`.
    pub fn is_sending(&self, id: StationId, now: Bits) -> bool {
        let sender = self.stations[id.0].sender();
        [now, now + Bits::new(1)].into_iter().any(|moment| self.wire.is_sending(sender, moment))
    }

    /// Whether an answer waits for one of the station's turns.
    pub fn has_answers(&self, id: StationId) -> bool {
        self.stations[id.0].link.as_ref().is_some_and(|link| link.has_answers())
    }

    pub fn in_sync(&self, id: StationId) -> bool {
        self.stations[id.0].link.as_ref().is_some_and(|link| link.in_sync())
    }
}
