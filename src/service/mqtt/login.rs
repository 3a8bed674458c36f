//! What the gateway shows to the broker, from the files that `[mqtt]` names.
//!
//! They are read for each connection, so a renewed certificate or password needs no reload.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::{ClientConfig, RootCertStore};

use super::settings::MqttSettings;
use crate::base::service_user::advice;
use crate::base::tls::{self, SecretError};

/// MQTT has no room for a longer one.
const LONGEST_PASSWORD: u64 = 65_535;

/// Why the files that `[mqtt]` names cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum LoginError {
    #[error(transparent)]
    Tls(#[from] SecretError),
    /// It does not repeat the path, which may be the password itself by mistake.
    #[error(
        "cannot read the file that `password_file` names: {cause}; {}",
        advice(file, "FILE", cause)
    )]
    Password { file: PathBuf, cause: std::io::Error },
}

pub struct Login {
    pub tls: Option<Arc<ClientConfig>>,
    pub password: Option<Vec<u8>>,
}

impl Login {
    /// It waits for the disk.
    pub fn load(settings: &MqttSettings) -> Result<Self, LoginError> {
        let tls = settings.broker.has_tls.then(|| client(settings)).transpose()?;
        let password = settings.password_file.as_deref().map(password).transpose()?;
        Ok(Self { tls: tls.map(Arc::new), password })
    }
}

/// All of the file, but for the line break at its end and an editor's byte order mark.
fn password(file: &Path) -> Result<Vec<u8>, LoginError> {
    let mut bytes = Vec::new();
    std::fs::File::open(file)
        .and_then(|opened| opened.take(LONGEST_PASSWORD).read_to_end(&mut bytes))
        .map_err(|cause| LoginError::Password { file: file.into(), cause })?;
    while bytes.pop_if(|last| matches!(last, b'\r' | b'\n')).is_some() {}
    Ok(bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&bytes).to_vec())
}

fn client(settings: &MqttSettings) -> Result<ClientConfig, SecretError> {
    let mut authorities = RootCertStore::empty();
    match &settings.ca {
        Some(file) => {
            tls::certificates(file)?.into_iter().try_for_each(|it| authorities.add(it))?
        }
        None => {
            _ = authorities
                .add_parsable_certificates(rustls_native_certs::load_native_certs().certs)
        }
    }
    let client = ClientConfig::builder_with_provider(tls::provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(authorities);
    Ok(match (&settings.certificate, &settings.key) {
        (Some(certificate), Some(key)) => {
            client.with_client_auth_cert(tls::certificates(certificate)?, tls::private_key(key)?)?
        }
        _ => client.with_no_client_auth(),
    })
}
