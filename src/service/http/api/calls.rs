//! `POST /read`, `/identify` and `/write`: the requests that reach a bus.

use std::time::Duration;

use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::{Body, Incoming};
use hyper::header::CONTENT_TYPE;
use hyper::http::request::Parts;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio::sync::watch;
use tokio::time::timeout;
use utoipa::ToSchema;

use super::gate::Credentials;
use super::settings::Token;
use super::state::{Api, MOST_CALLS};
use crate::nodes::Finding;
use crate::plant::{Caller, Command, LONGEST_ID, WriteResult};
use crate::plant::{Code, Refusal};
use crate::service::http::node;
use crate::service::http::response::{self, JSON, Response};
use crate::service::http::visit::Visit;
use crate::variables::{Catalog, Named, NodePath, ReadingJson};

const MAX_BODY_BYTES: usize = 16 << 10;
const BODY_TIME: Duration = Duration::from_secs(3);
/// Programs on Windows may put this before their text.
const BYTE_ORDER_MARK: &[u8] = "\u{FEFF}".as_bytes();

/// A page of another site cannot send this type without asking first, and is never told yes.
async fn json_body<T: DeserializeOwned>(head: &Parts, body: Incoming) -> Result<T, Refusal> {
    let kind =
        head.headers.get(CONTENT_TYPE).and_then(|kind| kind.to_str().ok()?.split(';').next());
    if !kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case(JSON)) {
        return Err(Code::NotJson.because("send the header `Content-Type: application/json`"));
    }
    let too_large = || Code::TooLarge.because(format!("a body may have {MAX_BODY_BYTES} bytes"));
    if body.size_hint().lower() > MAX_BODY_BYTES as u64 {
        return Err(too_large());
    }
    let bytes = match timeout(BODY_TIME, Limited::new(body, MAX_BODY_BYTES).collect()).await {
        Ok(Ok(whole)) => whole.to_bytes(),
        Ok(Err(error)) if error.is::<LengthLimitError>() => return Err(too_large()),
        Ok(Err(_)) => return Err(Code::BadRequest.because("the body is cut short")),
        Err(_) => return Err(Code::TooSlow.because(format!("the body took over {BODY_TIME:?}"))),
    };
    let bytes = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&bytes);
    // A derived reader would take a list, too.
    if !bytes.trim_ascii_start().starts_with(b"{") {
        return Err(Code::BadRequest.because("the body must be a JSON object, with `name` in it"));
    }
    serde_json::from_slice(bytes)
        .map_err(|error| Code::BadRequest.because(format!("the body is wrong: {error}")))
}

/// Keeps the connection open until the node has answered, if there is a place for that.
fn take_place(api: &Api, visit: &Visit) -> bool {
    api.lasting.calls.clone().try_acquire_owned().is_ok_and(|place| visit.place.set(place).is_ok())
}

fn busy() -> Refusal {
    Code::Busy.because(format!("{MOST_CALLS} requests wait for nodes; try again"))
}

fn caller(visit: &Visit, token: Option<&Token>) -> Caller {
    Caller::api(visit.host, token.map(|token| (&*token.name, token.sha256)))
}

/// What is to be read.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Wanted {
    /// A variable's name, or `Node.Channel.Register`. With `route`: `Channel.Register`.
    name: String,
    /// For a node that has no name: `1.57`.
    #[schema(value_type = Option<String>)]
    route: Option<NodePath>,
    /// With `route`: the node's built-in type, if it has no `[[node]]`.
    #[serde(rename = "type")]
    node_type: Option<String>,
}

impl Wanted {
    fn find(&self, catalog: &Catalog) -> Result<Named, Refusal> {
        let Self { name, route, node_type } = self;
        let Some(route) = *route else {
            return catalog.find(name).map_err(|error| Code::UnknownName.because(error));
        };
        let node = node::at(catalog, route, node_type.as_deref())?;
        catalog.register_of(&node, name, name).ok_or_else(|| {
            let kind = &node.node_type.name;
            Code::UnknownName.because(format!("the type {kind} has no register {name:?}"))
        })
    }
}

/// Read from a node now
///
/// A node that does not answer gives a bad reading, with status 200. A record's value is an object.
#[utoipa::path(post, path = "/read", request_body = Wanted, responses(
    (status = 200, description = "The reading, good or bad", body = ReadingJson),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub async fn read(
    api: &Api,
    visit: &Visit,
    token: Option<&Token>,
    head: &Parts,
    body: Incoming,
) -> Result<Response, Refusal> {
    let wanted: Wanted = json_body(head, body).await?;
    let plant = api.plant();
    let named = wanted.find(plant.catalog())?;
    if !take_place(api, visit) {
        return Err(busy());
    }
    let readings = plant.read(&caller(visit, token), &named, None).await?;
    Ok(match named.fields.is_empty() {
        true => response::json(&readings.first()),
        false => response::json(&ReadingJson::of_record(&named.variable.name, &readings)),
    })
}

/// Where to look.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Address {
    /// The port, any further gateways, and the address: `1.57`.
    #[schema(value_type = String)]
    route: NodePath,
}

/// Find out what is at an address
///
/// One step of a scan. It reads only registers that every node has.
#[utoipa::path(post, path = "/identify", request_body = Address, responses(
    (status = 200, description = "What was found, if anything", body = Finding),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub async fn identify(
    api: &Api,
    visit: &Visit,
    head: &Parts,
    body: Incoming,
) -> Result<Response, Refusal> {
    let Address { route } = json_body(head, body).await?;
    if !take_place(api, visit) {
        return Err(busy());
    }
    Ok(response::json(&api.plant().identify(&caller(visit, None), route).await))
}

/// Write a variable, at most once
///
/// Without a `time`, an `Idempotency-Key` does not outlive a restart of the gateway.
#[utoipa::path(post, path = "/write", request_body = Command, security(("token" = [])),
    params(("Idempotency-Key" = Option<String>, Header, nullable = false,
        description = "The write's id. For ten minutes, a repeat gets the first result.")),
    responses(
        (status = 200, description = "Done", body = WriteResult),
        (status = "4XX", description = "Not done", body = WriteResult),
        (status = 503, description = "Not done", body = WriteResult),
        (status = 504, description = "It may have been done", body = WriteResult),
    ),
)]
pub async fn write(
    api: &Api,
    rules: watch::Receiver<Option<std::sync::Arc<Api>>>,
    visit: &Visit,
    credentials: &Credentials,
    (head, body): (&Parts, Incoming),
) -> Result<WriteResult, Refusal> {
    let no_token =
        || Code::TokenNeeded.because("a write needs a token, as `Authorization: Bearer ...`");
    api.gate.recognise(credentials)?.ok_or_else(no_token)?;
    let arrived = visit.earliest_arrival(api.pauses());
    let command: Command = json_body(head, body).await?;
    let arrived = arrived.min(api.pauses().earliest_arrival());
    let id = match head.headers.get_all("idempotency-key").iter().collect::<Vec<_>>()[..] {
        [] => None,
        [id] if (1..=LONGEST_ID).contains(&id.len()) => Some(id.as_bytes()),
        _ => {
            let sentence = format!("send one Idempotency-Key, of 1 to {LONGEST_ID} characters");
            return Err(Code::BadRequest.because(sentence));
        }
    };
    // A reload may have taken the token away while the body was on its way.
    let api = rules.borrow().clone().ok_or_else(no_token)?;
    let token = api.gate.recognise(credentials)?.ok_or_else(no_token)?;
    // It goes on without a place, too: to turn a repeat away would say that it was not done.
    take_place(&api, visit);
    let result = api.plant().submit(&caller(visit, Some(token)), id, &command, arrived);
    Ok(result.wait().await.clone())
}
