//! HTTP: the page, `/status.json`, `/metrics` and `/healthz`, and under `[api]` the API too.

mod api;
mod connection;
mod node;
mod page;
mod plant;
mod response;
mod routes;
mod selection;
mod settings;
mod trends;
mod variables;
mod visit;

use std::sync::{Arc, PoisonError};
use std::time::Instant;

use metrics_exporter_prometheus::PrometheusHandle;
use tokio::sync::watch;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

use super::Plant;
use super::writes::Writer;
use crate::base::listen::{Acceptor, Binding, Owner};
use crate::status::SharedStatistics;
use api::Api;
pub use api::{ApiSettings, ApiSetup, NewToken};
use routes::{Door, Site};
pub use settings::MetricsSettings;

/// The tables that have a socket.
pub const METRICS: Owner = Owner::Service("[metrics]");
pub const API: Owner = Owner::Service("[api]");

type Task = AbortOnDropHandle<()>;

/// Both listeners, as far as they are configured. Dropping it closes every connection.
pub struct HttpService {
    site: Arc<Site>,
    writer: Writer,
    /// The connections that may carry a write.
    answering: TaskTracker,
    listeners: [Option<Task>; 2],
    _sampling: Task,
}

impl HttpService {
    pub fn new(
        statistics: SharedStatistics,
        metrics: PrometheusHandle,
        plant: watch::Receiver<Arc<Plant>>,
        writer: Writer,
    ) -> Self {
        let (api, trends) = Default::default();
        let site = Arc::new(Site { statistics, metrics, plant, api, trends });
        let _sampling = AbortOnDropHandle::new(tokio::spawn(sample_trends(site.clone())));
        Self { site, writer, answering: TaskTracker::new(), listeners: [None, None], _sampling }
    }

    /// Puts the API's settings in force, also for the connections that are open.
    pub fn set_api(&self, setup: Option<ApiSetup>) {
        let earlier = self.site.api.borrow().clone();
        let api = setup.map(|setup| Api::new(setup, &self.site.plant, &self.writer, earlier));
        self.site.api.send_replace(api.map(Arc::new));
    }

    /// Starts the listeners that have a binding now, and ends those that have none.
    pub fn listen(&mut self, binding: impl Fn(Owner) -> Option<Binding>) {
        let announcements: [fn(_) -> String; 2] = [
            |address| format!("metrics are at http://{address}/metrics"),
            |address| format!("{API}: listening on {address}"),
        ];
        for (at, (door, owner)) in
            [(Door::Metrics, METRICS), (Door::Api, API)].into_iter().enumerate()
        {
            let running = self.listeners[at].take();
            self.listeners[at] = binding(owner).map(|binding| {
                running.unwrap_or_else(|| {
                    let acceptor = Acceptor::new(owner, binding, announcements[at]);
                    let (site, answering) = (self.site.clone(), self.answering.clone());
                    let accepting = connection::accept(acceptor, door, site, answering);
                    AbortOnDropHandle::new(tokio::spawn(accepting))
                })
            });
        }
    }

    /// Waits until each write has its answer.
    pub async fn finish(&self) {
        self.answering.close();
        self.answering.wait().await;
    }
}

async fn sample_trends(site: Arc<Site>) {
    let mut steps = tokio::time::interval(trends::STEP);
    steps.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Skip);
    loop {
        steps.tick().await;
        let readings = site.plant.borrow().readings.clone();
        site.trends
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .sample(&readings, Instant::now());
    }
}
