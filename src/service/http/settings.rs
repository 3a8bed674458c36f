//! The tables `[metrics]` and `[api]`.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::{Deserialize, Deserializer};

use super::token::Token;
use crate::base::scalar::{listen, text};
use crate::router::Access;
use crate::router::permission::{Network, loopback};

/// Where the metrics and the page are served.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "one table, headed [metrics]")]
pub struct MetricsSettings {
    #[serde(deserialize_with = "listen")]
    pub listen: SocketAddr,
    /// The names that it answers to, beside IP addresses and localhost.
    #[serde(default)]
    pub hosts: Vec<HostName>,
}

/// Where the API is served, and to whom.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "one table, headed [api]")]
pub struct ApiSettings {
    #[serde(default = "usual_address", deserialize_with = "listen")]
    pub listen: SocketAddr,
    /// Who may read with no token.
    #[serde(default = "loopback")]
    pub allow: Vec<Network>,
    #[serde(default)]
    pub tokens: Vec<Token>,
    /// The names that it answers to, beside IP addresses and localhost.
    #[serde(default)]
    pub hosts: Vec<HostName>,
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    /// Whether tokens may cross a network in plain HTTP.
    #[serde(default)]
    pub insecure: bool,
}

fn usual_address() -> SocketAddr {
    ([127, 0, 0, 1], 9379).into()
}

impl ApiSettings {
    /// Whether it is served on the socket of a `[metrics]` that listens there. Port 0 is a new
    /// port each time.
    pub fn shares(&self, metrics: Option<SocketAddr>) -> bool {
        metrics == Some(self.listen) && self.listen.port() != 0
    }

    /// What each token may write. Who may read is the business of the API's gate.
    pub fn access(&self) -> Access {
        let tokens = self.tokens.iter();
        let writing = tokens.filter_map(|token| Some((token.sha256, token.write.clone()?.into())));
        Access { writing_tokens: writing.collect(), ..Access::default() }
    }

    pub fn url(&self) -> String {
        format!("http{}://{}/", if self.certificate.is_some() { "s" } else { "" }, self.listen)
    }
}

/// In lower case, with no port.
#[derive(Clone, Debug, PartialEq)]
pub struct HostName(pub String);

impl<'de> Deserialize<'de> for HostName {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        text(input, "a host's name with no scheme or port, such as \"gateway.example\"", |name| {
            let name = name.trim_end_matches('.').to_ascii_lowercase();
            let fits = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
            (!name.is_empty() && name.bytes().all(fits)).then_some(Self(name))
        })
    }
}
