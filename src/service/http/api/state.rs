//! The API under one configuration, and what it hands on to the next.

use std::sync::Arc;

use tokio::sync::{Semaphore, watch};
use tokio_rustls::TlsAcceptor;

use super::feed::SharedFeed;
use super::gate::Gate;
use super::settings::ApiSettings;
use crate::base::clock::PauseWatch;
use crate::base::tls::{self, SecretError};
use crate::service::Plant;
use crate::service::writes::Writer;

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
    pub plant: watch::Receiver<Arc<Plant>>,
    pub writer: Writer,
    pub feed: SharedFeed,
    pub streams: Arc<Semaphore>,
    pub calls: Arc<Semaphore>,
    pauses: PauseWatch,
}

pub struct Api {
    pub gate: Gate,
    pub tls: Option<TlsAcceptor>,
    /// It is served on the socket of `[metrics]`.
    pub shares_address: bool,
    pub lasting: Arc<Lasting>,
}

impl Api {
    pub fn new(
        ApiSetup { settings, tls, shares_address }: ApiSetup,
        plant: &watch::Receiver<Arc<Plant>>,
        writer: &Writer,
        earlier: Option<Arc<Self>>,
    ) -> Self {
        let tolerance = plant.borrow().limits.unnoticed_pause();
        let lasting =
            earlier.as_ref().map(|earlier| earlier.lasting.clone()).unwrap_or_else(|| {
                Arc::new(Lasting {
                    plant: plant.clone(),
                    writer: writer.clone(),
                    feed: SharedFeed::default(),
                    streams: Arc::new(Semaphore::new(MOST_STREAMS)),
                    calls: Arc::new(Semaphore::new(MOST_CALLS)),
                    pauses: PauseWatch::start(tolerance),
                })
            });
        lasting.pauses.set_tolerance(tolerance);
        let gate = Gate::new(settings, earlier.as_ref().map(|earlier| &earlier.gate));
        Self { gate, tls, shares_address, lasting }
    }

    pub fn plant(&self) -> Arc<Plant> {
        self.lasting.plant.borrow().clone()
    }

    pub fn pauses(&self) -> &PauseWatch {
        &self.lasting.pauses
    }
}
