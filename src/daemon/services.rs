//! The services that are running.

use crate::base::listen::Owner;
use crate::base::tls::SecretError;
use crate::config::Config;
use crate::plant::Plant;
use crate::service::http::{self, HttpService, HttpSetup};
use crate::service::modbus::{Map, ModbusService};
use crate::service::mqtt::{MqttService, MqttSetup};
use crate::service::{Service, Surroundings, configure};
use std::net::SocketAddr;
use std::sync::Arc;

/// What each service runs on. `None` for one that the configuration does not have.
pub struct ServiceSetups {
    http: Option<HttpSetup>,
    modbus: Option<Map>,
    mqtt: Option<MqttSetup>,
}

#[derive(Default)]
pub struct Services {
    http: Option<HttpService>,
    modbus: Option<ModbusService>,
    mqtt: Option<MqttService>,
}

/// Where the services listen.
pub fn addresses(config: &Config) -> impl Iterator<Item = (Owner, SocketAddr)> {
    let api = config.api.as_ref().filter(|_| !config.api_shares_address());
    let addresses = [
        config.metrics.as_ref().map(|metrics| (http::METRICS, metrics.listen)),
        api.map(|api| (http::API, api.listen)),
        config.modbus_server.as_ref().map(|server| (ModbusService::OWNER, server.listen)),
    ];
    addresses.into_iter().flatten()
}

impl ServiceSetups {
    pub fn new(config: &Config, plant: &Arc<Plant>) -> Result<Self, SecretError> {
        let http = HttpSetup::new(config.metrics.as_ref(), config.api.as_ref())?;
        let mqtt = config.mqtt.clone().zip(config.mqtt_prefix());
        Ok(Self {
            http: (config.api.is_some() || config.metrics.is_some()).then_some(http),
            modbus: config.modbus_server.as_ref().map(|server| Map::new(server, plant.clone())),
            mqtt: mqtt.map(|(settings, prefix)| MqttSetup { settings, prefix }),
        })
    }
}

impl Services {
    pub fn configure(&mut self, setups: ServiceSetups, surroundings: &Surroundings) {
        configure(&mut self.http, setups.http, surroundings);
        configure(&mut self.modbus, setups.modbus, surroundings);
        configure(&mut self.mqtt, setups.mqtt, surroundings);
    }

    /// Stops them side by side.
    pub async fn stop(self) {
        async fn stop(running: Option<impl Service>) {
            if let Some(service) = running {
                service.stop().await;
            }
        }
        tokio::join!(stop(self.http), stop(self.modbus), stop(self.mqtt));
    }
}
