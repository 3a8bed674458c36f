//! An entry of the journal.

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use utoipa::ToSchema;

use super::clock::{HOUR, Millis};

/// An entry stands for no repeat that has come later than this after it.
pub const LONGEST_FOLD: Millis = HOUR;

/// What an entry is about.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
#[schema(as = EntryKind)]
pub enum Kind {
    Write,
    Alarm,
    Node,
    Controller,
    Reload,
    Start,
    Stop,
}

/// Something that has happened. What does not apply to its kind is null.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Entry {
    /// What it is about.
    pub kind: Kind,
    /// Of the variable or the node.
    pub name: Option<String>,
    /// Who wrote, or which controller fell silent.
    pub who: Option<String>,
    /// For a write: the variable's last reading.
    pub old_value: Json,
    /// What was written, or the new state.
    pub value: Json,
    /// The unit of both values.
    pub unit: Option<String>,
    /// For a write: `done`, `not_done` or `unknown`.
    pub outcome: Option<String>,
    /// More about it, in words.
    pub detail: Option<String>,
    /// It comes from a master on a bus, which may write a new value in every cycle.
    #[serde(skip)]
    pub may_be_cyclic: bool,
}

impl std::fmt::Display for Kind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

impl Entry {
    /// One that says nothing more yet.
    pub fn new(kind: Kind) -> Self {
        Self {
            kind,
            name: None,
            who: None,
            old_value: Json::Null,
            value: Json::Null,
            unit: None,
            outcome: None,
            detail: None,
            may_be_cyclic: false,
        }
    }

    /// What it is looked up by.
    pub(super) fn key(&self) -> Option<String> {
        self.name.as_deref().map(str::to_lowercase)
    }
}
