//! From a file to checked settings.
//!
//! Each module owns the settings of its own table. This one joins them in [`Config`], reads that
//! from its [`source`]s, and [`check`]s what can be wrong between the tables.

mod check;
mod environment;
mod error;
mod plant;
mod root;
mod sheet;
mod source;
mod strict;
#[cfg(test)]
mod tests;
mod wording;

use std::path::{Path, PathBuf};

use crate::port::quic::PrivateKey;
use crate::service::mqtt::MqttSettings;
use crate::variables::{Catalog, Named};
pub use error::{Diagnostic, LoadError};
use error::{Findings, Purpose};
pub use plant::load_node_type;
use plant::{Builder, Definition};
pub use root::Config;
use sheet::Wanted;
pub use sheet::unpack_workbook;
pub use source::Source;

/// Settings that can be run, with what a user should know about them.
#[derive(Debug)]
pub struct Loaded {
    pub config: Config,
    pub warnings: Vec<String>,
}

/// Reads and checks a file, the environment over it, and the files that it names.
pub fn load(path: &Path) -> Result<Loaded, LoadError> {
    load_for(Purpose::Any, path, &Wanted::All)
}

/// The same in a gateway that runs, which refuses a key or a password that it cannot read.
pub fn reload(path: &Path) -> Result<Loaded, LoadError> {
    load_for(Purpose::Reload, path, &Wanted::All)
}

/// The settings for a command that only looks at the variables or registers with these `names`.
/// Other rows of the variable files are left out, and so are not checked.
///
/// It loads everything after all where a message may have to suggest another name, and where a
/// value shares its register, since its neighbours decide which bytes are its own.
pub fn load_only(path: &Path, names: &[&str]) -> Result<Config, LoadError> {
    let wanted = Wanted::Named(names.iter().map(|name| name.to_lowercase()).collect());
    let is_settled = |Loaded { config, .. }: &Loaded| {
        let has_no_padding =
            |Named { variable, .. }| variable.place.size() == variable.place.unpadded_size();
        names.iter().all(|name| config.catalog.find(name).is_ok_and(has_no_padding))
    };
    let part = load_for(Purpose::Any, path, &wanted).ok().filter(is_settled);
    part.map_or_else(|| load(path), Ok).map(|loaded| loaded.config)
}

fn load_for(purpose: Purpose, path: &Path, wanted: &Wanted) -> Result<Loaded, LoadError> {
    let directory = path.parent().unwrap_or(Path::new(""));
    let source = Source::read(path)?.under(environment::variables());
    let mut loaded = interpret(source, directory, purpose, wanted)?;
    loaded.config.store.locate(path);
    Ok(loaded)
}

/// The same for a text that is not in a file.
pub fn parse(name: &str, text: &str) -> Result<Loaded, LoadError> {
    interpret(Source::new(name, text), Path::new(""), Purpose::Any, &Wanted::All)
}

/// A relative path names a credential from systemd, if there is one of that name, or else starts
/// at the configuration's directory.
fn place_of_secret(file: &Path, directory: &Path) -> PathBuf {
    let credential =
        std::env::var_os("CREDENTIALS_DIRECTORY").map(|all| Path::new(&all).join(file));
    credential.filter(|credential| credential.exists()).unwrap_or_else(|| directory.join(file))
}

fn interpret(
    source: Source,
    directory: &Path,
    purpose: Purpose,
    wanted: &Wanted,
) -> Result<Loaded, LoadError> {
    let mut config: Config = source.deserialize()?;
    for quic in &mut config.quic {
        quic.own_public_key = PrivateKey::load(&quic.key).ok().map(|key| key.public);
    }
    let files = config.api.iter_mut().flat_map(|api| [&mut api.certificate, &mut api.key]);
    let files = files.chain(config.mqtt.iter_mut().flat_map(MqttSettings::files));
    files.flatten().for_each(|file| *file = place_of_secret(file, directory));
    let mut findings = Findings { purpose, ..Findings::default() };
    let plc_ports = config.modbus_client.iter().map(|client| (client.port, client.variables));
    let empty = Catalog::new(config.gateway.name.clone(), plc_ports.collect());
    let mut plant = Builder::new(empty, &config.node, directory, &mut findings);
    for (index, variable) in std::mem::take(&mut config.variable).into_iter().enumerate() {
        plant.add_variable(variable, Definition::Table(index));
    }
    plant.add_files(&config.variable_file, wanted);
    plant.add_polls_of(&config.node);
    plant.spare_shared_registers();
    let Builder { catalog, definitions, .. } = plant;
    config.catalog = catalog.into();
    check::all(&config, &definitions, &mut findings);
    if !findings.errors.is_empty() {
        return Err(LoadError::Invalid(source.locate(findings.errors)));
    }
    Ok(Loaded { config, warnings: source.locate(findings.warnings).lines("warnings") })
}
