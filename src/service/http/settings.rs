//! The table `[metrics]`.

use std::net::SocketAddr;

use serde::Deserialize;

use crate::base::scalar::listen;

/// Where the metrics and the status page are served.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "one table, headed [metrics]")]
pub struct MetricsSettings {
    #[serde(deserialize_with = "listen")]
    pub listen: SocketAddr,
}
