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
        self.since + timeout * if self.answer.is_some() { 1 } else { 2 }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Backlog {
    entries: heapless::Vec<Entry, CAPACITY>,
    last_ticket: u32,
}

impl Backlog {
    /// The entry that a request repeats. Another request on the same route shows that its master
    /// has moved on, and would take the older answer for the new one: that entry is dropped.
    pub fn repeated(&mut self, route: &Route, body: &Body, host: &mut impl Host) -> Option<Entry> {
        let entry = *self.entries.iter().find(|entry| entry.route == *route)?;
        if entry.request == *body {
            return Some(entry);
        }
        self.remove(entry.ticket);
        host.event(Event::Fault(Fault::AnswerDropped));
        None
    }

    /// No master may hold more entries than are left for the others.
    pub fn has_room_for(&self, master: NodeAddress) -> bool {
        let held = self.entries.iter().filter(|entry| entry.route.sender() == master).count();
        held < CAPACITY - self.entries.len() && (held == 0 || self.to_send().count() < CROWDED)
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
        self.entries
            .push(Entry { ticket, route, request, answer: None, fetched, since: now })
            .ok()?;
        Some(ticket)
    }

    pub fn answer(&mut self, ticket: Ticket, answer: Body, now: Bits) {
        let owed = |entry: &&mut Entry| entry.ticket == ticket && entry.answer.is_none();
        if let Some(entry) = self.entries.iter_mut().find(owed) {
            entry.answer = Some(answer);
            entry.since = now;
        }
    }

    pub fn remove(&mut self, ticket: Ticket) {
        self.entries.retain(|entry| entry.ticket != ticket);
    }

    fn to_send(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| entry.answer.is_some() && !entry.fetched)
    }

    /// The answer that has waited longest for a turn.
    pub fn oldest_answer(&self) -> Option<&Entry> {
        self.to_send().min_by_key(|entry| entry.since)
    }

    pub fn expire(&mut self, now: Bits, timeout: Bits, host: &mut impl Host) {
        self.entries.retain(|entry| {
            let stale = now >= entry.expiry(timeout);
            if stale {
                host.event(Event::Fault(Fault::AnswerDropped));
            }
            !stale
        });
    }
}
