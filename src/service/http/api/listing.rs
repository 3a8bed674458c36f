//! `GET /variables`, `/nodes` and `/token`, which tell what the gateway already knows.

use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use crate::plant::{Plant, Refusal};
use crate::service::http::extract::{Admitted, Query};
use crate::service::http::response::render;
use crate::service::http::selection::{self, NodeJson, Selection};
use crate::variables::{Reading, ReadingJson};

const USUAL_LIMIT: usize = 1000;
const HIGHEST_LIMIT: usize = 10_000;

/// One page of readings.
#[derive(Serialize, ToSchema)]
struct Variables<'a> {
    variables: Vec<ReadingJson<'a>>,
    /// How many variables fit the filters, on all pages.
    total: usize,
    /// The `offset` of the next page. Null on the last.
    next: Option<usize>,
}

/// List the latest readings
///
/// In the order of the configuration. No bus is touched.
#[utoipa::path(get, path = "/variables", params(Selection), responses(
    (status = 200, description = "One page", body = Variables),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub async fn variables(
    Extension(admitted): Extension<Admitted>,
    Query(selection): Query<Selection>,
) -> Response {
    render(move || page_of(&admitted.plant(), &selection)).await
}

fn page_of(plant: &Plant, selection: &Selection) -> Result<Response, Refusal> {
    let first = selection.offset.unwrap_or(0);
    let end = first.saturating_add(selection.limit.unwrap_or(USUAL_LIMIT).min(HIGHEST_LIMIT));
    let all = plant.variables().map(|(id, _)| plant.reading(id));
    let (mut page, mut total) = (Vec::new(), 0);
    for reading in all.filter(selection.filter(plant.catalog())?) {
        page.extend((first..end).contains(&total).then_some(reading));
        total += 1;
    }
    let variables = page.iter().map(Reading::to_json).collect();
    Ok(Json(Variables { variables, total, next: (end < total).then_some(end) }).into_response())
}

#[derive(Serialize, ToSchema)]
struct Nodes<'a> {
    nodes: Vec<NodeJson<'a>>,
}

/// List the nodes
///
/// Each that has a name or a variable, in the order of their routes. No bus is touched.
#[utoipa::path(get, path = "/nodes", responses(
    (status = 200, description = "The nodes", body = Nodes),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub async fn nodes(Extension(admitted): Extension<Admitted>) -> Response {
    render(move || {
        let plant = admitted.plant();
        Json(Nodes { nodes: selection::nodes(&plant).into_values().collect() }).into_response()
    })
    .await
}

/// Whom the gateway takes the caller for.
#[derive(Serialize, ToSchema)]
struct Identity<'a> {
    /// The name of its token. Null if it has sent none.
    name: Option<&'a str>,
    /// Whether it may write at least some variables.
    write: bool,
}

/// Try a token
#[utoipa::path(get, path = "/token", responses(
    (status = 200, description = "The caller is let in", body = Identity),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub async fn token(Extension(admitted): Extension<Admitted>) -> Response {
    let token = admitted.token();
    let write = token.is_some_and(|token| token.write.is_some());
    Json(Identity { name: token.map(|token| &*token.name), write }).into_response()
}
