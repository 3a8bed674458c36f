//! The page's files, which are built into the program.

use axum::http::header::CONTENT_TYPE;
use axum::http::{Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use rust_embed::{Embed, EmbeddedFile};

use super::api;

#[derive(Embed)]
#[folder = "src/service/http/page"]
struct Files;

fn at(path: &str) -> Option<EmbeddedFile> {
    Files::get(if path == "/" { "index.html" } else { path.strip_prefix('/')? })
}

pub fn has(path: &str) -> bool {
    at(path).is_some()
}

/// Answers whatever has no route of its own.
pub async fn file(method: Method, uri: Uri) -> Response {
    match at(uri.path()) {
        Some(_) if ![Method::GET, Method::HEAD].contains(&method) => {
            (StatusCode::METHOD_NOT_ALLOWED, [("allow", "GET,HEAD")]).into_response()
        }
        Some(EmbeddedFile { data, metadata }) => {
            let kind = format!("{}; charset=utf-8", metadata.mimetype());
            ([(CONTENT_TYPE, kind)], data).into_response()
        }
        None if uri.path().starts_with("/api/") => api::unknown_route().into_response(),
        None => (StatusCode::NOT_FOUND, "try /, /metrics or /healthz\n").into_response(),
    }
}
