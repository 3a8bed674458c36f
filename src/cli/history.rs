//! `history`: what variables were, from the store.

use super::output::table;
use super::past::{JsonList, Opened, Options, PAGE, in_words, marked};
use super::{Failure, say};
use crate::store::{Export, MOST_POINTS, Moment, PastReading, Period, Value, rfc3339};

const HELP: &str = include_str!("help/history.txt");

/// Show what variables were, in the last hour unless told. The gateway need not run
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// The variables [default: all]
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// Give the least, the mean and the greatest in so many equal spans, in place of each change
    #[arg(long, value_name = "N", requires = "names", value_parser = clap::value_parser!(u16).range(1..=MOST_POINTS as i64))]
    points: Option<u16>,
    #[command(flatten)]
    options: Options,
}

pub fn run(Args { names, points, options }: Args) -> Result<(), Failure> {
    let period = options.period()?;
    let mut store = options.open(&Vec::from_iter(names.iter().map(String::as_str)))?;
    let catalog = store.catalog.clone();
    let names = store.ask(|reader| reader.resolve(&names, &catalog))?.map_err(Failure::Usage)?;
    match points.map(usize::from) {
        points if options.csv => store.print_sheet(Export::history(names, period, points)),
        Some(_) if options.json && names.len() > 1 => {
            Err(Failure::usage("--points with --json takes one name; use --csv for several"))
        }
        Some(points) => print_buckets(&mut store, &names, period, points, options.json),
        None => print_readings(&mut store, &names, period, options.json),
    }
}

fn print_buckets(
    store: &mut Opened,
    names: &[String],
    period: Period,
    points: usize,
    json: bool,
) -> Result<(), Failure> {
    let all = store.ask(|reader| reader.buckets(names, period, points))?;
    if json {
        return all.iter().flat_map(serde_json::to_string).try_for_each(say);
    }
    let rows = all.iter().flat_map(|variable| {
        variable.buckets.iter().map(|bucket| {
            // The mean's further digits say nothing.
            let mean = format!("{:.6e}", bucket.mean).parse().unwrap_or(bucket.mean);
            let [min, mean, max] = [bucket.min, mean, bucket.max].map(|number| number.to_string());
            let time = marked(bucket.time.clone(), bucket.time_is_certain.is_none());
            [time, variable.name.clone(), min, mean, max, variable.unit.clone().unwrap_or_default()]
        })
    });
    say(table(["FROM", "NAME", "MIN", "MEAN", "MAX", "UNIT"], rows))
}

fn print_readings(
    store: &mut Opened,
    names: &[String],
    mut period: Period,
    json: bool,
) -> Result<(), Failure> {
    let mut page = store.ask(|reader| reader.history(names, period, PAGE))?;
    let before = page.before.clone();
    let mut list = json.then(|| JsonList::begin("readings")).transpose()?;
    loop {
        match &mut list {
            Some(list) => list.extend(&page.readings)?,
            None => {
                let before = page.before.iter().map(|reading| row(reading, "from before"));
                let rows = before.chain(page.readings.iter().map(|reading| row(reading, "")));
                say(table(["TIME", "NAME", "VALUE", "NOTE"], rows))?;
            }
        }
        let Some(next) = page.next else { break };
        period.from = Some(Moment::Bookmark(next));
        page = store.ask(|reader| reader.history(names, period, PAGE))?;
    }
    list.map_or(Ok(()), |list| list.end(&format!(", \"before\": {}", serde_json::json!(before))))
}

fn row(
    PastReading { label, time, time_is_certain, state }: &PastReading,
    note: &str,
) -> [String; 4] {
    let text = |value: &Value| in_words(&value.to_json(), label.unit.as_deref());
    let notes = [
        state.reason.as_deref().map(|reason| reason.replace('_', " ")),
        state.suspect_value().map(|value| format!("suspect: {}", text(value))),
        state.alarm.as_deref().map(|side| format!("{side} alarm")),
        Some(note.to_owned()).filter(|note| !note.is_empty()),
    ];
    [
        marked(rfc3339(*time), *time_is_certain),
        label.name.to_string(),
        state.good_value().map_or("-".into(), text),
        Vec::from_iter(notes.into_iter().flatten()).join(", "),
    ]
}
