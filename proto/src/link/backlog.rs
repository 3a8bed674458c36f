//! The requests that we have taken from other masters, and not yet answered.

use super::{Bits, Event, Fault, Host, Ticket};
use crate::wire::{Body, NodeAddress, Route};

const CAPACITY: usize = 128;
/// Each answer takes one of our turns. With this many waiting, the masters that have none
/// outstanding come first, so that answers do not grow stale in the queue.
const CROWDED: usize = 16;

#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub ticket: Ticket,
    pub route: Route,
    pub request: Body,
    pub answer: Option<Body>,
    /// Whether the master was told to wait, and so fetches the result by asking again.
    pub fetched: bool,
    /// When the request came or, once there is one, the answer.
    pub since: Bits,
}

impl Entry {
    /// A host answers within one timeout. The second is for a host that has gone.
    fn expiry(&self, timeout: Bits) -> Bits {
        self.since + timeout + if self.answer.is_some() { Bits::ZERO } else { timeout }
    }
}

/// A route's master and its task.
type Key = (NodeAddress, u8);

fn key(route: &Route) -> Key {
    (route.sender(), route.sources().last().copied().unwrap_or(0))
}

/// A station asks for the oldest answer and for what has expired just before it must send, so
/// neither takes a search.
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

    /// No master may hold more entries than are left for the others.
    pub fn has_room_for(&self, master: NodeAddress) -> bool {
        let held = self.keys.iter().filter(|key| key.0 == master).count();
        held < CAPACITY - self.entries.len() && (held == 0 || self.to_send.len() < CROWDED)
    }

    pub fn insert(
        &mut self,
        route: Route,
        request: Body,
        fetched: bool,
        now: Bits,
    ) -> Option<Ticket> {
        self.last_ticket = self.last_ticket.wrapping_add(1);
        let ticket = Ticket(self.last_ticket);
        self.oldest = self.oldest.min(now);
        self.entries
            .push(Entry { ticket, route, request, answer: None, fetched, since: now })
            .ok()?;
        self.keys.push(key(&route)).ok()?;
        Some(ticket)
    }

    pub fn answer(&mut self, ticket: Ticket, answer: Body, now: Bits) {
        let Some(place) = self.place_of(ticket) else { return };
        let entry = &mut self.entries[place];
        if entry.answer.is_none() {
            (entry.answer, entry.since) = (Some(answer), now);
            self.oldest = self.oldest.min(now);
            if !entry.fetched {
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

    fn remove_at(&mut self, place: usize) {
        self.entries.swap_remove(place);
        self.keys.swap_remove(place);
        let (place, moved_from) = (place as u8, self.entries.len() as u8);
        self.to_send.retain(|&it| it != place);
        self.to_send.iter_mut().filter(|it| **it == moved_from).for_each(|it| *it = place);
    }

    /// The answer that has waited longest for a turn.
    pub fn oldest_answer(&self) -> Option<&Entry> {
        self.entries.get(usize::from(*self.to_send.first()?))
    }

    pub const fn handle_new_timeout(&mut self) {
        self.oldest = Bits::ZERO;
    }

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
