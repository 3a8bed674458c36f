//! `GET /trends`: the last minutes of a whole page of variables, for a small line beside each.

use std::sync::Arc;

use axum::extract::State;
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use super::watch::{CENSUS_HOLDS_AT_FIRST, HIGHEST_LIMIT};
use crate::plant::Refusal;
use crate::service::http::extract::{Admitted, Query};
use crate::service::http::response::in_background;
use crate::service::http::selection::Selection;
use crate::service::http::site::Site;
use crate::store::{Buckets, Moment, Period};

const POINTS: usize = 100;
const STEP_MILLIS: i64 = 3000;

/// The last five minutes of one page of variables.
#[derive(Serialize, ToSchema)]
pub struct Trends {
    /// One for each variable that has a history.
    trends: Vec<Trend>,
}

/// The last five minutes of one variable.
#[derive(Serialize, ToSchema)]
struct Trend {
    /// The variable's name.
    name: String,
    /// The variable's unit, or null.
    unit: Option<String>,
    /// The means of a hundred times 3 s, up to now. Null where there was no good number.
    points: Vec<Option<f32>>,
}

impl From<Buckets> for Trend {
    fn from(Buckets { name, unit, buckets, .. }: Buckets) -> Self {
        let mut points = vec![None; POINTS];
        for bucket in buckets.iter().filter(|bucket| bucket.index < POINTS) {
            points[bucket.index] = Some(bucket.mean as f32);
        }
        Self { name, unit, points }
    }
}

/// Get the last five minutes of one page of variables
///
/// Those without a history are left out. `limit` is at most 500.
#[utoipa::path(get, path = "/trends", operation_id = "trends", params(Selection), responses(
    (status = 200, description = "One page", body = Trends),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub async fn list(
    State(site): State<Arc<Site>>,
    Extension(admitted): Extension<Admitted>,
    Query(selection): Query<Selection>,
) -> Result<Json<Trends>, Refusal> {
    let overview = admitted.rules.overview.clone();
    let naming = in_background(move || {
        let page = selection.select(
            &overview,
            || overview.census(CENSUS_HOLDS_AT_FIRST),
            HIGHEST_LIMIT,
        )?;
        let variables = page.ids.into_iter().map(|id| overview.plant.variable(id));
        Ok::<_, Refusal>(
            variables.filter(|it| it.has_history()).map(|it| it.name.to_string()).collect(),
        )
    });
    let names: Vec<_> = naming.await??;
    let period = Period { from: Some(Moment::Ago(STEP_MILLIS * POINTS as i64)), to: None };
    let all = site.store.read(move |reader| reader.buckets(&names, period, POINTS)).await?;
    Ok(Json(Trends { trends: all.into_iter().map(Trend::from).collect() }))
}
