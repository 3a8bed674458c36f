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

use std::sync::{Arc, Mutex, PoisonError};

use tokio::sync::watch;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

use super::{Service, Surroundings};
use crate::base::listen::{Acceptor, Owner};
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
    /// The connections that may carry a write.
    answering: TaskTracker,
    listeners: [Option<Task>; 2],
    _sampling: Task,
}

impl Service for HttpService {
    /// `None` if there is only `[metrics]`.
    type Setup = Option<ApiSetup>;

    fn start(api: Option<ApiSetup>, surroundings: &Surroundings) -> Self {
        let site = Arc::new(Site {
            statistics: surroundings.statistics.clone(),
            metrics: surroundings.metrics.clone(),
            plant: surroundings.plant.clone(),
            api: watch::Sender::default(),
            trends: Mutex::default(),
        });
        let _sampling = AbortOnDropHandle::new(tokio::spawn(sample_trends(site.clone())));
        let mut service =
            Self { site, answering: TaskTracker::new(), listeners: [None, None], _sampling };
        service.reload(api, surroundings);
        service
    }

    /// The API's settings hold for the connections that are open, too.
    fn reload(&mut self, api: Option<ApiSetup>, surroundings: &Surroundings) {
        let earlier = self.site.api.borrow().clone();
        let api = api.map(|setup| Api::new(setup, &self.site.plant, earlier));
        self.site.api.send_replace(api.map(Arc::new));
        let announcements: [fn(_) -> String; 2] = [
            |address| format!("metrics are at http://{address}/metrics"),
            |address| format!("{API}: listening on {address}"),
        ];
        for (at, (door, owner)) in
            [(Door::Metrics, METRICS), (Door::Api, API)].into_iter().enumerate()
        {
            let running = self.listeners[at].take();
            self.listeners[at] = surroundings.bindings.get(&owner).map(|binding| {
                running.unwrap_or_else(|| {
                    let acceptor = Acceptor::new(owner, binding.clone(), announcements[at]);
                    let (site, answering) = (self.site.clone(), self.answering.clone());
                    let accepting = connection::accept(acceptor, door, site, answering);
                    AbortOnDropHandle::new(tokio::spawn(accepting))
                })
            });
        }
    }

    async fn stop(self) {
        self.answering.close();
        self.answering.wait().await;
    }
}

async fn sample_trends(site: Arc<Site>) {
    let mut steps = tokio::time::interval(trends::STEP);
    steps.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Skip);
    loop {
        steps.tick().await;
        site.trends.lock().unwrap_or_else(PoisonError::into_inner).sample(&site.plant.get());
    }
}
