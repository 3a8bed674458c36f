//! The parts of a request that handlers take. Each that is wrong gives a [`Refusal`].

use std::sync::Arc;
use std::time::Duration;

use axum::body::{HttpBody, to_bytes};
use axum::extract::{FromRequestParts, Request};
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use http_body_util::LengthLimitError;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use super::gate::Credentials;
use super::response::JSON;
use super::rules::Rules;
use super::token::Token;
use super::visit::Visit;
use crate::plant::{Caller, Code, Plant, Refusal};

const MAX_BODY_BYTES: usize = 16 << 10;
const BODY_TIME: Duration = Duration::from_secs(3);
/// Programs on Windows may put this before their text.
const BYTE_ORDER_MARK: &[u8] = "\u{FEFF}".as_bytes();

/// A request that the gate has let in. Each handler can take it as an `Extension`.
#[derive(Clone)]
pub struct Admitted {
    pub visit: Arc<Visit>,
    pub rules: Arc<Rules>,
    pub credentials: Credentials,
}

impl Admitted {
    pub fn plant(&self) -> Arc<Plant> {
        self.rules.plant.clone()
    }

    pub fn token(&self) -> Option<&Token> {
        self.rules.gate.recognise(&self.credentials).ok().flatten()
    }

    pub fn caller(&self) -> Caller {
        Caller::api(self.visit.host, self.token().map(|token| (&*token.name, token.sha256)))
    }
}

/// What follows the question mark in an address.
pub struct Query<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Query<T> {
    type Rejection = Refusal;

    async fn from_request_parts(head: &mut Parts, _: &S) -> Result<Self, Refusal> {
        Self::parse(head.uri.query().unwrap_or_default())
    }
}

impl<T: DeserializeOwned> Query<T> {
    pub fn parse(query: &str) -> Result<Self, Refusal> {
        let pairs = form_urlencoded::parse(query.as_bytes());
        serde_path_to_error::deserialize(serde_urlencoded::Deserializer::new(pairs))
            .map(Self)
            .map_err(|error| Code::BadRequest.because(format!("the query is wrong: {error}")))
    }
}

/// A page of another site cannot send this type without asking first, and is never told yes.
pub async fn json_body<T: DeserializeOwned>(request: Request) -> Result<T, Refusal> {
    let kind = request.headers().get(CONTENT_TYPE);
    let kind = kind.and_then(|kind| kind.to_str().ok()?.split(';').next());
    if !kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case(JSON)) {
        return Err(Code::NotJson.because("send the header `Content-Type: application/json`"));
    }
    let too_large = || Code::TooLarge.because(format!("a body may have {MAX_BODY_BYTES} bytes"));
    if request.body().size_hint().lower() > MAX_BODY_BYTES as u64 {
        return Err(too_large());
    }
    let bytes = timeout(BODY_TIME, to_bytes(request.into_body(), MAX_BODY_BYTES))
        .await
        .map_err(|_| Code::TooSlow.because(format!("the body took over {BODY_TIME:?}")))?
        .map_err(|error| match error.into_inner().is::<LengthLimitError>() {
            true => too_large(),
            false => Code::BadRequest.because("the body is cut short"),
        })?;
    let bytes = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&bytes);
    // A derived reader would take a list, too.
    if !bytes.trim_ascii_start().starts_with(b"{") {
        return Err(Code::BadRequest.because("the body must be a JSON object, with `name` in it"));
    }
    serde_json::from_slice(bytes)
        .map_err(|error| Code::BadRequest.because(format!("the body is wrong: {error}")))
}
