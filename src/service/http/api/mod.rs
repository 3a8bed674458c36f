//! The API under `/api/v1`: its routes, and their description. See `docs/api.md`.

mod calls;
mod events;
mod gate;
mod guesses;
mod listing;
mod settings;
mod state;

use std::sync::Arc;

use hyper::body::Incoming;
use hyper::http::request::Parts;
use hyper::{Method, Request, header};
use tokio::sync::watch;
use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};

use super::response::{self, Response, render, with_header};
use super::selection::query;
use super::visit::Visit;
use crate::base::meters;
use crate::plant::WriteResult;
use crate::plant::{Code, Refusal};
pub use settings::{ApiSettings, NewToken};
pub use state::{Api, ApiSetup};

const BASE: &str = "/api/v1";
const PATHS: [&str; 8] =
    ["/variables", "/nodes", "/events", "/read", "/identify", "/write", "/token", "/openapi.json"];

#[derive(OpenApi)]
#[openapi(
    info(title = "pnet-gateway", version = "1", description = "The values of a P-NET plant, by name."),
    servers((url = "/api/v1")),
    security((), ("token" = [])),
    paths(
        listing::variables, listing::nodes, events::open, calls::read, calls::identify, calls::write, listing::token,
        description,
    ),
)]
struct Description;

/// Get this description
#[utoipa::path(get, path = "/openapi.json", responses(
    (status = 200, description = "OpenAPI 3.1", body = Object),
    (status = "default", description = "A refusal", body = Refusal),
))]
fn description() -> Response {
    let mut description = Description::openapi();
    description.info.license = None;
    let token = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    description.components.get_or_insert_default().add_security_scheme("token", token);
    response::json(&description)
}

/// `rules` has the API that is in force, which a reload may replace while a request lasts.
pub async fn respond(
    api: &Api,
    rules: watch::Receiver<Option<Arc<Api>>>,
    visit: &Visit,
    request: Request<Incoming>,
) -> Response {
    let (head, body) = request.into_parts();
    let path = head.uri.path().strip_prefix(BASE).unwrap_or_default();
    let answer = match route(api, rules, visit, path, &head, body).await {
        Ok(answer) => answer,
        Err(refusal) if path == "/write" => written(&refusal.into()),
        Err(refusal) => refusal.into(),
    };
    meters::api_requests(answer.status().as_u16()).increment(1);
    with_header(answer, header::ALLOW, method_of(path).as_str())
}

fn method_of(path: &str) -> &'static Method {
    if ["/read", "/identify", "/write"].contains(&path) { &Method::POST } else { &Method::GET }
}

fn written(result: &WriteResult) -> Response {
    result.code.map_or_else(|| response::json(result), |code| response::failure(code, result))
}

async fn route(
    api: &Api,
    rules: watch::Receiver<Option<Arc<Api>>>,
    visit: &Visit,
    path: &str,
    head: &Parts,
    body: Incoming,
) -> Result<Response, Refusal> {
    let (credentials, token) = api.gate.admit(head, visit.host)?;
    let method = if head.method == Method::HEAD { &Method::GET } else { &head.method };
    let wanted = method_of(path);
    if method != wanted && PATHS.contains(&path) {
        return Err(Code::WrongMethod.because(format!("{BASE}{path} takes only {wanted}")));
    }
    let plant = api.plant();
    Ok(match path {
        "/variables" => {
            let selection = query(&head.uri)?;
            render(move || listing::variables(&plant, &selection).unwrap_or_else(Response::from))
                .await
        }
        "/nodes" => render(move || listing::nodes(&plant)).await,
        "/token" => listing::token(token),
        "/openapi.json" => description(),
        "/events" => events::open(api, rules, visit, credentials)?,
        "/read" => calls::read(api, visit, token, head, body).await?,
        "/identify" => calls::identify(api, visit, head, body).await?,
        "/write" => written(&calls::write(api, rules, visit, &credentials, (head, body)).await?),
        _ => {
            let sentence = format!("there is no such route; under {BASE} are {}", PATHS.join(", "));
            return Err(Code::UnknownRoute.because(sentence));
        }
    })
}
