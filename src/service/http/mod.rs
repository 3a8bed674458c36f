//! The HTTP listener: the status page, `/status.json`, `/metrics` and `/healthz`.

mod settings;
mod variables;

use std::sync::Arc;
use std::time::{Duration, Instant};

use http_body_util::Full;
use hyper::body::Bytes;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode, header};
use hyper_util::rt::{TokioIo, TokioTimer};
use metrics_exporter_prometheus::PrometheusHandle;
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, watch};
use tokio::task::{JoinError, JoinSet, spawn_blocking};

use crate::base::listen::{Acceptor, Binding, Owner};
use crate::status::SharedStatistics;
use crate::status::snapshot::VariableStatus;
use crate::variables::Readings;
pub use settings::MetricsSettings;

const MAX_CONNECTIONS: usize = 64;
const MAX_HEAD_BYTES: usize = 16 << 10;
const HEAD_TIME: Duration = Duration::from_secs(5);
const CONNECTION_TIME: Duration = Duration::from_secs(10);
const TEXT: &str = "text/plain; charset=utf-8";
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

/// The page's files: path, type and content.
const FILES: [(&str, &str, &str); 4] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/page.css", "text/css; charset=utf-8", include_str!("page/page.css")),
    ("/page.js", "text/javascript; charset=utf-8", include_str!("page/page.js")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
];

/// What the pages are made from.
pub struct HttpState {
    pub statistics: SharedStatistics,
    pub readings: watch::Receiver<Arc<Readings>>,
    pub metrics: PrometheusHandle,
}

/// Its table in the configuration.
pub const OWNER: Owner = Owner::Service("[metrics]");

/// When every place is taken the oldest connection is closed, so that clients who say nothing
/// cannot keep a scrape out.
pub async fn serve(binding: Binding, state: Arc<HttpState>) {
    let announcement = |address| format!("metrics are at http://{address}/metrics");
    let mut acceptor = Acceptor::new(OWNER, binding, announcement);
    let mut tasks = JoinSet::new();
    let mut open = std::collections::VecDeque::new();
    loop {
        let stream = acceptor.accept().await.stream;
        while tasks.try_join_next().is_some() {}
        open.push_back(tasks.spawn(serve_connection(stream, state.clone())));
        open.retain(|task| !task.is_finished());
        if open.len() > MAX_CONNECTIONS
            && let Some(oldest) = open.pop_front()
        {
            oldest.abort();
        }
        tokio::task::yield_now().await;
    }
}

async fn serve_connection(stream: TcpStream, state: Arc<HttpState>) {
    let service = service_fn(|request| respond(state.clone(), request.map(drop)));
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIME)
        .max_buf_size(MAX_HEAD_BYTES)
        .keep_alive(false)
        .half_close(true)
        .serve_connection(TokioIo::new(stream), service);
    let _ = tokio::time::timeout(CONNECTION_TIME, connection).await;
}

/// A page that grows with the variables is made on a thread of the pool, one at a time. Then it
/// holds up neither the other pages nor the Modbus server.
async fn respond(
    state: Arc<HttpState>,
    request: Request<()>,
) -> Result<Response<Full<Bytes>>, JoinError> {
    static RENDERING: Semaphore = Semaphore::const_new(1);
    if !["/metrics", "/status.json"].contains(&request.uri().path()) {
        return Ok(state.page(&request));
    }
    let permit = RENDERING.acquire().await;
    spawn_blocking(move || {
        let _permit = permit;
        state.page(&request)
    })
    .await
}

impl HttpState {
    fn readings(&self) -> Arc<Readings> {
        self.readings.borrow().clone()
    }

    fn problems_of_ports(&self) -> Vec<String> {
        self.statistics.lock().health.problems()
    }

    fn page(&self, request: &Request<()>) -> Response<Full<Bytes>> {
        let (status, kind, body) = match request.uri().path() {
            _ if ![Method::GET, Method::HEAD].contains(request.method()) => {
                (StatusCode::METHOD_NOT_ALLOWED, TEXT, "these pages are read-only\n".into())
            }
            "/metrics" => {
                let mut text = self.metrics.render();
                let _ = variables::render(&self.readings(), &mut text);
                (StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", text)
            }
            "/healthz" => match self.problems_of_ports() {
                problems if problems.is_empty() => (StatusCode::OK, TEXT, "ok\n".into()),
                problems => (StatusCode::SERVICE_UNAVAILABLE, TEXT, problems.join("\n") + "\n"),
            },
            "/status.json" => {
                let mut status = self.statistics.lock().snapshot(Instant::now());
                status.variables =
                    self.readings().polled(Instant::now).map(VariableStatus::new).collect();
                (
                    StatusCode::OK,
                    "application/json",
                    serde_json::to_string(&status).unwrap_or_default(),
                )
            }
            path => match FILES.iter().find(|file| file.0 == path) {
                Some(&(_, kind, content)) => (StatusCode::OK, kind, content.into()),
                None => (StatusCode::NOT_FOUND, TEXT, "try /, /metrics or /healthz\n".into()),
            },
        };
        let mut response = Response::new(Full::from(body));
        *response.status_mut() = status;
        for (name, value) in [
            (header::CONTENT_TYPE, kind),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::ALLOW, "GET, HEAD"),
            (header::CACHE_CONTROL, "no-store"),
        ] {
            response.headers_mut().insert(name, header::HeaderValue::from_static(value));
        }
        response
    }
}
