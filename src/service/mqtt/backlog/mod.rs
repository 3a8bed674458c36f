//! The changes that the broker has not confirmed, in their order.
//!
//! Each change comes twice: straight from the plant, and a moment later into the store. It waits in
//! memory at first, so a live one depends on no disk. If it has not been sent by the store's next
//! [`Mark`], the store's copy takes its place. So an outage of any length is one range of positions.

mod pages;
mod pending;
mod pieces;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use super::losses::{Loss, Losses};
use crate::store::{Mark, Position, Store};
use crate::variables::Change;
use pages::{Found, PATIENCE, Pages};
use pending::Kept;
pub use pending::Pending;
use pieces::{Piece, Pieces};

/// Without `buffer`, so many changes may wait in memory.
const USUAL_MEMORY: u64 = 100_000;
/// While there is a connection, so many changes may wait however small `buffer` is.
const LEAST_LIVE_BUFFER: u64 = 16_384;

/// What is to be sent next.
pub enum Next {
    Change(Pending),
    /// It is being read from the store.
    NotYet,
    Nothing,
}

pub struct Backlog {
    pub losses: Losses,
    store: Store,
    pages: Pages,
    /// One piece for each change that has been sent.
    unconfirmed: VecDeque<Piece>,
    waiting: Pieces,
    /// The changes after `mark`.
    fresh: VecDeque<Kept>,
    /// What has been passed over, since the store could not be read.
    set_aside: Vec<Range<Position>>,
    /// `None` until the store has opened.
    mark: Option<Mark>,
    /// The serial of the last change that has left `fresh` by itself.
    taken: u64,
    created: Instant,
}

impl Backlog {
    pub fn new(store: Store, now: Instant) -> Self {
        Self {
            losses: Losses::default(),
            pages: Pages::new(store.clone()),
            store,
            unconfirmed: VecDeque::new(),
            waiting: Pieces::default(),
            fresh: VecDeque::new(),
            set_aside: Vec::new(),
            mark: None,
            taken: 0,
            created: now,
        }
    }

    pub fn push(&mut self, change: Arc<Change>) {
        self.fresh.push_back(Kept::new(change, self.store.wall_clock()));
    }

    /// The store has opened, and all that it has from `cursor` on is owed. Like
    /// [`follow`](Self::follow), it takes a mark up to which every change has been pushed.
    pub fn open(&mut self, cursor: Position, mark: Mark) {
        self.waiting.push_front(Piece::Stored(cursor.min(mark.position)..mark.position));
        let is_whole = mark.gaps == 0;
        for kept in take_up_to(&mut self.fresh, mark.serial) {
            if !(is_whole && kept.has_history()) {
                self.waiting.push_back(Piece::Kept(mark.position, kept));
            }
        }
        self.mark = Some(mark);
    }

    /// Moves on to the store's next mark. Unless `is_live`, the changes up to it are left to the
    /// store, provided that it has them all, and that none of them has been sent.
    pub fn follow(&mut self, mark: Option<Mark>, is_live: bool, now: Instant) {
        let (Some(last), Some(mark)) = (self.mark, mark) else {
            if !self.awaits_store(now) {
                self.keep_all_fresh();
            }
            return;
        };
        if mark.correction != last.correction {
            self.pages.forget();
        }
        let is_whole = mark.is_saving && mark.gaps == last.gaps && !self.pages.is_unreadable(now);
        let is_left_to_store = is_whole && !is_live && self.taken <= last.serial;
        for kept in take_up_to(&mut self.fresh, mark.serial) {
            if !(is_left_to_store && kept.has_history()) {
                self.waiting.push_back(Piece::Kept(last.position, kept));
            }
        }
        if is_left_to_store {
            self.waiting.push_back(Piece::Stored(last.position..mark.position.max(last.position)));
        }
        self.mark = Some(mark);
    }

    /// No change waits for the store's next mark any longer.
    pub fn keep_all_fresh(&mut self) {
        while self.keep_one_fresh() {}
    }

    fn keep_one_fresh(&mut self) -> bool {
        let Some(kept) = self.fresh.pop_front() else { return false };
        self.taken = kept.change.serial;
        self.waiting.push_back(Piece::Kept(self.marked_position(), kept));
        true
    }

    fn marked_position(&self) -> Position {
        self.mark.map_or(Position::MAX, |mark| mark.position)
    }

    /// What the store owes from before the start has to go first.
    fn awaits_store(&self, now: Instant) -> bool {
        self.mark.is_none() && !self.store.has_failed() && now < self.created + PATIENCE
    }

    /// The oldest change that has not been sent. Without `takes_fresh`, one after the last mark
    /// does not count.
    pub fn peek(&mut self, takes_fresh: bool, now: Instant) -> Next {
        if self.awaits_store(now) {
            return Next::NotYet;
        }
        let is_unreadable = self.pages.is_unreadable(now);
        if !is_unreadable {
            let set_aside = self.set_aside.drain(..).rev();
            set_aside.for_each(|range| self.waiting.push_front(Piece::Stored(range)));
        }
        loop {
            let range = match self.waiting.front() {
                Some(Piece::Stored(range)) => range.clone(),
                Some(Piece::Kept(_, kept)) => {
                    let correction = self.store.wall_clock().correction;
                    return Next::Change(Pending::Kept(kept.clone(), correction));
                }
                None if takes_fresh && !self.fresh.is_empty() => {
                    self.keep_one_fresh();
                    continue;
                }
                None => {
                    self.pages.forget();
                    return Next::Nothing;
                }
            };
            let end = match self.pages.first_in(&range) {
                Some(Found::Change(position, past)) => {
                    return Next::Change(Pending::Stored(position, past));
                }
                Some(Found::NothingBefore(end)) => end,
                Some(Found::DroppedBefore(end)) => {
                    self.losses.add(Loss::DroppedByStore, end.abs_diff(range.start));
                    end
                }
                None if is_unreadable => {
                    self.set_aside.push(range.clone());
                    range.end
                }
                None => return Next::NotYet,
            };
            self.waiting.pop_before(end);
        }
    }

    /// What [`peek`](Self::peek) has just given is sent.
    pub fn sent(&mut self, change: &Pending) {
        let end = match change {
            Pending::Stored(position, _) => position + 1,
            Pending::Kept(..) => Position::MAX,
        };
        self.unconfirmed.extend(self.waiting.pop_before(end));
    }

    /// The oldest changes that were sent need not be sent again.
    pub fn confirm(&mut self, count: usize) {
        self.unconfirmed.drain(..count.min(self.unconfirmed.len()));
    }

    /// All that is not confirmed has to be sent again.
    pub fn rewind(&mut self) {
        self.unconfirmed.drain(..).rev().for_each(|piece| self.waiting.push_front(piece));
        self.pages.forget();
    }

    /// Ends when [`peek`](Self::peek) may have more. It may be dropped at any point.
    pub async fn loaded(&mut self) {
        self.pages.loaded().await;
    }

    /// Drops the oldest changes that do not fit.
    pub fn trim(&mut self, buffer: Option<u64>, is_connected: bool) {
        let least = if is_connected { LEAST_LIVE_BUFFER } else { 0 };
        let room =
            |usual| buffer.unwrap_or(usual).max(least).saturating_sub(self.fresh.len() as u64);
        let count = self.waiting.trim(room(u64::MAX), room(USUAL_MEMORY));
        self.losses.add(Loss::BufferFull, count);
    }

    /// Where the store's changes begin that have not been sent.
    pub fn unsent_from(&self) -> Position {
        self.waiting.front().map_or(Position::MAX, Piece::position).min(self.marked_position())
    }

    /// Where the store's changes begin that the broker may lack. `None` until the store has opened.
    pub fn cursor(&self) -> Option<Position> {
        let unconfirmed = self.unconfirmed.iter().map(Piece::position);
        let set_aside = self.set_aside.iter().map(|range| range.start);
        self.mark.map(|_| unconfirmed.chain(set_aside).fold(self.unsent_from(), Position::min))
    }

    /// The changes that have not been sent.
    pub fn depth(&self) -> u64 {
        let set_aside = self.set_aside.iter().map(|range| range.end.abs_diff(range.start));
        self.waiting.changes() + self.fresh.len() as u64 + set_aside.sum::<u64>()
    }

    /// Those of them that a restart would lose.
    pub fn only_in_memory(&self) -> u64 {
        match self.mark {
            Some(mark) if mark.is_saving => self.waiting.without_history(),
            _ => self.waiting.in_memory(),
        }
    }

    /// Whether so much waits in memory that the store had better take what follows.
    pub fn is_crowded(&self) -> bool {
        self.waiting.in_memory() > USUAL_MEMORY / 2
    }

    pub fn has_unreadable_changes(&self) -> bool {
        !self.set_aside.is_empty()
    }
}

fn take_up_to(fresh: &mut VecDeque<Kept>, serial: u64) -> impl Iterator<Item = Kept> {
    fresh.drain(..fresh.partition_point(|kept| kept.change.serial <= serial))
}
