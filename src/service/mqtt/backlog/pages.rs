//! Reads the store's changes a page at a time, and says when the store cannot be read.

use std::future::pending;
use std::ops::Range;
use std::pin::Pin;
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};

use crate::store::{Changes, PastReading, Position, Store};

/// Each read unpacks a whole segment, so few large ones cost least. A page takes up to 4 MB.
const PAGE: usize = 16_384;
const BETWEEN_TRIES: Duration = Duration::from_secs(1);
/// Live values wait so long for a store that does not open, or cannot be read.
pub const PATIENCE: Duration = Duration::from_secs(10);

type Loading = Pin<Box<dyn Future<Output = Option<Changes>> + Send>>;

/// What the store has at the start of a range.
pub enum Found {
    Change(Position, PastReading),
    /// No change lies before this position.
    NothingBefore(Position),
    /// The store has dropped the changes before this position.
    DroppedBefore(Position),
}

pub struct Pages {
    store: Store,
    /// The last page, and where it begins.
    page: (Position, Changes),
    loading: Option<(Range<Position>, Loading)>,
    /// When the first of the reads began that have not brought a page yet.
    trying_since: Option<Instant>,
}

impl Pages {
    pub fn new(store: Store) -> Self {
        Self { store, page: Default::default(), loading: None, trying_since: None }
    }

    /// `None` until its page has been [`loaded`](Self::loaded).
    pub fn first_in(&mut self, range: &Range<Position>) -> Option<Found> {
        let (start, Changes { changes, next, missed }) = &self.page;
        if !(*start..*next).contains(&range.start) {
            self.load(range.clone());
            return None;
        }
        let held_from = start.saturating_add_unsigned(*missed);
        if range.start < held_from {
            return Some(Found::DroppedBefore(held_from.min(range.end)));
        }
        let index = changes.partition_point(|(position, _)| *position < range.start);
        Some(match changes.get(index).filter(|(position, _)| *position < range.end) {
            Some((position, past)) => Found::Change(*position, past.clone()),
            None => Found::NothingBefore(*next),
        })
    }

    pub fn load(&mut self, range: Range<Position>) {
        if self.loading.is_some() {
            return;
        }
        let (store, from) = (self.store.clone(), range.start);
        let is_retry = self.trying_since.is_some();
        self.trying_since.get_or_insert_with(Instant::now);
        let loading = async move {
            if is_retry {
                sleep(BETWEEN_TRIES).await;
            }
            timeout(6 * PATIENCE, store.changes(from, PAGE)).await.ok()?.ok()
        };
        self.loading = Some((range, Box::pin(loading)));
    }

    /// Ends when a read has, well or not. It may be dropped at any point.
    pub async fn loaded(&mut self) {
        let Some((range, loading)) = &mut self.loading else { return pending().await };
        let Some(mut page) = loading.await else {
            let range = range.clone();
            self.loading = None;
            return self.load(range);
        };
        // It is another store than the one that gave out these positions.
        if page.next <= range.start {
            page.next = range.end;
            page.missed = range.end.abs_diff(range.start);
        }
        self.page = (range.start, page);
        (self.loading, self.trying_since) = (None, None);
    }

    pub fn is_unreadable(&self, now: Instant) -> bool {
        self.trying_since.is_some_and(|since| now > since + PATIENCE)
    }

    /// Frees the page. It is read again if it is needed, with its times as they are known by then.
    pub fn forget(&mut self) {
        self.page = Default::default();
    }
}
