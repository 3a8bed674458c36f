//! The API under one configuration, and what it hands on to the next.

use std::sync::Arc;

use tokio::sync::Semaphore;
use tokio_rustls::TlsAcceptor;

use super::gate::Gate;
use super::settings::ApiSettings;
use crate::base::clock::PauseWatch;
use crate::base::tls::{self, SecretError};
use crate::plant::{CurrentPlant, Plant};

pub const MOST_STREAMS: usize = 256;
/// Reads and writes that wait for a node.
pub const MOST_CALLS: usize = 128;

/// The settings, with the files that they name.
pub struct ApiSetup {
    settings: ApiSettings,
    tls: Option<TlsAcceptor>,
    shares_address: bool,
}

impl ApiSetup {
    pub fn new(settings: &ApiSettings, shares_address: bool) -> Result<Self, SecretError> {
        let mut tls = None;
        if let (Some(certificate), Some(key)) = (&settings.certificate, &settings.key) {
            let server = rustls::ServerConfig::builder_with_provider(tls::provider())
                .with_safe_default_protocol_versions()?
                .with_no_client_auth()
                .with_single_cert(tls::certificates(certificate)?, tls::private_key(key)?)?;
            tls = Some(Arc::new(server).into());
        }
        Ok(Self { settings: settings.clone(), tls, shares_address })
    }
}

/// What lasts as long as there is an `[api]`.
pub struct Lasting {
    current: CurrentPlant,
    pub streams: Arc<Semaphore>,
    pub calls: Arc<Semaphore>,
    pauses: PauseWatch,
}

pub struct Api {
    pub gate: Gate,
    /// The one that the gate is for.
    plant: Arc<Plant>,
    pub tls: Option<TlsAcceptor>,
    /// It is served on the socket of `[metrics]`.
    pub shares_address: bool,
    pub lasting: Arc<Lasting>,
}

impl Api {
    pub fn new(
        ApiSetup { settings, tls, shares_address }: ApiSetup,
        plant: &CurrentPlant,
        earlier: Option<Arc<Self>>,
    ) -> Self {
        let tolerance = plant.get().unnoticed_pause();
        let lasting =
            earlier.as_ref().map(|earlier| earlier.lasting.clone()).unwrap_or_else(|| {
                Arc::new(Lasting {
                    current: plant.clone(),
                    streams: Arc::new(Semaphore::new(MOST_STREAMS)),
                    calls: Arc::new(Semaphore::new(MOST_CALLS)),
                    pauses: PauseWatch::start(tolerance),
                })
            });
        lasting.pauses.set_tolerance(tolerance);
        let gate = Gate::new(settings, earlier.as_ref().map(|earlier| &earlier.gate));
        Self { gate, plant: plant.get(), tls, shares_address, lasting }
    }

    pub fn plant(&self) -> Arc<Plant> {
        self.plant.clone()
    }

    /// False from when the engine has taken a new configuration, until this is replaced.
    pub fn is_in_force(&self) -> bool {
        Arc::ptr_eq(&self.plant, &self.lasting.current.get())
    }

    pub fn pauses(&self) -> &PauseWatch {
        &self.lasting.pauses
    }
}
