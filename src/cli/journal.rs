//! `journal`: who wrote what, and what else has happened, from the store.

use super::output::table;
use super::past::{JsonList, Options, PAGE, in_words, marked};
use super::{Failure, say};
use crate::store::{Export, JournalQuestion, Kind, Moment, PastEntry};

const HELP: &str = include_str!("help/journal.txt");

/// Show who wrote what, and what else has happened, newest first. The gateway need not run
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// Only what concerns this variable or node
    name: Option<String>,
    /// Only entries of this kind
    #[arg(long, value_enum)]
    kind: Option<Kind>,
    #[command(flatten)]
    options: Options,
}

pub fn run(Args { name, kind, options }: Args) -> Result<(), Failure> {
    let period = options.period()?;
    let mut store = options.open(name.as_deref().as_slice())?;
    let mut question = JournalQuestion::new(name, kind, period, &store.catalog);
    if options.csv {
        return store.print_sheet(Export::journal(question));
    }
    let mut list = options.json.then(|| JsonList::begin("entries")).transpose()?;
    loop {
        let page = store.ask(|reader| reader.journal(&question, PAGE))?;
        let head = ["TIME", "KIND", "NAME", "WAS", "VALUE", "OUTCOME", "WHO", "NOTE"];
        match &mut list {
            Some(list) => list.extend(&page.entries)?,
            None => say(table(head, page.entries.into_iter().map(row)))?,
        }
        let Some(next) = page.next else { return list.map_or(Ok(()), |list| list.end("")) };
        question.period.to = Some(Moment::Bookmark(next));
    }
}

fn row(PastEntry { time, entry, count, last_time, time_is_certain }: PastEntry) -> [String; 8] {
    let repeats = (count > 1).then(|| format!("{count} times, until {last_time}"));
    [
        marked(time, time_is_certain.is_none()),
        entry.kind.to_string(),
        entry.name.unwrap_or_default(),
        in_words(&entry.old_value, entry.unit.as_deref()),
        in_words(&entry.value, entry.unit.as_deref()),
        entry.outcome.unwrap_or_default().replace('_', " "),
        entry.who.unwrap_or_default(),
        Vec::from_iter(repeats.into_iter().chain(entry.detail)).join("; "),
    ]
}
