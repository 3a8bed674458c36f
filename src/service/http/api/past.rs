//! `GET /history` and `/journal`, which tell what the store has.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{RawQuery, State};
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use futures_util::{StreamExt, stream};
use serde::{Deserialize, Deserializer, Serialize};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use utoipa::{IntoParams, ToSchema};

use crate::plant::{Code, Refusal};
use crate::service::http::extract::{Admitted, Query};
use crate::service::http::site::Site;
use crate::store::{Buckets, HistoryPage, JournalPage, JournalQuestion, Kind, MOST_POINTS};
use crate::store::{Export, Moment, Period, Store, StoreError};

const MOST_READINGS: usize = 10_000;
const MOST_ENTRIES: usize = 1000;
/// For the newest readings to be saved, so that the answer has them.
const FLUSH_TIME: Duration = Duration::from_secs(1);
/// Each holds a piece of its sheet in memory.
const MOST_EXPORTS: usize = 8;
static EXPORTS: Semaphore = Semaphore::const_new(MOST_EXPORTS);

#[derive(Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Format {
    #[default]
    Json,
    Csv,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct HistoryQuery {
    /// RFC 3339, Unix seconds, how long ago (`8h`), or a `next`. An hour before `to` unless told.
    #[serde(default, deserialize_with = "moment")]
    #[param(value_type = Option<String>)]
    from: Option<Moment>,
    /// The same. What has this time is left out. Now, unless told.
    #[serde(default, deserialize_with = "moment")]
    #[param(value_type = Option<String>)]
    to: Option<Moment>,
    /// Gives so many buckets, from 1 to 10,000, in place of the readings.
    points: Option<usize>,
    /// The most readings on a page of JSON: 10,000, or fewer if told.
    limit: Option<usize>,
    /// `json`, or `csv` for a sheet of any length, which goes to at most 8 callers at once.
    #[param(inline)]
    format: Option<Format>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct JournalQuery {
    /// Only what concerns this variable or node.
    name: Option<String>,
    /// Only entries of this kind.
    #[param(inline)]
    kind: Option<Kind>,
    /// RFC 3339, Unix seconds, or how long ago (`8h`).
    #[serde(default, deserialize_with = "moment")]
    #[param(value_type = Option<String>)]
    from: Option<Moment>,
    /// The same, or a `next`. What has this time is left out.
    #[serde(default, deserialize_with = "moment")]
    #[param(value_type = Option<String>)]
    to: Option<Moment>,
    /// The most entries on a page of JSON: 1,000, or fewer if told.
    limit: Option<usize>,
    /// `json`, or `csv` for a sheet of any length, which goes to at most 8 callers at once.
    #[param(inline)]
    format: Option<Format>,
}

/// Readings, or with `points`, buckets.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum HistoryAnswer {
    Readings(HistoryPage),
    Buckets(Buckets),
}

fn moment<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Moment>, D::Error> {
    String::deserialize(input)?.parse().map(Some).map_err(serde::de::Error::custom)
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        Code::StoreFailed.because(format!("the store cannot be read: {error}"))
    }
}

async fn make_ready(store: &Store, period: Period) -> Result<(), Refusal> {
    period.check().map_err(|why| Code::BadRequest.because(why))?;
    if period.is_recent() {
        let _ = timeout(FLUSH_TIME, store.flush()).await;
    }
    Ok(())
}

/// Get a variable's history
///
/// Each change, or with `points` the least, the mean and the greatest in each bucket. Buckets of an
/// hour or more, in a period of over a week, are made from a summary of each hour.
#[utoipa::path(get, path = "/history",
    params(("name" = Option<Vec<String>>, Query, description = "One variable. For CSV any number, and none means all"), HistoryQuery),
    responses(
        (status = 200, description = "One page, or a whole sheet", content(
            (HistoryAnswer = "application/json"), (String = "text/csv"),
        )),
        (status = "default", description = "A refusal", body = Refusal),
    ),
)]
pub async fn history(
    State(site): State<Arc<Site>>,
    Extension(admitted): Extension<Admitted>,
    RawQuery(query): RawQuery,
) -> Result<Response, Refusal> {
    let query = query.unwrap_or_default();
    // `name` may come several times, which no derived reader takes.
    let (names, rest): (Vec<_>, Vec<_>) =
        form_urlencoded::parse(query.as_bytes()).partition(|(key, _)| key == "name");
    let names: Vec<String> = names.into_iter().map(|(_, name)| name.into()).collect();
    let rest = form_urlencoded::Serializer::new(String::new()).extend_pairs(rest).finish();
    let Query(HistoryQuery { from, to, points, limit, format }) = Query::parse(&rest)?;
    let period = Period { from, to };
    let is_csv = format == Some(Format::Csv);
    if points.is_some_and(|points| !(1..=MOST_POINTS).contains(&points)) {
        return Err(Code::BadRequest.because(format!("`points` must be from 1 to {MOST_POINTS}")));
    } else if !is_csv && names.len() != 1 {
        return Err(Code::BadRequest.because("give one `name`, or `format=csv` for any number"));
    } else if points.is_some() && names.is_empty() {
        return Err(Code::BadRequest.because("`points` needs a `name`"));
    }
    make_ready(&site.store, period).await?;
    let plant = admitted.plant();
    let names = site.store.read(move |reader| reader.resolve(&names, plant.catalog())).await?;
    let names = names.map_err(|why| Code::UnknownName.because(why))?;
    if is_csv {
        let export = Export::history(names, period, points);
        return sheet(&site.store, &admitted, export, "history").await;
    }
    let answer = site.store.read(move |reader| {
        let most = limit.unwrap_or(MOST_READINGS).clamp(1, MOST_READINGS);
        let answer = match points {
            Some(points) => {
                HistoryAnswer::Buckets(reader.buckets(&names, period, points)?.remove(0))
            }
            None => HistoryAnswer::Readings(reader.history(&names, period, most)?),
        };
        Ok(Json(answer).into_response())
    });
    Ok(answer.await?)
}

/// Get the journal
///
/// Writes, alarms, nodes that came and went, reloads, starts and stops. `pnet-gateway journal
/// --help` says what each kind of entry holds, and which are folded into one.
#[utoipa::path(get, path = "/journal", params(JournalQuery), responses(
    (status = 200, description = "One page, or a whole sheet", content(
        (JournalPage = "application/json"), (String = "text/csv"),
    )),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub async fn journal(
    State(site): State<Arc<Site>>,
    Extension(admitted): Extension<Admitted>,
    Query(JournalQuery { name, kind, from, to, limit, format }): Query<JournalQuery>,
) -> Result<Response, Refusal> {
    let question =
        JournalQuestion::new(name, kind, Period { from, to }, admitted.plant().catalog());
    make_ready(&site.store, question.period).await?;
    if format == Some(Format::Csv) {
        return sheet(&site.store, &admitted, Export::journal(question), "journal").await;
    }
    let most = limit.unwrap_or(MOST_ENTRIES).clamp(1, MOST_ENTRIES);
    let page = site.store.read(move |it| Ok(Json(it.journal(&question, most)?).into_response()));
    Ok(page.await?)
}

/// It is read only as fast as its client takes it. If that fails, the connection breaks, so that
/// nobody takes a part for the whole.
async fn sheet(
    store: &Store,
    admitted: &Admitted,
    export: Export,
    name: &str,
) -> Result<Response, Refusal> {
    let busy = |_| Code::Busy.because(format!("{MOST_EXPORTS} sheets are being sent; try again"));
    let permit = EXPORTS.try_acquire().map_err(busy)?;
    admitted.visit.stay_for_stream()?;
    let next_piece = async |(store, mut export, permit): (Store, Export, _)| {
        let reading = store.read(move |reader| Ok((export.next_piece(reader)?, export)));
        let (piece, export) = reading.await?;
        Ok::<_, StoreError>(piece.map(|piece| (piece, (store, export, permit))))
    };
    // So a failure at once still gets its status.
    let Some((first, state)) = next_piece((store.clone(), export, permit)).await? else {
        return Ok(().into_response());
    };
    let pieces = stream::iter([Ok(first)]).chain(stream::try_unfold(state, next_piece));
    let headers = [
        (CONTENT_TYPE, "text/csv; charset=utf-8".into()),
        (CONTENT_DISPOSITION, format!("attachment; filename=\"{name}.csv\"")),
    ];
    Ok((headers, Body::from_stream(pieces)).into_response())
}
