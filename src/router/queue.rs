//! The order in which requests leave a port.
//!
//! Replies name nothing but a route, so requests that leave with the same route form a *lane*,
//! which one of them holds at a time. Among the lanes that are free, clients take turns.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use pnet_proto::link::JobId;
use pnet_proto::wire::Route;

use super::Client;

/// The lowest goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    round: u64,
    id: JobId,
}

/// A request's place in the queue.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    rank: Rank,
    pub client: Client,
    pub route: Route,
}

#[derive(Debug)]
struct Lane {
    waiting: BTreeMap<Rank, Client>,
    holders: Vec<JobId>,
    /// How many may hold the lane while all goes well.
    width: usize,
    /// A holder has had trouble, so nobody joins it until the lane is free again.
    narrowed: bool,
    /// This lane's entry in `Queue::ready`.
    offered: Option<Rank>,
}

#[derive(Debug, Default)]
pub struct Queue {
    lanes: HashMap<Route, Lane>,
    /// What could leave now: the head of each open lane, and holders that are to be repeated.
    ready: BTreeMap<Rank, Place>,
    clients: HashMap<Client, BTreeSet<Rank>>,
    round: u64,
}

impl Queue {
    pub fn join(&mut self, id: JobId, client: Client, route: Route, width: usize) -> Place {
        let place = Place { rank: self.next_rank(id, client), client, route };
        self.lanes.entry(route).or_insert_with(|| Lane {
            waiting: BTreeMap::new(),
            holders: Vec::new(),
            width,
            narrowed: false,
            offered: None,
        });
        self.put_back(&place);
        place
    }

    /// A client's requests keep their order, and its n-th waits for n rounds.
    fn next_rank(&self, id: JobId, client: Client) -> Rank {
        let waiting = self.clients.get(&client);
        let earned = self.round + waiting.map_or(0, BTreeSet::len) as u64 + 1;
        let newest = waiting.and_then(BTreeSet::last).map_or(0, |rank| rank.round);
        Rank { round: earned.max(newest), id }
    }

    /// Makes a request that left but was not sent wait again, where it stood.
    pub fn put_back(&mut self, place: &Place) {
        self.clients.entry(place.client).or_default().insert(place.rank);
        self.change_lane(&place.route, |lane| {
            lane.holders.retain(|&holder| holder != place.rank.id);
            lane.waiting.insert(place.rank, place.client);
        });
    }

    /// Lets the holder of a lane leave once more, after the other clients have had a turn.
    pub fn repeat(&mut self, place: &mut Place) {
        place.rank.round = self.round + 1;
        self.ready.insert(place.rank, *place);
    }

    /// The next request to leave, which now holds its lane, and whether another holds it too.
    pub fn pop(&mut self) -> Option<(JobId, bool)> {
        let (rank, place) = self.ready.pop_first()?;
        self.round = self.round.max(rank.round);
        self.stop_waiting(&place);
        let mut ahead = false;
        self.change_lane(&place.route, |lane| {
            if lane.waiting.remove(&rank).is_some() {
                ahead = !lane.holders.is_empty();
                lane.holders.push(rank.id);
            }
        });
        Some((rank.id, ahead))
    }

    /// Forgets a request, whether it waits or holds its lane.
    pub fn leave(&mut self, place: &Place) {
        self.ready.remove(&place.rank);
        self.stop_waiting(place);
        self.change_lane(&place.route, |lane| {
            lane.holders.retain(|&holder| holder != place.rank.id);
            lane.waiting.remove(&place.rank);
        });
    }

    pub fn narrow(&mut self, route: &Route) {
        self.change_lane(route, |lane| lane.narrowed = true);
    }

    /// The request that a reply on this route belongs to.
    pub fn holder(&self, route: &Route) -> Option<JobId> {
        self.lanes.get(route)?.holders.first().copied()
    }

    /// How many requests the client with the most has waiting, and its newest.
    pub fn greediest(&self) -> Option<(usize, JobId)> {
        self.clients.values().filter_map(|ranks| Some((ranks.len(), ranks.last()?.id))).max()
    }

    fn stop_waiting(&mut self, place: &Place) {
        if let Some(ranks) = self.clients.get_mut(&place.client) {
            ranks.remove(&place.rank);
            if ranks.is_empty() {
                self.clients.remove(&place.client);
            }
        }
    }

    fn change_lane(&mut self, route: &Route, change: impl FnOnce(&mut Lane)) {
        let Some(lane) = self.lanes.get_mut(route) else { return };
        change(lane);
        if let Some(rank) = lane.offered.take() {
            self.ready.remove(&rank);
        }
        lane.narrowed &= !lane.holders.is_empty();
        match lane.waiting.first_key_value() {
            Some((&rank, &client)) if !lane.narrowed && lane.holders.len() < lane.width => {
                lane.offered = Some(rank);
                self.ready.insert(rank, Place { rank, client, route: *route });
            }
            None if lane.holders.is_empty() => drop(self.lanes.remove(route)),
            _ => {}
        }
    }
}
