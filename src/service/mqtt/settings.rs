//! The table `[mqtt]`.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use data_encoding::HEXLOWER;
use hyper::http::uri::Authority;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use ring::digest::{SHA256, digest};
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::topic;
use crate::base::scalar::{duration, label, some, text, time};
use crate::router::permission::permission;
use crate::router::{Access, Grant, Scope};

/// Which broker is fed, and whether it may give commands.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "one table, headed [mqtt]")]
pub struct MqttSettings {
    pub broker: Broker,
    #[serde(default, deserialize_with = "prefix")]
    prefix: Option<String>,
    #[serde(default, deserialize_with = "permission")]
    pub write: Option<Scope>,
    /// How often an unchanged reading is sent again.
    #[serde(default = "a_minute", deserialize_with = "duration::<_, 1000, 86_400_000>")]
    pub refresh: Duration,
    /// How long changes are gathered into one message. Without it, each is a message.
    #[serde(default, deserialize_with = "time::<_, 1000>")]
    pub batch: Option<Duration>,
    /// The most changes that are kept while the broker is away.
    #[serde(default, deserialize_with = "some::<_, _, 0, 10_000_000>")]
    pub buffer: Option<u64>,
    #[serde(default, deserialize_with = "client_id")]
    client_id: Option<String>,
    #[serde(default = "usual_keep_alive", deserialize_with = "duration::<_, 2000, 64_800_000>")]
    pub keep_alive: Duration,
    pub ca: Option<PathBuf>,
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    #[serde(default, deserialize_with = "label::<_, _, 1000>")]
    pub username: Option<String>,
    pub password_file: Option<PathBuf>,
    /// Whether the password and commands may cross a network without TLS.
    #[serde(default)]
    pub insecure: bool,
}

fn a_minute() -> Duration {
    Duration::from_secs(60)
}

fn usual_keep_alive() -> Duration {
    Duration::from_secs(20)
}

fn client_id<'de, D: Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    text(input, "text of 1 to 256 bytes, with no control character", |text| {
        let fits = (1..=256).contains(&text.len()) && !text.contains(topic::is_unsendable);
        fits.then(|| Some(text.into()))
    })
}

fn prefix<'de, D: Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    let wanted = "a topic such as \"pnet/dairy\", with no + or # in it and no $ at its start";
    text(input, wanted, |text| {
        let prefix = text.trim_end_matches('/');
        let is_topic = !prefix.starts_with('$') && !prefix.contains(topic::is_forbidden);
        (is_topic && (1..=500).contains(&prefix.len())).then(|| Some(prefix.into()))
    })
}

impl MqttSettings {
    /// `None` if there is neither a `prefix` nor a name of the gateway.
    pub fn prefix(&self, gateway: Option<&str>) -> Option<String> {
        self.prefix.clone().or_else(|| Some(format!("pnet/{}", topic::encode(gateway?))))
    }

    /// Unless it is given, it is the same for the same prefix, and of the 23 letters and digits
    /// that every broker has to take.
    pub fn client_id(&self, prefix: &str) -> String {
        let hash = HEXLOWER.encode(digest(&SHA256, prefix.as_bytes()).as_ref());
        self.client_id.clone().unwrap_or(format!("pnet{}", &hash[..19]))
    }

    pub fn has_own_client_id(&self) -> bool {
        self.client_id.is_some()
    }

    /// What commands may write, whichever address the broker has.
    pub fn access(&self) -> Access {
        let anywhere = [IpNet::V4(Ipv4Net::default()), IpNet::V6(Ipv6Net::default())];
        let grant = |to| Some(Grant { to, permission: self.write.clone()?.into() });
        Access { writers: anywhere.into_iter().filter_map(grant).collect(), ..Access::default() }
    }

    /// Each key that names a file.
    pub fn files(&mut self) -> [&mut Option<PathBuf>; 4] {
        [&mut self.ca, &mut self.certificate, &mut self.key, &mut self.password_file]
    }

    /// Whether a connection that was made with `other` is one that these would make.
    pub fn connects_as(&self, other: &Self) -> bool {
        let Self { write, refresh, batch, buffer, .. } = self.clone();
        batch.is_some() == other.batch.is_some()
            && *self == Self { write, refresh, batch, buffer, ..other.clone() }
    }
}

/// Where the broker is.
#[derive(Clone, Debug, PartialEq)]
pub struct Broker {
    /// A name, or an IP address without brackets.
    pub host: String,
    pub port: u16,
    pub has_tls: bool,
}

impl Broker {
    fn parse(url: &str) -> Option<Self> {
        let (scheme, rest) = url.trim().split_once("://")?;
        let (has_tls, usual_port) = match &*scheme.to_ascii_lowercase() {
            "mqtt" => (false, 1883),
            "mqtts" => (true, 8883),
            _ => return None,
        };
        let authority: Authority = rest.trim_end_matches('/').parse().ok()?;
        let has_port = authority.as_str() != authority.host();
        let port = if has_port { authority.port_u16()? } else { usual_port };
        let host = authority.host().trim_matches(['[', ']']).to_owned();
        (port != 0 && !host.is_empty()).then_some(Self { host, port, has_tls })
    }

    pub fn is_on_this_machine(&self) -> bool {
        self.host == "localhost"
            || self.host.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback())
    }
}

impl<'de> Deserialize<'de> for Broker {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        // The errors do not repeat the text, which may have a password in it.
        match String::deserialize(input)? {
            url if url.contains('@') => {
                Err(Error::custom("a login goes in `username` and `password_file`, not in here"))
            }
            url => Self::parse(&url).ok_or_else(|| {
                Error::custom("expected \"mqtt://host:1883\", or with TLS \"mqtts://host:8883\"")
            }),
        }
    }
}

impl fmt::Display for Broker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port, has_tls } = self;
        let host = if host.contains(':') { format!("[{host}]") } else { host.clone() };
        write!(f, "mqtt{}://{host}:{port}", if *has_tls { "s" } else { "" })
    }
}
