//! Questions to a store's file. They only read, whether or not a gateway is writing it.

mod buckets;
mod changes;
mod history;
mod journal;
mod names;
mod period;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use rusqlite::{Connection, Transaction};

use super::clock::{Millis, millis_of};
use super::codec::{Record, SeriesId};
use super::dating::{self, Run};
use super::error::{Result, StoreError};
use super::file;
use super::state::{Label, PastReading};
pub use buckets::{Buckets, MOST_POINTS};
pub use history::HistoryPage;
pub use journal::{JournalPage, JournalQuestion, PastEntry};
pub use period::{Moment, Period};

/// An open store. Each answer is of one moment, and holds the writer up in nothing.
pub struct Reader {
    db: Connection,
}

/// The store as it is at one moment.
struct View<'a> {
    db: Transaction<'a>,
    runs: Vec<Run>,
    labels: HashMap<SeriesId, Arc<Label>>,
}

impl Reader {
    /// `place` is a store's directory, or its file.
    pub fn open(place: &Path) -> Result<Self> {
        let file = if place.is_dir() { &place.join(file::NAME) } else { place };
        Ok(Self { db: file::open_to_read(file)? })
    }

    fn view(&mut self) -> Result<View<'_>> {
        let db = self.db.transaction()?;
        Ok(View { runs: dating::runs(&db)?, db, labels: HashMap::new() })
    }
}

impl View<'_> {
    /// While the clock is behind the history, the history's end stands for the present.
    fn now(&self) -> Millis {
        millis_of(SystemTime::now()).max(self.runs.last().map_or(0, Run::end))
    }

    /// Oldest first. A variable has another after each change of its unit.
    fn series_named(&self, name: &str) -> Result<Vec<(SeriesId, Label)>> {
        let query = "SELECT id, name, unit FROM series WHERE key = ? ORDER BY id";
        let mut query = self.db.prepare_cached(query)?;
        let all = query.query_map([name.to_lowercase()], |row| {
            Ok((row.get(0)?, Label { name: row.get(1)?, unit: row.get(2)? }))
        })?;
        Ok(all.collect::<Result<_, _>>()?)
    }

    fn run(&self, id: i64) -> Result<&Run> {
        let index = self.runs.binary_search_by_key(&id, |run| run.id);
        index
            .map(|index| &self.runs[index])
            .map_err(|_| StoreError::Damaged("a run is missing".into()))
    }

    fn reading(&mut self, run: i64, record: Record) -> Result<PastReading> {
        let label = match self.labels.get(&record.series) {
            Some(label) => label.clone(),
            None => {
                let mut query =
                    self.db.prepare_cached("SELECT name, unit FROM series WHERE id = ?")?;
                let label = Arc::new(query.query_row([record.series], |row| {
                    Ok(Label { name: row.get(0)?, unit: row.get(1)? })
                })?);
                self.labels.insert(record.series, label.clone());
                label
            }
        };
        Ok(PastReading::new(label, record.at, self.run(run)?.dating, record.state))
    }
}
