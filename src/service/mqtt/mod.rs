//! The MQTT client, which feeds a broker and takes commands from it. See `docs/mqtt.md`.

mod backlog;
mod batch;
mod batches;
mod bookmark;
mod commands;
mod connection;
mod dial;
mod disconnection;
mod doubts;
mod flight;
#[cfg(fuzzing)]
pub mod fuzz;
mod lenient;
mod login;
mod losses;
mod outbox;
mod pace;
mod parcel;
mod publisher;
mod round;
mod session;
mod settings;
mod stale;
mod topic;
mod troubles;
mod twin;

use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio::task::JoinHandle;
use tracing::info;

use super::{Service, Surroundings};
use crate::base::throttle::Throttle;
use dial::{LONGEST_PAUSE, dial, pause_after};
use disconnection::{Disconnection, Objection, ReasonCode};
use flight::Flight;
pub use login::{Login, LoginError};
pub use publisher::MqttSetup;
use publisher::Publisher;
use session::Session;
pub use settings::MqttSettings;
use troubles::Trouble;

/// A running client. When it is dropped, it says `offline` and ends.
pub struct MqttService {
    setups: watch::Sender<MqttSetup>,
    task: JoinHandle<()>,
}

impl Service for MqttService {
    type Setup = MqttSetup;

    fn start(setup: MqttSetup, surroundings: &Surroundings) -> Self {
        let (setups, receiver) = watch::channel(setup);
        let publisher = Publisher::new(receiver, surroundings);
        Self { setups, task: tokio::spawn(run(publisher)) }
    }

    /// The connection stays, unless the settings that have changed are its own.
    fn reload(&mut self, setup: MqttSetup, _: &Surroundings) {
        self.setups.send_replace(setup);
    }

    /// It takes a second at most.
    async fn stop(self) {
        drop(self.setups);
        let _ = self.task.await;
    }
}

async fn run(mut publisher: Publisher) {
    let mut failures = 0;
    let mut flight = Flight::new(Instant::now());
    let mut log = Throttle::new(10, Duration::from_secs(60));
    while !publisher.is_ending {
        let MqttSetup { settings, prefix } = publisher.setup.clone();
        let broker = settings.broker.clone();
        let commands = if settings.write.is_some() { "on" } else { "off" };
        let Some(dialled) =
            publisher.meanwhile(dial(settings, prefix.clone(), publisher.twin.new_mark())).await
        else {
            continue;
        };
        let disconnection = match dialled {
            Err(disconnection) => disconnection,
            Ok(connection) => {
                if let Some(more) = log.admit() {
                    info!(
                        "[mqtt]: connected to {broker}, with the prefix {prefix} and commands {commands}{more}"
                    );
                }
                publisher.troubles.clear(Trouble::NoConnection);
                publisher.meters.connections.increment(1);
                let since = Instant::now();
                let result = Session::new(&mut publisher, &mut flight, connection).run().await;
                // A broker that lets the gateway in and then throws it out is not hammered.
                if since.elapsed() > LONGEST_PAUSE {
                    failures = 0;
                }
                let Err(disconnection) = result else { continue };
                disconnection
            }
        };
        publisher.twin.disconnected(disconnection.is_unexplained());
        if let Disconnection::Dismissed(Objection { code: ReasonCode::TAKEN_OVER, .. }) =
            disconnection
        {
            publisher.found_twin();
        }
        let may_share_id =
            disconnection.is_unexplained() && publisher.setup.settings.has_own_client_id();
        let hint =
            if may_share_id { "; check that no other client has this `client_id`" } else { "" };
        let sentence = format!("the broker at {broker} {disconnection}{hint}");
        publisher.troubles.set(Trouble::NoConnection, &sentence, None);
        if publisher.meanwhile(tokio::time::sleep(pause_after(failures))).await.is_none() {
            flight.doubts.forgive();
        }
        failures = failures.saturating_add(1);
    }
    publisher.outbox.finish();
    // Without `[mqtt]` no broker is missing, and no alert may say so.
    publisher.meters.connected.set(f64::NAN);
    publisher.meters.buffered.set(f64::NAN);
}
