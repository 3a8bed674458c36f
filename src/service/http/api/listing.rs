//! `GET /variables`, `/definitions`, `/nodes` and `/token`, which tell what the gateway already knows.

use std::time::Duration;

use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use super::definition::Definition;
use crate::plant::Refusal;
use crate::service::http::extract::{Admitted, Query};
use crate::service::http::overview::{NodeJson, Overview};
use crate::service::http::response::render;
use crate::service::http::selection::{Selected, Selection};
use crate::variables::{Reading, ReadingJson};

const HIGHEST_LIMIT: usize = 10_000;

/// One page of readings.
#[derive(Serialize, ToSchema)]
struct Variables<'a> {
    /// The latest reading of each variable on this page.
    variables: Vec<ReadingJson<'a>>,
    /// How many variables fit the filters, on all pages.
    total: usize,
    /// The `offset` of the next page. Null on the last.
    next: Option<usize>,
}

/// List the latest readings
///
/// No bus is touched.
#[utoipa::path(get, path = "/variables", params(Selection), responses(
    (status = 200, description = "One page", body = Variables),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub async fn variables(
    Extension(admitted): Extension<Admitted>,
    Query(selection): Query<Selection>,
) -> Response {
    render(move || {
        let Selected { ids, total, next } = select(&admitted.rules.overview, &selection)?;
        let readings: Vec<_> = ids.into_iter().map(|id| admitted.rules.plant.reading(id)).collect();
        let variables = readings.iter().map(Reading::to_json).collect();
        Ok::<_, Refusal>(Json(Variables { variables, total, next }).into_response())
    })
    .await
}

fn select(overview: &Overview, selection: &Selection) -> Result<Selected, Refusal> {
    selection.select(overview, || overview.census(Duration::ZERO), HIGHEST_LIMIT)
}

/// One page of definitions.
#[derive(Serialize, ToSchema)]
struct Definitions {
    /// The keys of each variable on this page.
    definitions: Vec<Definition>,
    /// How many variables fit the filters, on all pages.
    total: usize,
    /// The `offset` of the next page. Null on the last.
    next: Option<usize>,
}

/// List what the configuration says of the variables
///
/// Each variable's node, type, limits and other keys. No bus is touched.
#[utoipa::path(get, path = "/definitions", params(Selection), responses(
    (status = 200, description = "One page", body = Definitions),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub async fn definitions(
    Extension(admitted): Extension<Admitted>,
    Query(selection): Query<Selection>,
) -> Response {
    render(move || {
        let Selected { ids, total, next } = select(&admitted.rules.overview, &selection)?;
        let plant = admitted.plant();
        let definitions = ids.into_iter().map(|id| Definition::of(plant.variable(id), &plant));
        Ok::<_, Refusal>(Json(Definitions { definitions: definitions.collect(), total, next }))
    })
    .await
}

/// All nodes that have a name or a variable.
#[derive(Serialize, ToSchema)]
struct Nodes {
    /// In the order of their routes.
    nodes: Vec<NodeJson>,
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
        let overview = &admitted.rules.overview;
        let census = overview.census(Duration::ZERO);
        let nodes = overview.by_node().keys().map(|route| overview.node(route, &census));
        Json(Nodes { nodes: nodes.collect() })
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
///
/// It gives the name of the caller's token, and whether that may write.
#[utoipa::path(get, path = "/token", responses(
    (status = 200, description = "The caller is let in", body = Identity),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub async fn token(Extension(admitted): Extension<Admitted>) -> Response {
    let token = admitted.token();
    let write = token.is_some_and(|token| token.write.is_some());
    Json(Identity { name: token.map(|token| &*token.name), write }).into_response()
}
