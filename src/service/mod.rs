//! Services: each translates between its own protocol and the [`plant`](crate::plant).

pub mod http;
pub mod modbus;
pub mod mqtt;

use std::collections::BTreeMap;
use std::sync::Arc;

use metrics_exporter_prometheus::PrometheusHandle;

use crate::base::capture::Tap;
use crate::base::clock::PauseWatch;
use crate::base::listen::{Binding, Owner};
use crate::plant::CurrentPlant;
use crate::status::SharedStatistics;
use crate::store::Store;

/// What the daemon gives every service.
pub struct Surroundings {
    pub plant: CurrentPlant,
    pub statistics: SharedStatistics,
    pub store: Store,
    pub metrics: PrometheusHandle,
    pub tap: Tap,
    /// Dates what a service reads. It runs while any service keeps it.
    pub pauses: Arc<PauseWatch>,
    /// The socket of each table that listens.
    pub bindings: BTreeMap<Owner, Binding>,
}

/// The one way in which a service is started, reloaded and stopped. One whose table a reload has
/// removed is dropped, which ends it at once.
pub trait Service: Sized {
    /// Its settings, with all done that can fail or takes long.
    type Setup;

    fn start(setup: Self::Setup, surroundings: &Surroundings) -> Self;

    /// The plant in `surroundings` is the new one already.
    fn reload(&mut self, setup: Self::Setup, surroundings: &Surroundings);

    /// The gateway stops, and no request is pending any more. Gives its clients their last replies.
    async fn stop(self);
}

/// Starts, reloads or ends a service, as the configuration has a `setup` for it or not.
pub fn configure<S: Service>(
    running: &mut Option<S>,
    setup: Option<S::Setup>,
    surroundings: &Surroundings,
) {
    match (running.as_mut(), setup) {
        (Some(service), Some(setup)) => service.reload(setup, surroundings),
        (_, setup) => *running = setup.map(|setup| S::start(setup, surroundings)),
    }
}
