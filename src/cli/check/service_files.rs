//! Files that `sudo pnet-gateway check` can read, but the service cannot.

use std::path::{Path, PathBuf};

use crate::base::service_user::{ServiceUser, hiding};
use crate::base::text::printable;
use crate::config::Config;

const DIRECTORY: &str = "/etc/pnet-gateway";

/// A warning for each, if `file` is among the service's own.
pub fn warnings(file: &Path, config: &Config) -> Vec<String> {
    let is_the_services = file.canonicalize().is_ok_and(|file| file.starts_with(DIRECTORY));
    let Some(user) = is_the_services.then(ServiceUser::find).flatten() else { return Vec::new() };
    let sheets = config.variable_file.iter().map(|sheet| Path::new(DIRECTORY).join(&sheet.path));
    let api = config.api.iter().flat_map(|api| [&api.certificate, &api.key]);
    let mqtt = config.mqtt.iter();
    let mqtt = mqtt.flat_map(|mqtt| [&mqtt.ca, &mqtt.certificate, &mqtt.key, &mqtt.password_file]);
    let secrets = api.chain(mqtt).flatten().chain(config.quic.iter().map(|quic| &quic.key));
    let warning = |file: PathBuf| {
        let obstacle = user.obstacle_to(&file)?;
        Some(printable(&format!("the service cannot read {}; {obstacle}", file.display())))
    };
    let files = [file.to_owned()].into_iter().chain(sheets).chain(secrets.cloned());
    let devices = config.serial.iter().filter_map(|serial| {
        let obstacle = hiding(&serial.device)?;
        Some(printable(&format!("the service cannot open {}; {obstacle}", serial.device.display())))
    });
    files.filter_map(warning).chain(devices).collect()
}
