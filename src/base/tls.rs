//! What every use of TLS shares: the ciphers, and the files with certificates and keys.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::service_user::unreadable;

/// Why the files that a table names cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum SecretError {
    #[error("{}", unreadable(file, cause))]
    Unreadable { file: PathBuf, cause: std::io::Error },
    #[error("{} has no {what} in PEM form, which starts with -----BEGIN", file.display())]
    NotPem { file: PathBuf, what: &'static str },
    #[error("the certificate and the key cannot be used: {0}; check that they belong together")]
    Unusable(#[from] rustls::Error),
}

impl SecretError {
    /// Whether the daemon may be able to read what this process cannot: as another user, or as a
    /// credential from systemd.
    pub fn may_be_for_the_daemon(&self) -> bool {
        let Self::Unreadable { file, cause } = self else { return false };
        cause.kind() == ErrorKind::PermissionDenied || file.starts_with("/run/credentials")
    }

    /// The file that is at fault, if it is one alone.
    pub fn file(&self) -> Option<&Path> {
        match self {
            Self::Unreadable { file, .. } | Self::NotPem { file, .. } => Some(file),
            Self::Unusable(_) => None,
        }
    }

    fn of(file: &Path, what: &'static str, error: pem::Error) -> Self {
        match error {
            pem::Error::Io(cause) => Self::Unreadable { file: file.into(), cause },
            _ => Self::NotPem { file: file.into(), what },
        }
    }
}

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds small, and anywhere"
)]
pub fn provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

/// The certificates in a file. There is at least one.
pub fn certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>, SecretError> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_file_iter(file).and_then(Iterator::collect);
    all.and_then(|all| if all.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(all) })
        .map_err(|error| SecretError::of(file, "certificate", error))
}

pub fn private_key(file: &Path) -> Result<PrivateKeyDer<'static>, SecretError> {
    PrivateKeyDer::from_pem_file(file)
        .map_err(|error| SecretError::of(file, "private key without a passphrase", error))
}
