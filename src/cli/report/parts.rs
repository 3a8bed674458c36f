//! The files of a report. Each is gathered by itself, and any may be missing.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::{fs, io};

use clap::ValueEnum;

use super::secrets::{NotToml, Redacted};
use super::{capture, program};
use crate::base::text::escape_controls;
use crate::cli::options::page_of;
use crate::cli::output::on_one_line;
use crate::client::http_get;
use crate::config::{self, Config, LoadError, Source};
use crate::port::serial::{Driver, SerialSettings};

/// For both files of a capture together.
const CAPTURE_BYTES: u64 = 1 << 20;
/// With less room than this left, the older file is not worth having.
const LEAST_CAPTURE_BYTES: u64 = 4096;

/// One file of the archive, or why it is not there.
pub struct Part {
    pub name: String,
    about: &'static str,
    pub content: Result<Vec<u8>, Missing>,
}

/// Why a part is not in the archive. None of these quotes the configuration's text.
#[derive(Debug, thiserror::Error)]
pub enum Missing {
    #[error(transparent)]
    File(LoadError),
    #[error(transparent)]
    NotToml(NotToml),
    #[error("the configuration gives no settings")]
    NoSettings,
    #[error("the configuration has no {0}")]
    NotConfigured(&'static str),
    #[error("no `listen` with a fixed port is known from [metrics]; give --http")]
    NoListener,
    #[error("cannot reach a gateway at {host}: {cause}")]
    Unreachable { host: String, cause: io::Error },
    #[error("{0} did not send it; check that it is a gateway")]
    NotServed(String),
    #[error("cannot run the command: {0}")]
    NotRun(#[from] io::Error),
    #[error("the command said: {0}")]
    NoJson(String),
    #[error("cannot read {}: {cause}", file.display())]
    Capture { file: PathBuf, cause: io::Error },
}

impl Part {
    /// A part that is safe to show in a terminal.
    fn text(name: &str, about: &'static str, text: Result<String, Missing>) -> Self {
        Self { name: name.into(), about, content: text.map(|text| escape_controls(&text).into()) }
    }

    /// Its line in the table of contents.
    pub fn summary(&self) -> String {
        match &self.content {
            Ok(_) => format!("  {:<21}{}", self.name, self.about),
            Err(why) => format!("  {:<21}missing: {}", self.name, on_one_line(&why.to_string())),
        }
    }
}

/// Every part, for the gateway that `file` describes. `http` overrules the file's `[metrics]`.
pub fn gather(file: &Path, http: Option<String>) -> Vec<Part> {
    let source = Source::read(file);
    let redacted = Redacted::of(source.as_ref().map_or("", Source::text));
    // Settings that fail the checks between tables still name the devices and the listener.
    let loaded = config::load(file).ok().map(|loaded| loaded.config);
    let config: Option<Config> = loaded.or_else(|| source.as_ref().ok()?.deserialize().ok());
    let listen = config.as_ref().and_then(page_of);
    let http = http.or(listen.map(|listen| listen.to_string()));

    let readable = || redacted.as_ref().map_err(|&fault| Missing::NotToml(fault));
    let text = source.map_err(Missing::File).and_then(|_| Ok(readable()?.text.clone()));
    // What `check` says of a file that is no TOML may quote any part of it.
    let check = readable().and_then(|redacted| {
        let path = as_argument(file);
        let output = program::output_of(&["check".as_ref(), "--config".as_ref(), path.as_ref()])?;
        Ok(redacted.clean_check(&output))
    });
    let status = page(http.as_deref(), "/status.json").map(|status| match &redacted {
        Ok(redacted) => redacted.clean(&status),
        Err(_) => status,
    });
    let mut parts = vec![
        Part::text("versions.txt", "pnet-gateway, the kernel and the distribution", Ok(versions())),
        Part::text("config.toml", "the configuration, without comments and secrets", text),
        Part::text("check.txt", "what `check` says of the configuration", check),
        Part::text("status.json", "the running gateway's status", status),
        Part::text(
            "metrics.txt",
            "the running gateway's metrics",
            page(http.as_deref(), "/metrics"),
        ),
    ];
    parts.extend(doctors(config.as_ref()));
    parts.extend(captures(config.as_ref()));
    parts
}

/// A path that no command takes for an option.
fn as_argument(path: &Path) -> PathBuf {
    if path.as_os_str().as_encoded_bytes().starts_with(b"-") {
        Path::new(".").join(path)
    } else {
        path.into()
    }
}

fn versions() -> String {
    let kernel = fs::read_to_string("/proc/version").ok();
    let release = ["/etc/os-release", "/usr/lib/os-release"]
        .iter()
        .find_map(|file| fs::read_to_string(file).ok());
    let release = release.unwrap_or_default();
    let distribution = release.lines().find_map(|line| line.strip_prefix("PRETTY_NAME="));
    format!(
        "pnet-gateway: {} for {}\nkernel: {}\ndistribution: {}\n",
        env!("CARGO_PKG_VERSION"),
        std::env::consts::ARCH,
        kernel.as_deref().map_or("not known", str::trim),
        distribution.map_or("not known", |name| name.trim_matches(['"', '\''])),
    )
}

/// The body of one of the gateway's pages.
fn page(host: Option<&str>, path: &str) -> Result<String, Missing> {
    let host = host.ok_or(Missing::NoListener)?;
    let reply =
        http_get(host, path).map_err(|cause| Missing::Unreachable { host: host.into(), cause })?;
    let body = reply.ok_or_else(|| Missing::NotServed(host.into()))?;
    Ok(String::from_utf8_lossy(&body).into())
}

/// A part for each `[[serial]]` table, or one that says why there is none.
fn doctors(config: Option<&Config>) -> Vec<Part> {
    let part = |name: &str, text| Part::text(name, "what `doctor` says of the port's device", text);
    match config.map(|config| &config.serial[..]) {
        None => vec![part("doctor.json", Err(Missing::NoSettings))],
        Some([]) => vec![part("doctor.json", Err(Missing::NotConfigured("[[serial]] port")))],
        Some(ports) => {
            let name = |serial: &SerialSettings| format!("doctor-port-{}.json", serial.port);
            ports.iter().map(|serial| part(&name(serial), doctor(serial))).collect()
        }
    }
}

/// `doctor --json`, with the port's own settings: a wrong `direction` could drive the bus.
/// `doctor` leaves a device alone that the gateway holds, and says so.
fn doctor(serial: &SerialSettings) -> Result<String, Missing> {
    let driver = if serial.driver == Driver::Adapter { "adapter" } else { "uart" };
    let direction = serial.direction.to_possible_value().unwrap_or_default();
    let baud = serial.baud.to_string();
    let options = [
        "doctor",
        "--json",
        "--driver",
        driver,
        "--baud",
        &baud,
        "--direction",
        direction.get_name(),
    ];
    let device = as_argument(&serial.device);
    let output = program::output_of(&[&options.map(OsStr::new)[..], &[device.as_ref()]].concat())?;
    // After the object, an error line repeats a bad verdict.
    let json = output.lines().find(|line| line.starts_with('{'));
    json.map(|json| format!("{json}\n")).ok_or_else(|| Missing::NoJson(output.trim().into()))
}

/// The end of the capture. If that is short, as after a restart, the end of the older file too.
fn captures(config: Option<&Config>) -> Vec<Part> {
    let tail = |file: &Path, limit| {
        capture::tail(file, limit).map_err(|cause| Missing::Capture { file: file.into(), cause })
    };
    let newer =
        |content| Part { name: "capture.pcapng".into(), about: "the end of the capture", content };
    let Some(config) = config else { return vec![newer(Err(Missing::NoSettings))] };
    let Some(settings) = &config.capture else {
        return vec![newer(Err(Missing::NotConfigured("[capture]")))];
    };
    let content = tail(&settings.file, CAPTURE_BYTES);
    let room = CAPTURE_BYTES - content.as_ref().map_or(0, |bytes| bytes.len() as u64);
    let mut parts = vec![newer(content)];
    let older = settings.file.with_added_extension("1");
    if room >= LEAST_CAPTURE_BYTES && older.exists() {
        let about = "the end of the capture's older file";
        parts.push(Part {
            name: "capture-older.pcapng".into(),
            about,
            content: tail(&older, room),
        });
    }
    parts
}
