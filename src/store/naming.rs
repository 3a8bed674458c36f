//! From the record of a write to its entries in the journal, with names and values in their units.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use pnet_proto::wire::{Instruction, Request};
use serde_json::Value as Json;

use super::entry::{Entry, Kind};
use crate::base::text::shortened;
use crate::router::{ByName, Certainty, Client, Layout, NodePath, Origin, RoutingTable};
use crate::router::{Span, SpanIndex};
use crate::status::WriteRecord;
use crate::variables::{Readings, Variable};

/// Of a name or a value that a caller has made up.
const LONGEST_QUOTE: usize = 300;
/// Of the variables that one write by number touches.
const MOST_ENTRIES: usize = 64;

/// The variables under one configuration, by their names and by their places.
#[derive(Debug, Default)]
pub struct Naming {
    pub(super) readings: Arc<Readings>,
    /// Each node's layout, and where its variables lie, by their places in the catalog.
    nodes: HashMap<NodePath, (Layout, SpanIndex<usize>)>,
}

impl Naming {
    pub fn new(readings: Arc<Readings>, table: &RoutingTable) -> Self {
        let mut nodes = HashMap::<_, (Layout, Vec<_>)>::new();
        for (index, variable) in readings.catalog().variables().iter().enumerate() {
            let Variable { route, place, .. } = **variable;
            let (layout, spans) = nodes.entry(route).or_insert((table.layouts(&route)[0], vec![]));
            spans.push((layout.span(place.swno, place.offset, variable.size().max(1)), index));
        }
        let nodes = nodes.into_iter();
        let nodes =
            nodes.map(|(route, (layout, spans))| (route, (layout, spans.into_iter().collect())));
        Self { nodes: nodes.collect(), readings }
    }

    /// One for each variable that the write touches, and at least one.
    pub(super) fn entries(&self, record: &WriteRecord) -> Vec<Entry> {
        let detail = record.refusal.clone();
        if let Some(by_name) = &record.by_name {
            let failure = record.telegram.filter(|_| record.outcome != Certainty::Done);
            let detail = detail.or(failure.map(|(.., completion)| completion.in_words()));
            return vec![Entry { detail, ..self.by_name(record.origin, by_name, record.outcome) }];
        }
        let Some((node, body, _)) = record.telegram else { return Vec::new() };
        let Origin { listener, client } = record.origin;
        let entry = Entry {
            who: Some(match client {
                Client::Host(host) => format!("{listener}: {host}"),
                _ => client.to_string(),
            }),
            outcome: Some(record.outcome.name().into()),
            detail: Some(record.how()),
            may_be_cyclic: matches!(client, Client::Master(..)),
            ..Entry::new(Kind::Write)
        };
        let request = Request::parse(&body).ok().filter(|request| !request.absolute);
        let mut entries =
            request.map_or(Vec::new(), |request| self.touched(node, &request, &entry));
        if entries.is_empty() {
            let number = request.map_or(String::new(), |request| format!(" {}", request.number));
            entries.push(Entry { name: Some(format!("{node}{number}")), ..entry });
        }
        entries
    }

    /// The entry for a write by name.
    pub(super) fn by_name(&self, origin: Origin, write: &ByName, outcome: Certainty) -> Entry {
        let text = write.value.to_string();
        let entry = Entry {
            name: Some(shortened(write.name.to_string(), LONGEST_QUOTE)),
            who: Some(format!("{}: {}", origin.listener, write.who)),
            value: match text.len() > 2 * LONGEST_QUOTE {
                true => shortened(text, LONGEST_QUOTE).into(),
                false => write.value.clone(),
            },
            outcome: Some(outcome.name().into()),
            ..Entry::new(Kind::Write)
        };
        match self.readings.catalog().index_of(&write.name) {
            Some(index) => self.about(index, entry),
            None => entry,
        }
    }

    /// Adds a variable's name, its unit and its last reading.
    fn about(&self, index: usize, entry: Entry) -> Entry {
        let reading = self.readings.reading(index, Instant::now());
        let variable = &reading.variable;
        Entry {
            name: Some(variable.name.to_string()),
            unit: variable.unit.as_deref().map(Into::into),
            old_value: reading.last_good.as_ref().map(|last| variable.to_json(&last.data)).into(),
            ..entry
        }
    }

    fn touched(&self, node: NodePath, request: &Request<'_>, entry: &Entry) -> Vec<Entry> {
        let Some((layout, spans)) = self.nodes.get(&node) else { return Vec::new() };
        let written = layout.span(request.number, request.offset, request.data.len());
        let entries = spans.overlapping(written).filter_map(|&(own, index)| {
            let variable = &self.readings.catalog().variables()[index];
            let value = new_value(variable, own, request, written)?;
            Some(self.about(index, Entry { value, ..entry.clone() }))
        });
        entries.take(MOST_ENTRIES).collect()
    }
}

/// What a request makes of a variable that it overlaps. Null if that cannot be told, as for a part
/// of a number, and `None` for a bit that it leaves alone.
fn new_value(variable: &Variable, own: Span, request: &Request<'_>, written: Span) -> Option<Json> {
    let start = own.start.checked_sub(written.start);
    let bytes = start.and_then(|start| request.data.get(start as usize..));
    let bytes = bytes
        .map(|bytes| bytes.get(..variable.size()).filter(|it| !it.is_empty()).unwrap_or(bytes));
    let Some(data) = bytes.and_then(|bytes| variable.decode(bytes).ok()) else {
        return Some(Json::Null);
    };
    let value = variable.to_json(&data);
    match (request.instruction, value.as_bool()) {
        (Instruction::Store, _)
        | (Instruction::Or, Some(true))
        | (Instruction::And, Some(false)) => Some(value),
        (Instruction::Or | Instruction::And, Some(_)) => None,
        _ => Some(Json::Null),
    }
}
