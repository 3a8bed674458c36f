//! The order in which requests leave a port.
//!
//! Replies name nothing but a route. So each route has a queue of its own, and a request is under way
//! only while it *holds* its route, hold-off included. A route has one holder at a time, or two if it
//! is a simple one on a bus, so that the link machine has the next job at hand. Such a route is
//! *narrowed* when a holder fails, comes back unsent, or gets "wait" or an acknowledge. It then takes
//! no new holder until all of its holders have left.
//!
//! Among the routes that are free, priorities decide, and within a priority the lowest *round* goes
//! first. A new request gets the present round, plus one for each that its client has waiting, itself
//! included. So clients take turns. A request can still pass an older one whose route is in use.
//!
//! A request [`join`](Queue::join)s, which fixes its [`Rank`], and is [`offer`](Queue::offer)ed, which
//! puts it in its route's queue. [`pop`](Queue::pop) makes the best of those that are ready a holder,
//! until it [`leave`](Queue::leave)s.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use foldhash::HashMap;
use pnet_proto::wire::Route;

use super::request::QueuedRequest;
use crate::router::{Client, Priority, RequestId};

const PRIORITIES: [Priority; 3] = [Priority::Urgent, Priority::Normal, Priority::Polling];
/// By priority: after so many in a row while lower ones wait, one of those goes. So nobody starves.
pub const LONGEST_RUN: [u32; 3] = [3, 15, u32::MAX];

impl Priority {
    /// Every rank that has this priority.
    fn ranks(self) -> RangeInclusive<Rank> {
        let rank = |end| Rank { priority: self, round: end, id: pnet_proto::link::JobId(end) };
        rank(0)..=rank(u64::MAX)
    }
}

/// The lowest goes first: by priority, then by round, and then the oldest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    priority: Priority,
    round: u64,
    id: RequestId,
}

/// A request's place in the queue.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    rank: Rank,
    pub client: Client,
    pub route: Route,
}

/// The requests that leave with one route.
#[derive(Debug)]
struct RouteQueue {
    waiting: BTreeMap<Rank, Client>,
    /// Those that are under way on the route, or in their hold-off, the oldest first.
    holders: Vec<RequestId>,
    /// How many may hold the route while all goes well.
    width: usize,
    /// It takes no new holder until it is free again.
    narrowed: bool,
    /// This route's entries in `Queue::ready`, by priority.
    offered: [Option<Rank>; 3],
}

/// Every request of one port that waits for its route, or holds it.
#[derive(Debug, Default)]
pub struct Queue {
    routes: HashMap<Route, RouteQueue>,
    /// What could leave now: the head of each open route, and holders that are to be repeated.
    ready: BTreeMap<Rank, Place>,
    /// What each client has waiting.
    clients: HashMap<(Client, Priority), BTreeSet<Rank>>,
    /// By priority: the present round, and how many have gone in a row while lower ones waited.
    rounds: [u64; 3],
    runs: [u32; 3],
}

impl Queue {
    /// Gives a request its place among its client's. It cannot leave until it is
    /// [`offer`](Self::offer)ed.
    pub fn join(&mut self, request: &QueuedRequest) -> Place {
        let QueuedRequest { id, origin, priority, route, .. } = *request;
        let rank = self.next_rank(id, origin.client, priority);
        self.clients.entry((origin.client, priority)).or_default().insert(rank);
        Place { rank, client: origin.client, route }
    }

    /// Lets a request leave when its turn comes. `width` says how many may hold its route at once.
    pub fn offer(&mut self, place: &Place, width: usize) {
        self.routes.entry(place.route).or_insert_with(|| RouteQueue {
            waiting: BTreeMap::new(),
            holders: Vec::new(),
            width,
            narrowed: false,
            offered: [None; 3],
        });
        self.put_back(place);
    }

    /// A client's n-th waiting request waits for n rounds, and for no fewer than its others.
    fn next_rank(&self, id: RequestId, client: Client, priority: Priority) -> Rank {
        let waiting = self.clients.get(&(client, priority));
        let earned = self.rounds[priority as usize] + waiting.map_or(0, BTreeSet::len) as u64 + 1;
        let newest = waiting.and_then(BTreeSet::last).map_or(0, |rank| rank.round);
        Rank { priority, round: earned.max(newest), id }
    }

    /// Makes a request that left but was not sent wait again, where it stood.
    pub fn put_back(&mut self, place: &Place) {
        self.clients.entry((place.client, place.rank.priority)).or_default().insert(place.rank);
        self.change_route(&place.route, |queue| {
            queue.holders.retain(|&holder| holder != place.rank.id);
            queue.waiting.insert(place.rank, place.client);
        });
    }

    /// Lets the holder of a route leave once more, after the other clients have had a turn.
    pub fn repeat(&mut self, place: &mut Place) {
        place.rank.round = self.rounds[place.rank.priority as usize] + 1;
        self.ready.insert(place.rank, *place);
    }

    /// The next request to leave, which now holds its route, and whether another holds it too.
    pub fn pop(&mut self) -> Option<(RequestId, bool)> {
        let rank = self.choose()?;
        let place = self.ready.remove(&rank)?;
        let round = &mut self.rounds[rank.priority as usize];
        *round = rank.round.max(*round);
        self.stop_waiting(&place);
        let mut ahead = false;
        self.change_route(&place.route, |queue| {
            if queue.waiting.remove(&rank).is_some() {
                ahead = !queue.holders.is_empty();
                queue.holders.push(rank.id);
            }
        });
        Some((rank.id, ahead))
    }

    /// The best rank that is ready, unless its priority has had its [`LONGEST_RUN`].
    fn choose(&mut self) -> Option<Rank> {
        let lowest = self.ready.last_key_value()?.0.priority;
        for priority in PRIORITIES {
            let Some((&rank, _)) = self.ready.range(priority.ranks()).next() else { continue };
            let run = &mut self.runs[priority as usize];
            if priority < lowest && *run < LONGEST_RUN[priority as usize] {
                *run += 1;
                self.runs[..priority as usize].fill(0);
                return Some(rank);
            }
            if priority == lowest {
                self.runs[..=priority as usize].fill(0);
                return Some(rank);
            }
        }
        None
    }

    /// Forgets a request, whether it waits or holds its route.
    pub fn leave(&mut self, place: &Place) {
        self.ready.remove(&place.rank);
        self.stop_waiting(place);
        self.change_route(&place.route, |queue| {
            queue.holders.retain(|&holder| holder != place.rank.id);
            queue.waiting.remove(&place.rank);
        });
    }

    /// Lets a route take no new holder until it is free again.
    pub fn narrow(&mut self, route: &Route) {
        self.change_route(route, |queue| queue.narrowed = true);
    }

    /// The request that a reply on this route belongs to.
    pub fn holder(&self, route: &Route) -> Option<RequestId> {
        self.routes.get(route)?.holders.first().copied()
    }

    /// How many requests the client with the most has waiting, and its newest.
    pub fn greediest(&self) -> Option<(usize, RequestId)> {
        self.clients.values().filter_map(|ranks| Some((ranks.len(), ranks.last()?.id))).max()
    }

    /// Takes a request off its client's list.
    fn stop_waiting(&mut self, place: &Place) {
        let key = (place.client, place.rank.priority);
        if let Some(ranks) = self.clients.get_mut(&key) {
            ranks.remove(&place.rank);
            if ranks.is_empty() {
                self.clients.remove(&key);
            }
        }
    }

    /// Changes a route's queue, and then brings `ready` up to date with it.
    fn change_route(&mut self, route: &Route, change: impl FnOnce(&mut RouteQueue)) {
        let Some(queue) = self.routes.get_mut(route) else { return };
        change(queue);
        queue.narrowed &= !queue.holders.is_empty();
        let is_open = !queue.narrowed && queue.holders.len() < queue.width;
        for (priority, offered) in PRIORITIES.into_iter().zip(&mut queue.offered) {
            let head = is_open.then(|| queue.waiting.range(priority.ranks()).next()).flatten();
            if let Some(rank) = std::mem::replace(offered, head.map(|(&rank, _)| rank)) {
                self.ready.remove(&rank);
            }
            self.ready
                .extend(head.map(|(&rank, &client)| (rank, Place { rank, client, route: *route })));
        }
        if queue.waiting.is_empty() && queue.holders.is_empty() {
            self.routes.remove(route);
        }
    }
}
