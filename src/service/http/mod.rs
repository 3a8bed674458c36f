//! HTTP: the page, `/status.json`, `/metrics`, `/healthz` and the API.

mod api;
mod connection;
mod extract;
mod gate;
mod guesses;
mod metrics;
mod overview;
mod page;
mod response;
mod routes;
mod rules;
mod selection;
mod settings;
mod site;
mod status;
mod token;
mod visit;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;

use tokio::sync::watch;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

use super::{Service, Surroundings};
use crate::base::listen::{Acceptor, Owner};
use routes::Routes;
pub use rules::HttpSetup;
use rules::Rules;
pub use settings::{ApiSettings, MetricsSettings};
use site::Site;
pub use token::NewToken;
use visit::Door;

/// The tables that have a socket.
pub const METRICS: Owner = Owner::Service("[metrics]");
pub const API: Owner = Owner::Service("[api]");

/// Both listeners, as far as they are configured. Dropping it closes every connection.
pub struct HttpService {
    routes: Routes,
    wrong_tokens: gate::WrongTokens,
    /// The connections that may carry a write.
    answering: TaskTracker,
    listeners: BTreeMap<Owner, Listener>,
}

struct Listener {
    rules: watch::Sender<Arc<Rules>>,
    _accepting: AbortOnDropHandle<()>,
}

impl Service for HttpService {
    type Setup = HttpSetup;

    fn start(setup: HttpSetup, surroundings: &Surroundings) -> Self {
        let site = Arc::new(Site {
            statistics: surroundings.statistics.clone(),
            metrics: surroundings.metrics.clone(),
            store: surroundings.store.clone(),
        });
        let mut service = Self {
            routes: Routes::new(site),
            wrong_tokens: gate::WrongTokens::default(),
            answering: TaskTracker::new(),
            listeners: BTreeMap::new(),
        };
        service.reload(setup, surroundings);
        service
    }

    /// The new rules hold for the connections that are open, too.
    fn reload(&mut self, setup: HttpSetup, surroundings: &Surroundings) {
        let mut running = std::mem::take(&mut self.listeners);
        for (owner, rules) in setup.into_rules(surroundings, &self.wrong_tokens) {
            let listener = match running.remove(&owner) {
                Some(listener) => {
                    listener.rules.send_replace(rules.into());
                    listener
                }
                None => self.listen(owner, rules, surroundings),
            };
            self.listeners.insert(owner, listener);
        }
    }

    async fn stop(self) {
        self.answering.close();
        self.answering.wait().await;
    }
}

impl HttpService {
    fn listen(&self, owner: Owner, rules: Rules, surroundings: &Surroundings) -> Listener {
        let announcement: fn(SocketAddr) -> String = match owner {
            METRICS => |address| format!("metrics are at http://{address}/metrics"),
            _ => |address| format!("{API}: listening on {address}"),
        };
        let acceptor = Acceptor::new(owner, surroundings.bindings[&owner].clone(), announcement);
        let (rules, in_force) = watch::channel(rules.into());
        let door = Door::new(in_force);
        let accepting =
            connection::accept(acceptor, door, self.routes.clone(), self.answering.clone());
        Listener { rules, _accepting: AbortOnDropHandle::new(tokio::spawn(accepting)) }
    }
}
