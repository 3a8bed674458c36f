//! `/plant.json`: what the page shows of the values. Programs have the API instead.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Instant, SystemTime};

use axum::Json;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::json;

use super::selection::{self, NodeJson, Selection};
use super::trends::{self, Trends};
use crate::base::value::{Number, type_name};
use crate::plant::Plant;
use crate::plant::Refusal;
use crate::variables::{Fault, NodeType, Reading, ReadingJson};

const USUAL_ROWS: usize = 100;
const MOST_ROWS: usize = 500;

#[derive(Default, Serialize)]
struct Counts {
    variables: usize,
    bad: usize,
}

#[derive(Serialize)]
struct NodeRow<'a> {
    #[serde(flatten)]
    node: NodeJson<'a>,
    #[serde(flatten)]
    counts: Counts,
}

#[derive(Serialize)]
struct Row<'a> {
    #[serde(flatten)]
    reading: ReadingJson<'a>,
    node: String,
    description: Option<&'a str>,
    #[serde(rename = "type")]
    kind: &'static str,
    scaled: bool,
    writable: bool,
    min: Option<Number>,
    max: Option<Number>,
    polled: bool,
    read_has_effect: bool,
    trend: Vec<f32>,
}

#[derive(Serialize)]
struct View<'a> {
    name: Option<&'a str>,
    time: String,
    /// Whether this listener serves the API.
    api: bool,
    problems: Vec<String>,
    total: usize,
    polled: usize,
    bad: usize,
    matching: usize,
    trend_seconds: u64,
    types: Vec<serde_json::Value>,
    nodes: Vec<NodeRow<'a>>,
    variables: Vec<Row<'a>>,
}

fn row<'a>(reading: &'a Reading, plant: &Plant, trends: &mut Trends) -> Row<'a> {
    let variable = &reading.variable;
    Row {
        reading: reading.to_json(),
        node: variable.route.to_string(),
        description: variable.description.as_deref(),
        kind: type_name(variable.kind()),
        scaled: variable.is_scaled(),
        writable: variable.writable == Some(true),
        min: variable.min,
        max: variable.max,
        polled: variable.poll.is_some(),
        read_has_effect: variable.read_has_effect,
        trend: trends.show(plant, variable, Instant::now()),
    }
}

/// The counts of the whole plant, and one page of its variables in the order of their nodes. One
/// that is not polled is neither good nor bad here.
pub fn view(
    plant: &Plant,
    selection: &Selection,
    trends: &Mutex<Trends>,
    problems: Vec<String>,
    api: bool,
) -> Result<Response, Refusal> {
    let fits = selection.filter(plant.catalog())?;
    let variables = plant.catalog().variables();
    let mut counts = BTreeMap::<_, Counts>::new();
    let mut matching = Vec::new();
    for (id, variable) in plant.variables() {
        let reading = plant.reading(id);
        let is_polled = reading.fault != Some(Fault::NotPolled);
        let counts = counts.entry(variable.route).or_default();
        counts.variables += 1;
        counts.bad += usize::from(is_polled && reading.fault.is_some());
        if (is_polled || selection.quality.is_none()) && fits(&reading) {
            matching.push((variable.route, id));
        }
    }
    matching.sort_by_key(|&(route, _)| route);
    let page = matching.iter().skip(selection.offset.unwrap_or(0));
    let page = page.take(selection.limit.unwrap_or(USUAL_ROWS).min(MOST_ROWS));
    let page: Vec<_> = page.map(|&(_, id)| plant.reading(id)).collect();
    let mut trends = trends.lock().unwrap_or_else(PoisonError::into_inner);
    let rows = page.iter().map(|reading| row(reading, plant, &mut trends)).collect();
    drop(trends);
    let types = NodeType::built_in().iter();
    let now = SystemTime::now().max(SystemTime::UNIX_EPOCH);
    Ok(Json(View {
        name: plant.name.as_deref(),
        time: humantime::format_rfc3339_millis(now).to_string(),
        api,
        problems,
        total: variables.len(),
        polled: variables.iter().filter(|variable| variable.poll.is_some()).count(),
        bad: counts.values().map(|counts| counts.bad).sum(),
        matching: matching.len(),
        trend_seconds: trends::STEP.as_secs(),
        types: types
            .map(|it| json!({ "name": it.name, "device_number": it.device_number }))
            .collect(),
        nodes: selection::nodes(plant)
            .into_iter()
            .map(|(route, node)| NodeRow {
                node,
                counts: counts.remove(&route).unwrap_or_default(),
            })
            .collect(),
        variables: rows,
    })
    .into_response())
}
