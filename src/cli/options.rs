//! The options by which a command finds its gateway.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use pnet_proto::wire::NodeAddress;

use super::Failure;
use super::parse::{parse_address, parse_duration};
use crate::base::value::LoadBy;
use crate::client::{self, Client, Problem, Session};
use crate::config::{self, Config, LoadError};

// What every command that talks to a gateway takes. A doc comment would become help text.
#[derive(Debug, clap::Args)]
pub struct Options {
    /// The gateway's configuration, for its variables and the defaults of the next three options
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The gateway's UDP endpoint; the host or the port may be left out [default: 127.0.0.1:34378]
    #[arg(long, value_name = "HOST:PORT")]
    gateway: Option<String>,
    /// What the last byte of a LOAD holds [default: length]
    #[arg(long, value_enum)]
    load_by: Option<LoadBy>,
    /// How long to wait for each outcome; keep it above the gateway's own timeout [default: 3s]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    timeout: Option<Duration>,
    /// Our own node address
    #[arg(long, value_name = "ADDRESS", default_value = "1", value_parser = parse_address)]
    source: NodeAddress,
    /// Print the outcome as a JSON object, even if it is a failure
    #[arg(long)]
    pub json: bool,
}

// The file of a command that needs one, with or without the flag.
#[derive(Debug, clap::Args)]
pub struct ConfigFile {
    /// The configuration file
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The same, without the flag
    #[arg(conflicts_with = "config", required_unless_present = "config")]
    file: Option<PathBuf>,
}

impl ConfigFile {
    pub fn path(&self) -> PathBuf {
        self.config.clone().or(self.file.clone()).unwrap_or_default()
    }
}

/// The options, with the gaps filled from the file and the defaults.
pub struct Settings {
    pub config: Option<Config>,
    pub load_by: LoadBy,
    gateway: String,
    timeout: Duration,
    source: NodeAddress,
}

impl Options {
    /// Loads `--config`, if it is given, and fills the gaps.
    pub fn settle(&self) -> Result<Settings, Failure> {
        self.settle_by(|file| Ok(config::load(file)?.config))
    }

    /// The same for a command that only looks at these names. See [`config::load_only`].
    pub fn settle_for(&self, names: &[&str]) -> Result<Settings, Failure> {
        self.settle_by(|file| config::load_only(file, names))
    }

    fn settle_by(
        &self,
        load: impl Fn(&Path) -> Result<Config, LoadError>,
    ) -> Result<Settings, Failure> {
        let config = self.config.as_deref().map(load).transpose().map_err(Failure::usage)?;
        let gateway = match (&self.gateway, &config) {
            (Some(gateway), _) => gateway.clone(),
            (None, Some(config)) => {
                endpoint(config).map(|endpoint| endpoint.to_string()).ok_or_else(|| {
                    let fault =
                        "the file has no [[udp]] port, or the first has no fixed UDP port number";
                    Failure::Usage(format!("{fault}; give --gateway"))
                })?
            }
            (None, None) => format!("127.0.0.1:{}", client::DEFAULT_PORT),
        };
        let file = config.as_ref().map(|config| &config.gateway);
        let load_by = self.load_by.or(file.map(|file| file.load_by)).unwrap_or_default();
        let timeout = self.timeout.or(file.map(|file| file.timeout + Duration::from_secs(1)));
        let timeout = timeout.unwrap_or(client::DEFAULT_TIMEOUT);
        Ok(Settings { config, load_by, gateway, timeout, source: self.source })
    }
}

/// Where the first UDP port is reached from the gateway's own machine.
fn endpoint(config: &Config) -> Option<SocketAddr> {
    on_this_machine(config.udp.first()?.listen)
}

/// Where the page is reached from the gateway's own machine, over plain HTTP.
pub fn page_of(config: &Config) -> Option<SocketAddr> {
    let api = config.api.as_ref().filter(|api| api.certificate.is_none()).map(|api| api.listen);
    on_this_machine(config.metrics.as_ref().map(|metrics| metrics.listen).or(api)?)
}

/// Where a socket that listens at `endpoint` is reached from its own machine. `None` if the kernel
/// picks its port.
fn on_this_machine(mut endpoint: SocketAddr) -> Option<SocketAddr> {
    if endpoint.port() == 0 {
        return None;
    }
    if endpoint.ip().is_unspecified() {
        endpoint.set_ip(match endpoint {
            SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        });
    }
    Some(endpoint)
}

impl Settings {
    /// Resolves the gateway's name and opens a socket. Nothing is sent yet.
    pub fn connect(&self) -> Result<Session, Problem> {
        let client = Client::connect(&self.gateway, self.source, self.timeout)?;
        Ok(Session::new(client, self.load_by))
    }
}
