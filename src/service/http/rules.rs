//! What one configuration says of each listener.

use std::sync::Arc;

use tokio_rustls::TlsAcceptor;

use super::gate::{Gate, WrongTokens};
use super::overview::Overview;
use super::{API, ApiSettings, METRICS, MetricsSettings};
use crate::base::clock::PauseWatch;
use crate::base::listen::Owner;
use crate::base::tls::{self, SecretError};
use crate::plant::{CurrentPlant, Plant};
use crate::service::Surroundings;

/// The two tables, with the files that they name.
pub struct HttpSetup {
    metrics: Option<MetricsSettings>,
    api: Option<ApiSettings>,
    tls: Option<TlsAcceptor>,
}

/// One listener under one configuration.
pub struct Rules {
    pub gate: Gate,
    /// The one that the gate is for.
    pub plant: Arc<Plant>,
    pub overview: Arc<Overview>,
    current: CurrentPlant,
    pub tls: Option<TlsAcceptor>,
    /// It dates writes, so only a listener of `[api]` has it.
    pub pauses: Option<Arc<PauseWatch>>,
}

impl HttpSetup {
    pub fn new(
        metrics: Option<&MetricsSettings>,
        api: Option<&ApiSettings>,
    ) -> Result<Self, SecretError> {
        let mut tls = None;
        if let Some(ApiSettings { certificate: Some(certificate), key: Some(key), .. }) = api {
            let server = rustls::ServerConfig::builder_with_provider(tls::provider())
                .with_safe_default_protocol_versions()?
                .with_no_client_auth()
                .with_single_cert(tls::certificates(certificate)?, tls::private_key(key)?)?;
            tls = Some(Arc::new(server).into());
        }
        Ok(Self { metrics: metrics.cloned(), api: api.cloned(), tls })
    }

    /// The rules of each socket. If the tables have one address, that is the socket of `[metrics]`.
    pub(super) fn into_rules(
        self,
        surroundings: &Surroundings,
        wrong_tokens: &WrongTokens,
    ) -> impl Iterator<Item = (Owner, Rules)> {
        let Self { metrics, mut api, tls } = self;
        let sharing = api.take_if(|api| api.shares(metrics.as_ref().map(|it| it.listen)));
        let overview = Arc::new(Overview::new(surroundings.plant.get()));
        let rules = |metrics, api: Option<ApiSettings>, tls| Rules {
            pauses: api.is_some().then(|| surroundings.pauses.clone()),
            gate: Gate { metrics, api, wrong_tokens: wrong_tokens.clone() },
            plant: overview.plant.clone(),
            overview: overview.clone(),
            current: surroundings.plant.clone(),
            tls,
        };
        let metrics = metrics.map(|metrics| (METRICS, rules(Some(metrics), sharing, None)));
        metrics.into_iter().chain(api.map(|api| (API, rules(None, Some(api), tls))))
    }
}

impl Rules {
    /// Whether callers may reach a bus from here. Under `[metrics]` alone they may only look.
    pub fn has_api(&self) -> bool {
        self.gate.api.is_some()
    }

    /// False from when the engine has taken a new configuration, until these are replaced.
    pub fn are_in_force(&self) -> bool {
        Arc::ptr_eq(&self.plant, &self.current.get())
    }
}
