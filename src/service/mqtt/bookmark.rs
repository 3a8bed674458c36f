//! How far the broker has got. It is a note in the store, so later releases have to read it.

use serde::{Deserialize, Serialize};

use super::batches::Numbering;
use crate::store::{Position, Store};

const NOTE: &str = "mqtt";

#[derive(Deserialize, Serialize)]
pub struct Bookmark {
    /// The broker may lack the store's changes from here on.
    pub cursor: Position,
    pub batches: Numbering,
    /// All changes that have been lost.
    pub lost: u64,
    /// The changes that are lost if the gateway ends now.
    pub only_in_memory: u64,
}

impl Bookmark {
    pub fn read(store: &Store) -> Option<Self> {
        store.note(NOTE)
    }

    pub fn save(&self, store: &Store) {
        store.set_note(NOTE, self);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bookmark_in_the_first_format_is_read_whole() {
        let saved = r#"{"cursor":5,"batches":{"confirmed":811,"cuts":[{"end":9}]},"lost":2,"only_in_memory":1}"#;
        let bookmark: Bookmark = serde_json::from_str(saved).unwrap();
        assert_eq!(serde_json::to_string(&bookmark).unwrap(), saved);
    }
}
