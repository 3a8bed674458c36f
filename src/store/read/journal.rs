//! The journal's entries in a period.

use rusqlite::named_params;
use serde::Serialize;

use super::Reader;
use super::period::{Bookmark, Moment, Period};
use crate::store::clock::{END_OF_TIME, Millis, rfc3339};
use crate::store::entry::{Entry, Kind, LONGEST_FOLD};
use crate::store::error::Result;
use crate::variables::Catalog;

/// Which entries are wanted.
#[derive(Clone, Debug, Default)]
pub struct JournalQuestion {
    pub name: Option<String>,
    pub kind: Option<Kind>,
    pub period: Period,
}

/// One page of the journal.
#[derive(Debug, Default, Serialize, utoipa::ToSchema)]
#[schema(as = Journal)]
pub struct JournalPage {
    /// Newest first.
    pub entries: Vec<PastEntry>,
    /// The `to` of the next page. Null on the last.
    #[schema(value_type = Option<String>)]
    pub next: Option<Bookmark>,
}

/// An entry, with when it happened.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct PastEntry {
    /// In RFC 3339.
    pub time: String,
    #[serde(flatten)]
    pub entry: Entry,
    /// How often it happened: more than 1 if repeats are folded into it.
    pub count: i64,
    /// When the last of those did.
    pub last_time: String,
    /// False if the gateway's clock was wrong, and was not set before the next boot.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_is_certain: Option<bool>,
}

impl JournalQuestion {
    /// The name may have the project's before it.
    pub fn new(
        name: Option<String>,
        kind: Option<Kind>,
        period: Period,
        catalog: &Catalog,
    ) -> Self {
        let own = |name: &str| Some(catalog.variables()[catalog.index_of(name)?].name.to_string());
        Self { name: name.map(|name| own(&name).unwrap_or(name)), kind, period }
    }
}

impl Reader {
    /// The newest `most` that fit.
    pub fn journal(&mut self, question: &JournalQuestion, most: usize) -> Result<JournalPage> {
        let view = self.view()?;
        let times = question.period.times(view.now(), END_OF_TIME);
        let bookmark = question.period.to.and_then(Moment::bookmark);
        let Bookmark([last_run, last_at, last_id, _]) = bookmark.unwrap_or(Bookmark([i64::MAX; 4]));
        let key = question.name.as_deref().map(str::to_lowercase);
        let kind = question.kind.map(|kind| kind.to_string());
        let (index, filter) = match (&key, &kind) {
            (Some(_), _) => ("key", "key = :key AND (kind = :kind OR :kind IS NULL)"),
            (None, Some(_)) => ("kind", "kind = :kind AND :key IS NULL"),
            (None, None) => ("time", ":kind IS NULL AND :key IS NULL"),
        };
        let mut query = view.db.prepare(&format!(
            "SELECT id, at, last_at, count, entry FROM journal INDEXED BY journal_by_{index} \
             WHERE {filter} AND run = :run AND at BETWEEN :from - {LONGEST_FOLD} AND :last_at \
             AND last_at >= :from AND (at < :last_at OR id <= :last_id) ORDER BY at DESC, id DESC"
        ))?;
        let mut page = JournalPage::default();
        let runs = view.runs.iter().rev().filter(|run| run.id <= last_run);
        for run in runs.filter(|run| run.end() >= times.start && run.start() < times.end) {
            let shift = run.dating.shift;
            let (last_at, last_id) = match run.id == last_run {
                true => (last_at, last_id),
                false => (times.end - shift - 1, i64::MAX),
            };
            let mut rows = query.query(named_params! {
                ":key": key, ":kind": kind, ":run": run.id, ":from": times.start - shift,
                ":last_at": last_at, ":last_id": last_id,
            })?;
            while let Some(row) = rows.next()? {
                let (id, at, last, count, entry): (_, Millis, Millis, _, String) =
                    row.try_into()?;
                if page.entries.len() == most {
                    return Ok(JournalPage { next: Some(Bookmark([run.id, at, id, 0])), ..page });
                }
                page.entries.push(PastEntry {
                    time: rfc3339(at.saturating_add(shift)),
                    entry: serde_json::from_str(&entry)?,
                    count,
                    last_time: rfc3339(last.saturating_add(shift)),
                    time_is_certain: (!run.dating.is_certain).then_some(false),
                });
            }
        }
        Ok(page)
    }
}
