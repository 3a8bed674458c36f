//! The MQTT client, which feeds a broker and takes commands from it. See `docs/mqtt.md`.

mod client;
mod commands;
mod dial;
mod ending;
mod flight;
mod login;
mod outbox;
mod session;
mod settings;
mod source;
mod topic;
mod troubles;
mod twin;
mod wire;

use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio::task::JoinHandle;
use tracing::info;

use super::{Service, Surroundings};
use crate::base::throttle::Throttle;
use client::Client;
pub use client::MqttSetup;
pub use dial::client_id;
use dial::{LONGEST_PAUSE, dial, pause_after};
use ending::{Ending, Reason};
pub use login::{Login, LoginError};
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
        let client =
            Client::new(receiver, surroundings.plant.clone(), surroundings.statistics.clone());
        Self { setups, task: tokio::spawn(run(client)) }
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

async fn run(mut client: Client) {
    let mut failures = 0;
    let mut log = Throttle::new(10, Duration::from_secs(60));
    while !client.is_ending {
        let MqttSetup { settings, prefix } = client.setup.clone();
        let broker = settings.broker.clone();
        let commands = if settings.write.is_some() { "on" } else { "off" };
        let Some(dialled) =
            client.meanwhile(dial(settings, prefix.clone(), client.twin.new_mark())).await
        else {
            continue;
        };
        let ending = match dialled {
            Err(ending) => ending,
            Ok(link) => {
                if let Some(more) = log.admit() {
                    info!(
                        "[mqtt]: connected to {broker}, with the prefix {prefix} and commands {commands}{more}"
                    );
                }
                client.troubles.clear(Trouble::NoConnection);
                client.meters.connections.increment(1);
                let since = Instant::now();
                let result = Session::new(&mut client, link).run().await;
                // A broker that lets the gateway in and then throws it out is not hammered.
                if since.elapsed() > LONGEST_PAUSE {
                    failures = 0;
                }
                let Err(ending) = result else { continue };
                ending
            }
        };
        client.twin.is_suspicious = matches!(ending, Ending::Closed);
        if let Ending::Dismissed(Reason::TAKEN_OVER) = ending {
            client.found_twin();
        }
        client.troubles.set(
            Trouble::NoConnection,
            &format!("the broker at {broker} {ending}"),
            None,
        );
        client.meanwhile(tokio::time::sleep(pause_after(failures))).await;
        failures = failures.saturating_add(1);
    }
    // Without `[mqtt]` no broker is missing, and no alert may say so.
    client.meters.connected.set(f64::NAN);
    client.meters.buffered.set(f64::NAN);
}
