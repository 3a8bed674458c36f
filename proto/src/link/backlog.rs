//! The requests that we have taken from other masters, and not yet answered.

use super::{Bits, Event, Fault, Host, Ticket};
use crate::wire::{Body, NodeAddress, Route};

const CAPACITY: usize = 128;
/// Each answer takes one of our turns. With this many waiting, the masters that have none
/// outstanding come first, so that answers do not grow stale in the queue.
const CROWDED: usize = 16;

/// One request, from our acknowledge or "wait" until its answer is delivered or dropped.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub ticket: Ticket,
    pub route: Route,
    pub request: Body,
    pub answer: Option<Body>,
    /// A master that asks an alias is told to wait, and fetches the result by asking again.
    pub is_for_alias: bool,
    /// When the request came or, once there is one, the answer.
    pub since: Bits,
}

impl Entry {
    /// When the entry is dropped. A host answers within one timeout. The second is for a host that
    /// has gone.
    fn expiry(&self, timeout: Bits) -> Bits {
        self.since + timeout + if self.answer.is_some() { Bits::ZERO } else { timeout }
    }
}

/// A route's master and its task.
type Key = (NodeAddress, u8);

fn key(route: &Route) -> Key {
    (route.sender(), route.sources().last().copied().unwrap_or(0))
}

/// The requests taken, each under its ticket. A station asks for the oldest answer and for what has
/// expired just before it must send, so neither takes a search.
#[derive(Clone, Debug, Default)]
pub(super) struct Backlog {
    /// In no order.
    entries: heapless::Vec<Entry, CAPACITY>,
    /// One for each entry. They are far quicker to search.
    keys: heapless::Vec<Key, CAPACITY>,
    /// The places of the answers that wait for a turn, the oldest first.
    to_send: heapless::Vec<u8, CAPACITY>,
    /// Nothing expires until a timeout after this.
    oldest: Bits,
    last_ticket: u32,
}

impl Backlog {
    /// The entry that a request repeats. Another request on the same route shows that its master
    /// has moved on, and would take the older answer for the new one: that entry is dropped.
    pub fn repeated(&mut self, route: &Route, body: &Body, host: &mut impl Host) -> Option<Entry> {
        let wanted = key(route);
        let mut likely = self.keys.iter().zip(&self.entries).filter(|(key, _)| **key == wanted);
        let entry = *likely.find(|(_, entry)| entry.route == *route)?.1;
        if entry.request == *body {
            return Some(entry);
        }
        self.remove(entry.ticket);
        host.event(Event::Fault(Fault::AnswerDropped));
        None
    }

    /// Whether `master` may add a request. No master may hold more entries than are left for the
    /// others, or a second one while the queue of answers is [`CROWDED`].
    pub fn has_room_for(&self, master: NodeAddress) -> bool {
        let held = self.keys.iter().filter(|key| key.0 == master).count();
        held < CAPACITY - self.entries.len() && (held == 0 || self.to_send.len() < CROWDED)
    }

    /// Adds a request under a new ticket. `None` if the backlog is full.
    pub fn insert(
        &mut self,
        route: Route,
        request: Body,
        is_for_alias: bool,
        now: Bits,
    ) -> Option<Ticket> {
        self.last_ticket = self.last_ticket.wrapping_add(1);
        let ticket = Ticket(self.last_ticket);
        self.oldest = self.oldest.min(now);
        self.entries
            .push(Entry { ticket, route, request, answer: None, is_for_alias, since: now })
            .ok()?;
        self.keys.push(key(&route)).ok()?;
        Some(ticket)
    }

    /// Stores the first answer to a ticket, and queues it for a turn unless its master fetches it.
    /// A second answer, or one to an unknown ticket, is ignored.
    pub fn answer(&mut self, ticket: Ticket, answer: Body, now: Bits) {
        let Some(place) = self.place_of(ticket) else { return };
        let entry = &mut self.entries[place];
        if entry.answer.is_none() {
            entry.answer = Some(answer);
            entry.since = now;
            self.oldest = self.oldest.min(now);
            if !entry.is_for_alias {
                let _ = self.to_send.push(place as u8);
            }
        }
    }

    pub fn remove(&mut self, ticket: Ticket) {
        if let Some(place) = self.place_of(ticket) {
            self.remove_at(place);
        }
    }

    fn place_of(&self, ticket: Ticket) -> Option<usize> {
        self.entries.iter().position(|entry| entry.ticket == ticket)
    }

    /// Removes an entry. The last one takes its place, and the queue of answers follows that move.
    fn remove_at(&mut self, place: usize) {
        self.entries.swap_remove(place);
        self.keys.swap_remove(place);
        let place = place as u8;
        let moved_from = self.entries.len() as u8;
        self.to_send.retain(|&queued| queued != place);
        self.to_send
            .iter_mut()
            .filter(|queued| **queued == moved_from)
            .for_each(|queued| *queued = place);
    }

    /// The answer that has waited longest for a turn.
    pub fn oldest_answer(&self) -> Option<&Entry> {
        self.entries.get(usize::from(*self.to_send.first()?))
    }

    /// Makes [`expire`](Self::expire) work out anew when the first entry is due.
    pub const fn handle_new_timeout(&mut self) {
        self.oldest = Bits::ZERO;
    }

    /// Drops the entries whose time is up, and reports a fault for each.
    pub fn expire(&mut self, now: Bits, timeout: Bits, host: &mut impl Host) {
        if now < self.oldest + timeout {
            return;
        }
        for place in (0..self.entries.len()).rev() {
            if now >= self.entries[place].expiry(timeout) {
                self.remove_at(place);
                host.event(Event::Fault(Fault::AnswerDropped));
            }
        }
        let expiries = self.entries.iter().map(|entry| entry.expiry(timeout) - timeout);
        self.oldest = expiries.fold(now, Bits::min);
    }
}
