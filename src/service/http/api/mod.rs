//! The API under `/api/v1`: its routes, and their description. See `docs/api.md`.

mod calls;
mod definition;
mod events;
mod listing;
mod past;
mod registers;
mod trends;
mod watch;

use std::sync::Arc;

use axum::http::{Method, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use axum::{Json, Router};
use tower_http::compression::CompressionLayer;
use tower_http::compression::predicate::SizeAbove;
use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::site::Site;
use crate::plant::{Code, Refusal, WriteResult};

pub const BASE: &str = "/api/v1";

type Described = OpenApiRouter<Arc<Site>>;

/// What the page needs to show the plant. `[metrics]` serves these too.
fn looking() -> Described {
    // Elsewhere no stream of events is compressed. This one repeats itself every second.
    let gzip = CompressionLayer::new().compress_when(SizeAbove::default());
    Described::new()
        .routes(routes!(watch::open))
        .route_layer(gzip)
        .routes(routes!(listing::definitions))
        .routes(routes!(registers::list))
        .routes(routes!(trends::list))
        .routes(routes!(listing::variables))
        .routes(routes!(listing::nodes))
        .routes(routes!(events::open))
        .routes(routes!(past::history))
}

/// What only `[api]` serves.
fn acting() -> Described {
    Described::new()
        .routes(routes!(calls::read))
        .routes(routes!(calls::identify))
        .routes(routes!(calls::preview))
        .routes(routes!(calls::write))
        .routes(routes!(past::journal))
        .routes(routes!(listing::token))
        .routes(routes!(description))
}

pub fn whole() -> Router<Arc<Site>> {
    Router::from(looking().merge(acting())).method_not_allowed_fallback(wrong_method)
}

pub fn read_only() -> Router<Arc<Site>> {
    let elsewhere = any(async |uri: Uri| {
        let sentence = "[metrics] only shows the plant; use the address of [api]";
        refuse(uri.path(), Code::UnknownRoute.because(sentence))
    });
    let router = Router::from(looking()).method_not_allowed_fallback(wrong_method);
    paths(acting()).iter().fold(router, |router, path| router.route(path, elsewhere.clone()))
}

fn paths(routes: Described) -> Vec<String> {
    routes.into_openapi().paths.paths.into_keys().collect()
}

/// Every answer to a write has an `outcome`. `path` may have [`BASE`] before it or not.
pub fn refuse(path: &str, refusal: Refusal) -> Response {
    match path.strip_prefix(BASE).unwrap_or(path) {
        "/write" => WriteResult::from(refusal).into_response(),
        _ => refusal.into_response(),
    }
}

async fn wrong_method(method: Method, uri: Uri) -> Response {
    let sentence = format!("this route takes no {method}; the header `Allow` says what it takes");
    refuse(uri.path(), Code::WrongMethod.because(sentence))
}

pub fn unknown_route() -> Refusal {
    let known = paths(looking().merge(acting())).join(", ");
    Code::UnknownRoute.because(format!("there is no such route; under {BASE} are {known}"))
}

// The server's address is relative to the description's, so it holds under a proxy's path too.
#[derive(OpenApi)]
#[openapi(
    info(title = "pnet-gateway", version = "1", description = include_str!("description.md")),
    servers((url = "../v1")),
    security((), ("token" = [])),
)]
struct Description;

/// Get this description
///
/// It is made from the gateway's own code, so it fits the release that serves it.
#[utoipa::path(get, path = "/openapi.json", responses(
    (status = 200, description = "OpenAPI 3.1", body = Object),
    (status = "default", description = "A refusal", body = Refusal),
))]
async fn description() -> Json<utoipa::openapi::OpenApi> {
    let routes = Described::with_openapi(Description::openapi()).merge(looking()).merge(acting());
    let mut description = routes.into_openapi();
    description.info.license = None;
    let token = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    description.components.get_or_insert_default().add_security_scheme("token", token);
    Json(description)
}
