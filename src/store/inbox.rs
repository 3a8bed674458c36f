//! What waits for the writer, but for the changes.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::sync::oneshot;

use super::clock::Millis;
use super::entry::Entry;
use super::error::{Result, StoreError};
use super::settings::StoreSettings;
use crate::base::throttle::Throttle;

/// Of the journal, that wait in memory.
pub const MOST_ENTRIES: usize = 20_000;

/// A write's id and what it is for, as digests.
#[derive(Clone, Copy, Debug)]
pub struct WriteId {
    pub caller: u128,
    pub id: u128,
    pub content: u128,
}

/// What is known of an id that has been used before.
#[derive(Clone, Debug, PartialEq)]
pub enum Earlier {
    OtherContent,
    /// The gateway died before the write had ended.
    Unsettled,
    /// Its result, in JSON.
    Settled(String),
}

/// An id that is to be put on disk.
pub struct Claim {
    pub id: WriteId,
    pub entry: Entry,
    pub reply: oneshot::Sender<Result<Option<Earlier>>>,
}

/// What the writer takes out at once.
#[derive(Default)]
pub struct Mail {
    pub entries: Vec<(Millis, Entry)>,
    pub claims: Vec<Claim>,
    pub results: Vec<(WriteId, String)>,
    pub notes: BTreeMap<String, String>,
    pub flushes: Vec<oneshot::Sender<Result<()>>>,
    /// What a reader has found.
    pub damage: Option<StoreError>,
}

/// The mail, and how the writer is to go about it.
pub struct Inbox {
    pub mail: Mail,
    pub settings: StoreSettings,
    pub is_urgent: bool,
    pub is_closing: bool,
    /// Entries that are saved at once.
    pub hurries: Throttle,
    /// Writes that never left must not crowd those that did out of the journal.
    pub refusals: Throttle,
}

impl Inbox {
    pub fn new(settings: StoreSettings) -> Self {
        Self {
            mail: Mail::default(),
            settings,
            is_urgent: true,
            is_closing: false,
            hurries: Throttle::new(20, Duration::from_secs(30)),
            refusals: Throttle::new(1000, Duration::from_secs(1)),
        }
    }
}

impl Mail {
    /// Puts back what could not be saved, ahead of what has come since. Gives how many entries
    /// there is no room for.
    pub fn put_back(&mut self, mut unsaved: Self) -> usize {
        unsaved.entries.append(&mut self.entries);
        unsaved.results.append(&mut self.results);
        unsaved.notes.append(&mut self.notes);
        (self.entries, self.results, self.notes) =
            (unsaved.entries, unsaved.results, unsaved.notes);
        let excess = self.entries.len().saturating_sub(MOST_ENTRIES);
        self.entries.truncate(MOST_ENTRIES);
        self.results.truncate(MOST_ENTRIES);
        excess
    }
}
