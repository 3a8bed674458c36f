//! `GET /watch`: what one screen shows of the plant, and each second what is new in that.
//!
//! Unlike `/events` it only looks at the readings. So its cost does not grow with the plant's
//! changes, no `deadband` hides one, and a list of bad values gains and loses its members.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use axum::Extension;
use axum::extract::State;
use axum::response::IntoResponse;
use axum::response::sse::Event;
use futures_util::{StreamExt, stream};
use serde::Serialize;
use serde_json::Value as Json;
use tokio::time::sleep;
use utoipa::ToSchema;

use super::definition::Definition;
use super::events::Reader;
use crate::plant::Refusal;
use crate::service::http::extract::{Admitted, Query};
use crate::service::http::overview::{NamedAlarm, NodeJson};
use crate::service::http::response::{event_stream, in_background};
use crate::service::http::rules::Rules;
use crate::service::http::selection::Selection;
use crate::service::http::site::Site;
use crate::store::SIMULATED_UNTIL;
use crate::variables::{Reading, ReadingJson, Reason, Variable};

const BETWEEN_LOOKS: Duration = Duration::from_secs(1);
/// Watchers share their counts for so long.
const CENSUS_HOLDS_FOR: Duration = Duration::from_millis(500);
/// Each key of a search opens a new stream, which starts from the counts of the one before.
pub const CENSUS_HOLDS_AT_FIRST: Duration = Duration::from_millis(1500);
pub const HIGHEST_LIMIT: usize = 500;
/// With a longer `poll`, a reading is sent again for its time alone, so that its age can be shown.
const LONGEST_QUICK_POLL: Duration = Duration::from_secs(5);

/// The gateway and its whole plant, in short.
#[derive(PartialEq, Serialize, ToSchema)]
struct Summary {
    /// The `name` under `[gateway]`, or null.
    name: Option<String>,
    /// Whether this address serves the whole API, or only shows the plant.
    api: bool,
    /// A sentence for each thing that is wrong.
    problems: Vec<String>,
    /// How many variables there are.
    variables: usize,
    /// How many of them are polled.
    polled: usize,
    /// How many of the polled variables are bad.
    bad: usize,
    /// How many are bad for each reason.
    #[schema(value_type = BTreeMap<String, usize>)]
    reasons: BTreeMap<Reason, usize>,
    /// How many have an alarm.
    alarms: usize,
    /// The first few of those.
    first_alarms: Vec<NamedAlarm>,
    /// How many variables fit the filters, on all pages.
    matching: usize,
    /// In the demo: the end of the history that it has made up, in RFC 3339.
    simulated_until: Option<String>,
}

/// The data of an event. What has not changed since the last is left out.
#[derive(Serialize, ToSchema)]
pub struct News<'a> {
    /// By the gateway's clock, in RFC 3339.
    time: String,
    /// The plant's counts and problems.
    #[serde(skip_serializing_if = "Option::is_none")]
    summary: Option<&'a Summary>,
    /// All variables of the page. Each reading comes with them.
    #[serde(skip_serializing_if = "Option::is_none")]
    definitions: Option<Vec<Definition>>,
    /// The nodes that those are in.
    #[serde(skip_serializing_if = "Option::is_none")]
    nodes: Option<&'a Vec<NodeJson>>,
    /// The page's readings that are new.
    readings: Vec<ReadingJson<'a>>,
}

/// All that one look has found.
struct Sight {
    summary: Summary,
    nodes: Vec<NodeJson>,
    readings: Vec<Reading>,
    /// What would make each reading news.
    gists: Vec<Json>,
    /// Tells one plant from the next, without keeping it.
    rules: std::sync::Weak<Rules>,
}

struct Watcher {
    site: Arc<Site>,
    selection: Selection,
    last: Option<Sight>,
}

/// Watch one page of the plant
///
/// Server-sent events, one a second, whose data is `News`. `limit` is at most 500.
#[utoipa::path(get, path = "/watch", operation_id = "watch", params(Selection), responses(
    (status = 200, description = "The stream", content_type = "text/event-stream", body = News),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub async fn open(
    State(site): State<Arc<Site>>,
    Extension(admitted): Extension<Admitted>,
    Query(selection): Query<Selection>,
) -> Result<impl IntoResponse, Refusal> {
    let reader = Reader::new(&admitted)?;
    let (first, watcher) = Watcher { site, selection, last: None }.look(admitted.rules).await?;
    let later = stream::unfold((reader, watcher), async |(mut reader, watcher)| {
        sleep(BETWEEN_LOOKS).await;
        let (event, watcher) = watcher.look(reader.rules().await?).await.ok()?;
        Some((event, (reader, watcher)))
    });
    Ok(event_stream(stream::iter([first]).chain(later)))
}

impl Watcher {
    async fn look(mut self, rules: Arc<Rules>) -> Result<(Event, Self), Refusal> {
        in_background(move || {
            let sight = self.sight(&rules)?;
            let news = sight.news_since(self.last.as_ref(), &rules);
            let event = Event::default().json_data(news).unwrap_or_default();
            self.last = Some(sight);
            Ok((event, self))
        })
        .await?
    }

    fn sight(&self, rules: &Arc<Rules>) -> Result<Sight, Refusal> {
        let Rules { plant, overview, .. } = &**rules;
        let is_first = self.last.is_none();
        if !is_first {
            overview.prepare_for_search();
        }
        let census =
            overview.census(if is_first { CENSUS_HOLDS_AT_FIRST } else { CENSUS_HOLDS_FOR });
        let selected = self.selection.select(overview, || census.clone(), HIGHEST_LIMIT)?;
        let readings: Vec<_> = selected.ids.iter().map(|&id| plant.reading(id)).collect();
        let routes: BTreeSet<_> = readings.iter().map(|reading| reading.variable.route).collect();
        let summary = Summary {
            name: plant.name.clone(),
            api: rules.has_api(),
            problems: self.site.statistics.lock().problems(Instant::now()),
            variables: plant.variables().len(),
            polled: census.polled,
            bad: census.troubles.bad,
            reasons: census.reasons.clone(),
            alarms: census.troubles.alarms,
            first_alarms: census.first_alarms.clone(),
            matching: selected.total,
            simulated_until: self.site.store.note(SIMULATED_UNTIL),
        };
        Ok(Sight {
            summary,
            nodes: routes.iter().map(|route| overview.node(route, &census)).collect(),
            gists: readings.iter().map(gist).collect(),
            readings,
            rules: Arc::downgrade(rules),
        })
    }
}

fn gist(reading: &Reading) -> Json {
    let mut json = serde_json::to_value(reading).unwrap_or_default();
    if reading.variable.poll.is_some_and(|poll| poll <= LONGEST_QUICK_POLL) {
        json["time"].take();
    }
    json
}

impl Sight {
    fn variables(&self) -> impl Iterator<Item = &Arc<Variable>> {
        self.readings.iter().map(|reading| &reading.variable)
    }

    fn news_since(&self, last: Option<&Self>, Rules { plant, .. }: &Rules) -> News<'_> {
        let of_same_page = last.filter(|last| {
            last.rules.ptr_eq(&self.rules)
                && last.variables().map(Arc::as_ptr).eq(self.variables().map(Arc::as_ptr))
        });
        let definitions = || self.variables().map(|it| Definition::of(it, plant)).collect();
        let is_new = |at: &usize| of_same_page.is_none_or(|it| it.gists[*at] != self.gists[*at]);
        let new = (0..self.readings.len()).filter(is_new);
        // The formatter takes no time before 1970.
        let now = SystemTime::now().max(SystemTime::UNIX_EPOCH);
        News {
            time: humantime::format_rfc3339_millis(now).to_string(),
            summary: Some(&self.summary).filter(|it| last.is_none_or(|last| last.summary != **it)),
            definitions: of_same_page.is_none().then(definitions),
            nodes: Some(&self.nodes).filter(|it| last.is_none_or(|last| last.nodes != **it)),
            readings: new.map(|at| self.readings[at].to_json()).collect(),
        }
    }
}
