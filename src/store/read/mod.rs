//! Questions to a store's file. They only read, whether or not a gateway is writing it.

mod changes;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use rusqlite::{Connection, Transaction};

use super::codec::{Record, SeriesId};
use super::dating::{self, Run};
use super::error::{Result, StoreError};
use super::file;
use super::state::{Label, PastReading};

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
    pub fn open(file: &Path) -> Result<Self> {
        Ok(Self { db: file::open_to_read(file)? })
    }

    fn view(&mut self) -> Result<View<'_>> {
        let db = self.db.transaction()?;
        Ok(View { runs: dating::runs(&db)?, db, labels: HashMap::new() })
    }
}

impl View<'_> {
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
