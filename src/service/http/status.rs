//! `/healthz` and `/status.json`.

use std::sync::Arc;
use std::time::Instant;

use axum::Extension;
use axum::extract::State;
use axum::http::{StatusCode, Uri};
use axum::response::Response;
use serde::{Serialize, Serializer};

use super::extract::Admitted;
use super::response::{JSON, render_in_pieces};
use super::site::Site;
use crate::plant::Plant;
use crate::status::snapshot::{Snapshot, VariableStatus};

pub async fn health(State(site): State<Arc<Site>>) -> (StatusCode, String) {
    match site.statistics.lock().health.problems() {
        problems if problems.is_empty() => (StatusCode::OK, "ok\n".into()),
        problems => (StatusCode::SERVICE_UNAVAILABLE, problems.join("\n") + "\n"),
    }
}

#[derive(Serialize)]
struct Status {
    #[serde(flatten)]
    gateway: Snapshot,
    #[serde(serialize_with = "polled_variables")]
    variables: Option<Arc<Plant>>,
}

/// Each is looked at as it is written, so the list is never in memory.
fn polled_variables<S: Serializer>(plant: &Option<Arc<Plant>>, to: S) -> Result<S::Ok, S::Error> {
    to.collect_seq(plant.iter().flat_map(|plant| plant.polled()).map(VariableStatus::new))
}

pub async fn whole(
    State(site): State<Arc<Site>>,
    Extension(admitted): Extension<Admitted>,
    uri: Uri,
) -> Response {
    let variables = (uri.query() != Some("variables=none")).then(|| admitted.plant());
    render_in_pieces(JSON, move |output| {
        let gateway = site.statistics.lock().snapshot(Instant::now());
        Ok(serde_json::to_writer(output, &Status { gateway, variables })?)
    })
    .await
}
