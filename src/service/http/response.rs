//! Answers, with the headers that each of them has.

use http_body_util::channel::Channel;
use http_body_util::{Either, Full};
use hyper::StatusCode;
use hyper::body::Bytes;
use hyper::header::{self, HeaderName, HeaderValue};
use serde::Serialize;

use crate::plant::{Code, Refusal};

pub const TEXT: &str = "text/plain; charset=utf-8";
pub const JSON: &str = "application/json";
const PIECE_BYTES: usize = 60 << 10;
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

/// All at once, or a stream.
pub type Body = Either<Full<Bytes>, Channel<Bytes>>;
pub type Response = hyper::Response<Body>;

pub fn with_header(mut response: Response, name: HeaderName, value: &'static str) -> Response {
    response.headers_mut().insert(name, HeaderValue::from_static(value));
    response
}

pub fn of_body(kind: &'static str, body: Body) -> Response {
    [
        (header::CONTENT_TYPE, kind),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
    ]
    .into_iter()
    .fold(Response::new(body), |response, (name, value)| with_header(response, name, value))
}

pub fn whole(status: StatusCode, kind: &'static str, content: impl Into<Bytes>) -> Response {
    let mut response = of_body(kind, Either::Left(Full::new(content.into())));
    *response.status_mut() = status;
    response
}

pub fn json(content: &impl Serialize) -> Response {
    whole(StatusCode::OK, JSON, serde_json::to_vec(content).unwrap_or_default())
}

/// `content`, with the status and the headers that go with a failure.
pub fn failure(code: Code, content: &impl Serialize) -> Response {
    let mut response = json(content);
    *response.status_mut() = status_of(code);
    match code {
        Code::TokenNeeded | Code::WrongToken => {
            with_header(response, header::WWW_AUTHENTICATE, "Bearer")
        }
        Code::TooManyWrongTokens => with_header(response, header::RETRY_AFTER, "60"),
        _ => response,
    }
}

impl From<Refusal> for Response {
    fn from(refusal: Refusal) -> Self {
        failure(refusal.code, &refusal)
    }
}

/// Only 504 leaves open whether a write has happened.
fn status_of(code: Code) -> StatusCode {
    use Code::*;
    match code {
        BadRequest | Retained => StatusCode::BAD_REQUEST,
        TokenNeeded | WrongToken => StatusCode::UNAUTHORIZED,
        ForeignOrigin | ForeignHost | NotPermitted | NotWritable => StatusCode::FORBIDDEN,
        UnknownRoute | UnknownName => StatusCode::NOT_FOUND,
        WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
        TooSlow => StatusCode::REQUEST_TIMEOUT,
        IdReused | WrongDevice => StatusCode::CONFLICT,
        TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        NotJson => StatusCode::UNSUPPORTED_MEDIA_TYPE,
        BadValue | NotReadable | TooOld | TimeAhead | NodeRefused => {
            StatusCode::UNPROCESSABLE_ENTITY
        }
        TooManyWrongTokens => StatusCode::TOO_MANY_REQUESTS,
        TooManyIds | Busy | Unreachable => StatusCode::SERVICE_UNAVAILABLE,
        NotConfirmed | MayBeRepeat => StatusCode::GATEWAY_TIMEOUT,
    }
}

/// The bytes of a whole answer, for a connection whose request has not been read.
pub fn unasked(refusal: &Refusal) -> String {
    let content = serde_json::to_string(refusal).unwrap_or_default();
    format!(
        "HTTP/1.1 {}\r\ncontent-type: {JSON}\r\ncontent-length: {}\r\nconnection: close\r\n\r\n{content}",
        status_of(refusal.code),
        content.len()
    )
}

/// Does work that grows with the variables on a thread of the pool, one at a time. Then it holds
/// up neither the other answers nor the other services. `None` if the gateway is stopping.
async fn in_background<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    static RENDERING: tokio::sync::Semaphore = tokio::sync::Semaphore::const_new(1);
    let permit = RENDERING.acquire().await;
    let working = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        work()
    });
    working.await.ok()
}

fn stopping() -> Response {
    Code::Busy.because("the gateway is stopping").into()
}

/// Makes an answer in the background.
pub async fn render(make: impl FnOnce() -> Response + Send + 'static) -> Response {
    in_background(make).await.unwrap_or_else(stopping)
}

/// The same for an answer of any length. It is made only as fast as its client takes it.
pub async fn render_in_pieces<Parts: Iterator<Item = String> + Send + 'static>(
    kind: &'static str,
    make: impl FnOnce() -> Parts + Send + 'static,
) -> Response {
    let Some((mut piece, mut rest)) = in_background(|| next_piece(make())).await else {
        return stopping();
    };
    if rest.is_none() {
        return whole(StatusCode::OK, kind, piece);
    }
    let (mut output, body) = Channel::new(1);
    tokio::spawn(async move {
        while output.send_data(piece.into()).await.is_ok()
            && let Some(parts) = rest
            && let Some(next) = in_background(|| next_piece(parts)).await
        {
            (piece, rest) = next;
        }
    });
    of_body(kind, Either::Right(body))
}

/// The next piece, and the rest if there may be any.
fn next_piece<Parts: Iterator<Item = String>>(mut parts: Parts) -> (String, Option<Parts>) {
    let mut piece = String::new();
    while piece.len() < PIECE_BYTES {
        let Some(part) = parts.next() else { return (piece, None) };
        piece += &part;
    }
    (piece, Some(parts))
}
