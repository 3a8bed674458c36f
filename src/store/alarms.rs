//! Puts each beginning and end of an alarm in the journal, and keeps those that stand for the next run.

use std::collections::BTreeMap;

use super::Store;
use super::entry::{Entry, Kind};
use crate::variables::{Alarm, Catalog, Reading, Variable};

const NOTE: &str = "alarms";
/// The note is written whole at each change. Any more alarms are raised anew after a restart.
const MOST_NOTED: usize = 1000;

/// By their variables' names.
pub type StandingAlarms = BTreeMap<Box<str>, Alarm>;

impl Store {
    /// The variables whose last entry in the journal is the beginning of an alarm.
    pub fn standing_alarms(&self) -> StandingAlarms {
        self.note(NOTE).unwrap_or_default()
    }
}

pub struct AlarmLog {
    store: Store,
    /// It is fetched with the first readings. Only then has the store been tried.
    standing: Option<StandingAlarms>,
    /// What has happened since the last save.
    entries: Vec<Entry>,
}

impl AlarmLog {
    pub fn new(store: Store) -> Self {
        Self { store, standing: None, entries: Vec::new() }
    }

    fn standing(&mut self) -> &mut StandingAlarms {
        self.standing.get_or_insert_with(|| self.store.standing_alarms())
    }

    pub fn take(&mut self, reading: &Reading) {
        let Variable { name, unit, .. } = &*reading.variable;
        let before = match reading.alarm {
            Some(side) => self.standing().insert(name.clone(), side),
            None => self.standing().remove(name),
        };
        let Some(side) = reading.alarm.or(before).filter(|_| before != reading.alarm) else {
            return;
        };
        let in_unit = |number: f64| format!("{number} {}", unit.as_deref().unwrap_or_default());
        let figures = reading.good_or_suspect_number().zip(reading.variable.alarm_limit(side));
        let detail = figures.map(|(number, limit)| {
            format!("at {}; the limit is {}", in_unit(number).trim(), in_unit(limit).trim())
        });
        self.journal(name, before, reading.alarm, detail);
    }

    /// Ends the alarm of each variable that the configuration no longer has.
    pub fn end_what_is_gone(&mut self, catalog: &Catalog) {
        let is_there = |name: &str| {
            catalog.index_of(name).is_some_and(|index| *catalog.variables()[index].name == *name)
        };
        let gone = Vec::from_iter(self.standing().extract_if(.., |name, _| !is_there(name)));
        for (name, side) in gone {
            self.journal(&name, Some(side), None, Some("the variable has been removed".into()));
        }
    }

    /// The note goes first, so that a crash leaves no entry that it lacks.
    pub fn save(&mut self) {
        if !self.entries.is_empty() {
            let standing = self.standing.iter().flatten().take(MOST_NOTED);
            self.store.set_note(NOTE, &BTreeMap::from_iter(standing));
            self.entries.drain(..).for_each(|entry| self.store.journal(entry));
        }
    }

    fn journal(
        &mut self,
        name: &str,
        before: Option<Alarm>,
        after: Option<Alarm>,
        detail: Option<String>,
    ) {
        let words = |alarm: Option<Alarm>| alarm.map_or("normal", Alarm::name).into();
        self.entries.push(Entry {
            name: Some(name.into()),
            old_value: words(before),
            value: words(after),
            detail,
            ..Entry::new(Kind::Alarm)
        });
    }
}
