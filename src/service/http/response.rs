//! Answers: those of failures, and those that are too much work for the main thread.

use std::convert::Infallible;
use std::io::{self, BufWriter, Write};

use axum::Json;
use axum::body::{Body, Bytes};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::response::sse::{Event, Sse};
use axum::response::{IntoResponse, Response};
use futures_util::{Stream, StreamExt, stream};
use serde::Serialize;
use tokio::sync::{Mutex, MutexGuard, mpsc};
use tokio::task::spawn_blocking;

use crate::plant::{Code, Refusal, WriteResult};

pub const JSON: &str = "application/json";
const PIECE_BYTES: usize = 60 << 10;

/// Work that grows with the variables is done on threads of the pool, by turns. So it holds up
/// neither the other answers nor the other services.
static TURN: Mutex<()> = Mutex::const_new(());

/// `content`, with the status and the headers that go with a failure.
fn failure(code: Code, content: impl Serialize) -> Response {
    let header = match code {
        Code::TokenNeeded | Code::WrongToken => Some([(WWW_AUTHENTICATE, "Bearer")]),
        Code::TooManyWrongTokens => Some([(RETRY_AFTER, "60")]),
        _ => None,
    };
    (status_of(code), header, Json(content)).into_response()
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        failure(self.code, self)
    }
}

impl IntoResponse for WriteResult {
    fn into_response(self) -> Response {
        match self.code {
            Some(code) => failure(code, self),
            None => Json(self).into_response(),
        }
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
        IdReused | WrongDevice | Redefined => StatusCode::CONFLICT,
        TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        NotJson => StatusCode::UNSUPPORTED_MEDIA_TYPE,
        BadValue | NotReadable | TooOld | TimeAhead | NodeRefused => {
            StatusCode::UNPROCESSABLE_ENTITY
        }
        TooManyWrongTokens => StatusCode::TOO_MANY_REQUESTS,
        TooManyIds | StoreFailed | Busy | Unreachable => StatusCode::SERVICE_UNAVAILABLE,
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

pub fn event_stream(events: impl Stream<Item = Event> + Send + 'static) -> impl IntoResponse {
    // The layer that compresses asks for more after the end.
    let events = events.fuse().map(Ok::<_, Infallible>);
    // Without this header, nginx holds events back until its buffer is full.
    ([("x-accel-buffering", "no")], Sse::new(events))
}

/// Does work that grows with the variables.
pub async fn in_background<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Refusal> {
    let turn = TURN.lock().await;
    let working = spawn_blocking(move || {
        let _turn = turn;
        work()
    });
    working.await.map_err(|_| Code::Busy.because("the gateway is stopping"))
}

/// Makes an answer in the background.
pub async fn render<T: IntoResponse>(make: impl FnOnce() -> T + Send + 'static) -> Response {
    in_background(|| make().into_response()).await.into_response()
}

/// The same for an answer of any length. It is written only as fast as its client takes it. If
/// `write` fails, the connection breaks, so that nobody takes a part for the whole.
pub async fn render_in_pieces(
    kind: &'static str,
    write: impl FnOnce(&mut BufWriter<Pieces>) -> io::Result<()> + Send + 'static,
) -> Response {
    let (sender, mut pieces) = mpsc::channel(1);
    let turn = Some(TURN.lock().await);
    spawn_blocking(move || {
        let mut output = BufWriter::with_capacity(PIECE_BYTES, Pieces { sender, turn });
        if let Err(error) = write(&mut output).and_then(|()| output.flush()) {
            let _ = output.get_mut().send(Err(error));
        }
    });
    let body = match (pieces.recv().await, pieces.recv().await) {
        (Some(Ok(whole)), None) => whole.into(),
        (first, second) => {
            let rest = stream::poll_fn(move |context| pieces.poll_recv(context));
            Body::from_stream(stream::iter(first.into_iter().chain(second)).chain(rest))
        }
    };
    ([(CONTENT_TYPE, kind)], body).into_response()
}

/// The way from a thread of the pool to a client.
pub struct Pieces {
    sender: mpsc::Sender<io::Result<Bytes>>,
    turn: Option<MutexGuard<'static, ()>>,
}

impl Pieces {
    /// The others have their turn while this waits for its client.
    fn send(&mut self, piece: io::Result<Bytes>) -> io::Result<()> {
        self.turn = None;
        self.sender.blocking_send(piece).map_err(|_| io::ErrorKind::BrokenPipe)?;
        self.turn = Some(TURN.blocking_lock());
        Ok(())
    }
}

impl Write for Pieces {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.send(Ok(Bytes::copy_from_slice(bytes))).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
