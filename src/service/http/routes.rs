//! Which path leads to which answer, and under whose rules.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use hyper::body::Incoming;
use hyper::{Method, Request, StatusCode, header};
use metrics_exporter_prometheus::PrometheusHandle;
use tokio::sync::watch;

use super::api::{self, Api};
use super::response::{JSON, Response, TEXT, render, render_in_pieces, whole, with_header};
use super::selection::query;
use super::trends::Trends;
use super::visit::Visit;
use super::{node, page, plant, variables};
use crate::plant::CurrentPlant;
use crate::plant::Refusal;
use crate::status::SharedStatistics;
use crate::status::snapshot::{Snapshot, VariableStatus};
use crate::variables::Reading;

/// Which table's socket a connection has come to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Door {
    Metrics,
    Api,
}

/// What all answers are made from.
pub struct Site {
    pub statistics: SharedStatistics,
    pub metrics: PrometheusHandle,
    pub plant: CurrentPlant,
    pub api: watch::Sender<Option<Arc<Api>>>,
    pub trends: Mutex<Trends>,
}

impl Site {
    /// The API, if it is served at this door.
    pub fn api_at(&self, door: Door) -> Option<Arc<Api>> {
        self.api.borrow().clone().filter(|api| door == Door::Api || api.shares_address)
    }

    pub async fn respond(
        self: Arc<Self>,
        door: Door,
        visit: &Visit,
        request: Request<Incoming>,
    ) -> Response {
        let api = self.api_at(door);
        if let Some(api) = &api
            && request.uri().path().starts_with("/api/")
        {
            return api::respond(api, self.api.subscribe(), visit, request).await;
        }
        let (head, _) = request.into_parts();
        let answer = if ![Method::GET, Method::HEAD].contains(&head.method) {
            Ok(whole(StatusCode::METHOD_NOT_ALLOWED, TEXT, "these pages are read-only\n"))
        } else if let Some((kind, content)) = page::file(head.uri.path()) {
            // The page has to be there before it can ask for a token.
            Ok(whole(StatusCode::OK, kind, content))
        } else {
            match (door, &api) {
                (Door::Metrics, _) => self.data(&head.uri, api.is_some()).await,
                (Door::Api, Some(api)) => match api.gate.admit(&head, visit.host) {
                    Ok(_) => self.data(&head.uri, true).await,
                    Err(refusal) => Err(refusal),
                },
                (Door::Api, None) => Ok(not_found()),
            }
        };
        with_header(answer.unwrap_or_else(Response::from), header::ALLOW, "GET, HEAD")
    }

    /// What tells of the gateway and the plant. None of it touches a bus.
    async fn data(self: Arc<Self>, uri: &hyper::Uri, has_api: bool) -> Result<Response, Refusal> {
        let plant = self.plant.get();
        Ok(match uri.path() {
            "/metrics" => {
                render_in_pieces("text/plain; version=0.0.4; charset=utf-8", move || {
                    [self.metrics.render()].into_iter().chain(variables::lines(plant))
                })
                .await
            }
            "/healthz" => match self.statistics.lock().health.problems() {
                problems if problems.is_empty() => whole(StatusCode::OK, TEXT, "ok\n"),
                problems => {
                    whole(StatusCode::SERVICE_UNAVAILABLE, TEXT, problems.join("\n") + "\n")
                }
            },
            "/status.json" => {
                let has_variables = uri.query() != Some("variables=none");
                let readings = plant.polled().take(if has_variables { usize::MAX } else { 0 });
                render_in_pieces(JSON, move || {
                    let status = self.statistics.lock().snapshot(Instant::now());
                    status_parts(&status, readings)
                })
                .await
            }
            "/plant.json" => {
                let selection = query(uri)?;
                render(move || {
                    let problems = self.statistics.lock().problems(Instant::now());
                    plant::view(&plant, &selection, &self.trends, problems, has_api)
                        .unwrap_or_else(Response::from)
                })
                .await
            }
            "/node.json" => node::view(&plant, &query(uri)?)?,
            _ => not_found(),
        })
    }
}

/// The text of a status whose list of variables is still empty, with the readings in that list.
fn status_parts<R: Iterator<Item = Reading>>(
    status: &Snapshot,
    readings: R,
) -> impl Iterator<Item = String> + use<R> {
    const LIST: &str = "\"variables\":[";
    let mut before = serde_json::to_string(status).unwrap_or_default();
    let after = before.split_off(before.rfind(LIST).map_or(0, |at| at + LIST.len()));
    let variables = readings.enumerate().map(|(index, reading)| {
        let text = serde_json::to_string(&VariableStatus::new(reading)).unwrap_or_default();
        if index == 0 { text } else { format!(",{text}") }
    });
    [before].into_iter().chain(variables).chain([after])
}

fn not_found() -> Response {
    whole(StatusCode::NOT_FOUND, TEXT, "try /, /metrics or /healthz\n")
}
