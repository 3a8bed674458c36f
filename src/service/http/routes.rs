//! Which path leads to which answer. Every request passes the gate first.

use std::sync::Arc;

use axum::extract::Request;
use axum::http::{HeaderName, HeaderValue, header};
use axum::middleware::{Next, from_fn};
use axum::response::Response;
use axum::routing::get;
use axum::{Extension, Router};
use hyper::body::Incoming;
use tower_http::compression::CompressionLayer;
use tower_service::Service;

use super::extract::Admitted;
use super::site::Site;
use super::visit::Visit;
use super::{api, metrics, page, status};
use crate::base::meters;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

/// Every answer has these.
const HEADERS: [(HeaderName, &str); 4] = [
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::CONTENT_SECURITY_POLICY, POLICY),
    (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];

#[derive(Clone)]
pub struct Routes {
    under_api: Router,
    under_metrics_alone: Router,
}

impl Routes {
    pub fn new(site: Arc<Site>) -> Self {
        let around = |api| {
            Router::new()
                .route("/metrics", get(metrics::scrape))
                .route("/healthz", get(status::health))
                .route("/status.json", get(status::whole))
                .nest(api::BASE, api)
                .fallback(page::file)
                .layer(from_fn(guard))
                .layer(CompressionLayer::new())
                .with_state(site.clone())
        };
        Self { under_api: around(api::whole()), under_metrics_alone: around(api::read_only()) }
    }

    pub async fn respond(&self, visit: Arc<Visit>, mut request: Request<Incoming>) -> Response {
        let has_api = visit.door.rules().has_api();
        let mut router = if has_api { &self.under_api } else { &self.under_metrics_alone }.clone();
        request.extensions_mut().insert(visit);
        let Ok(mut answer) = router.call(request).await;
        answer.headers_mut().extend(HEADERS.map(|(name, it)| (name, HeaderValue::from_static(it))));
        answer
    }
}

async fn guard(Extension(visit): Extension<Arc<Visit>>, request: Request, next: Next) -> Response {
    let (mut head, body) = request.into_parts();
    let (rules, uri) = (visit.door.rules(), head.uri.clone());
    let admission = if page::has(uri.path()) || rules.gate.leaves_open(uri.path()) {
        rules.gate.admit_to_what_is_open(&head, visit.host)
    } else {
        rules.gate.admit(&head, visit.host).map(|credentials| {
            head.extensions.insert(Admitted { visit, rules: rules.clone(), credentials });
        })
    };
    drop(rules);
    let answer = match admission {
        Ok(()) => next.run(Request::from_parts(head, body)).await,
        Err(refusal) => api::refuse(uri.path(), refusal),
    };
    if uri.path().starts_with(api::BASE) {
        meters::api_requests(answer.status().as_u16()).increment(1);
    }
    answer
}
