//! `POST /read`, `/identify`, `/preview` and `/write`.

use axum::extract::Request;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::registers::node_at;
use crate::nodes::Finding;
use crate::plant::{Caller, Code, Command, LONGEST_ID, Refusal, WriteResult};
use crate::service::http::extract::{Admitted, json_body};
use crate::variables::{Catalog, Named, NodePath, ReadingJson};

/// What is to be read.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Wanted {
    /// A variable's name, or `Node.Channel.Register`. With `route`: `Channel.Register`.
    name: String,
    /// For a node that has no name: `1.57`.
    #[schema(value_type = Option<String>)]
    route: Option<NodePath>,
    /// With `route`: the node's built-in type, if the configuration gives it none.
    #[serde(rename = "type")]
    node_type: Option<String>,
    /// Refuse it if reading has an effect, whatever the token may do.
    #[serde(default)]
    without_effect: bool,
}

impl Wanted {
    fn find(&self, catalog: &Catalog) -> Result<Named, Refusal> {
        let Self { name, route, node_type, .. } = self;
        let Some(route) = *route else {
            return catalog.find(name).map_err(|error| Code::UnknownName.because(error));
        };
        let node = node_at(catalog, route, node_type.as_deref())?;
        catalog.register_of(&node, name, name).ok_or_else(|| {
            let kind = &node.node_type.name;
            Code::UnknownName.because(format!("the type {kind} has no register {name:?}"))
        })
    }
}

/// Read from a node now
///
/// A node that does not answer gives a bad reading, with status 200, and so does a module that is
/// not of its `[[node]]`'s type. A record's value is an object of its fields. Reading what has
/// `read_has_effect` takes a token that may write there.
#[utoipa::path(post, path = "/read", request_body = Wanted, responses(
    (status = 200, description = "The reading, good or bad", body = ReadingJson),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub async fn read(
    Extension(admitted): Extension<Admitted>,
    request: Request,
) -> Result<Response, Refusal> {
    let wanted: Wanted = json_body(request).await?;
    let plant = admitted.plant();
    let named = wanted.find(plant.catalog())?;
    admitted.visit.stay_for_call()?;
    let caller = match wanted.without_effect {
        true => Caller::api(admitted.visit.host, None),
        false => admitted.caller(),
    };
    let readings = plant.read(&caller, &named, None).await?;
    Ok(match named.fields.is_empty() {
        true => Json(readings.first()).into_response(),
        false => Json(ReadingJson::of_record(&named.variable.name, &readings)).into_response(),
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
    Extension(admitted): Extension<Admitted>,
    request: Request,
) -> Result<Json<Finding>, Refusal> {
    let Address { route } = json_body(request).await?;
    admitted.visit.stay_for_call()?;
    Ok(Json(admitted.plant().identify(&admitted.caller(), route).await))
}

/// What a write would come to.
#[derive(Serialize, ToSchema)]
pub struct Preview {
    /// What the node would hold, in the variable's unit.
    value: serde_json::Value,
}

/// Try a write, without making it
///
/// No bus is touched. It is refused as the write would be, and gives the value after rounding: 0
/// for 4, if a word has `scale = 10`. To ask a person first, send the `revision` of the variable's
/// definition with both this and the write.
#[utoipa::path(post, path = "/preview", request_body = Command, security(("token" = [])), responses(
    (status = 200, description = "Nothing is known to stand against it", body = Preview),
    (status = "default", description = "A refusal", body = Refusal),
))]
pub async fn preview(
    Extension(admitted): Extension<Admitted>,
    request: Request,
) -> Result<Json<Preview>, Refusal> {
    admitted.token().ok_or_else(no_token)?;
    let command: Command = json_body(request).await?;
    Ok(Json(Preview { value: admitted.plant().preview(&admitted.caller(), &command)? }))
}

fn no_token() -> Refusal {
    Code::TokenNeeded.because("a write needs a token, as `Authorization: Bearer ...`")
}

/// Write a variable, at most once
///
/// Only a variable with `writable = true` can be written, within its `min` and `max`. The write is
/// sent within the gateway's `timeout` or not at all, and is logged with its token's name. A polled
/// variable is then polled again at once.
///
/// To try again safely, send the same `Idempotency-Key` and the same `time` with every try.
///
/// - A key is kept for each token for ten minutes of running, across reloads and restarts. A token
///   can have 20,000, and none is forgotten early.
/// - A repeat gets the first result, and waits for it if need be. That holds for a refusal too, so
///   take a new key once you have mended the cause.
/// - A key is in the store before the bus is touched. If the gateway died during the write, its
///   repeat gets `unknown`.
/// - While the store cannot be written, and for ten minutes after it was damaged, deleted or moved,
///   a key without a `time` is refused. With one, the write goes on.
/// - A `time` less than 2 s after the gateway's start, or no later than that of a forgotten key,
///   gives `unknown` and is not sent. A step of the gateway's clock by over 1 s counts as a start.
/// - A refusal of the caller or of the request's form, such as 401, comes before the key is looked
///   up. It says nothing of earlier tries.
#[utoipa::path(post, path = "/write", request_body = Command, security(("token" = [])),
    params(("Idempotency-Key" = Option<String>, Header, nullable = false,
        description = "The write's own id, of 1 to 255 characters.")),
    responses(
        (status = 200, description = "Done", body = WriteResult),
        (status = "4XX", description = "Not done", body = WriteResult),
        (status = 503, description = "Not done", body = WriteResult),
        (status = 504, description = "It may have been done", body = WriteResult),
    ),
)]
pub async fn write(Extension(admitted): Extension<Admitted>, request: Request) -> WriteResult {
    submit(admitted, request).await.unwrap_or_else(WriteResult::from)
}

async fn submit(mut admitted: Admitted, request: Request) -> Result<WriteResult, Refusal> {
    admitted.token().ok_or_else(no_token)?;
    let visit = admitted.visit.clone();
    let arrived = visit.earliest_arrival();
    let id = id_in(request.headers());
    let command: Command = json_body(request).await?;
    let arrived = arrived.min(visit.door.earliest_arrival());
    // A reload may have taken the token away while the body was on its way.
    admitted.rules = visit.door.rules();
    admitted.rules.gate.recognise(&admitted.credentials)?;
    // It goes on without a permit, too: to turn a repeat away would say that it was not done.
    let _ = visit.stay_for_call();
    let result = admitted.plant().submit(&admitted.caller(), id?.as_deref(), &command, arrived);
    Ok(result.wait().await.clone())
}

fn id_in(headers: &HeaderMap) -> Result<Option<Vec<u8>>, Refusal> {
    match headers.get_all("idempotency-key").iter().collect::<Vec<_>>()[..] {
        [] => Ok(None),
        [id] if (1..=LONGEST_ID).contains(&id.len()) => Ok(Some(id.as_bytes().into())),
        _ => Err(Code::BadRequest
            .because(format!("send one Idempotency-Key, of 1 to {LONGEST_ID} characters"))),
    }
}
