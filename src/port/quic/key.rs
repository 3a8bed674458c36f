//! Ed25519 keys: the private one in a file, the public one as a line of Base64.

use std::fmt;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;

use data_encoding::BASE64;
use ring::signature::Ed25519KeyPair;
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::pki_types::pem::PemObject;
use rustls::sign::CertifiedKey;
use serde::{Deserialize, Deserializer};

use crate::base::draft::{Draft, PRIVATE};
use crate::base::scalar::text;

/// What precedes an Ed25519 key in a SubjectPublicKeyInfo (RFC 8410).
const INFO_PREFIX: [u8; 12] = [0x30, 0x2A, 0x30, 5, 6, 3, 0x2B, 0x65, 0x70, 3, 0x21, 0];
const MAX_FILE: u64 = 4096;

/// Why a key's file, which each names, cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error("there is no key {0}; run `pnet-gateway keygen {0}`")]
    Missing(String),
    #[error("cannot read the key {0}: {1}; its owner must be the gateway's user")]
    Unreadable(String, io::Error),
    #[error("others may read or change the key {0}; run `chmod 600 {0}`")]
    Exposed(String),
    #[error("{0} holds no Ed25519 private key; make one with `pnet-gateway keygen`")]
    NotAKey(String),
}

/// What a gateway is known by at the other end of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PublicKey([u8; 32]);

impl PublicKey {
    pub fn parse(text: &str) -> Option<Self> {
        BASE64.decode(text.trim().as_bytes()).ok()?.try_into().ok().map(Self)
    }

    /// From the form in which TLS carries it.
    pub(super) fn from_info(info: &[u8]) -> Option<Self> {
        info.strip_prefix(&INFO_PREFIX)?.try_into().ok().map(Self)
    }
}

impl<'de> Deserialize<'de> for PublicKey {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        text(input, "the 44 characters that `pnet-gateway keygen` printed", Self::parse)
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&BASE64.encode(&self.0))
    }
}

/// What a gateway proves itself with.
pub struct PrivateKey {
    pub public: PublicKey,
    pub(super) signer: Arc<CertifiedKey>,
    /// Derived from the key, and so the same after a restart.
    pub(super) reset_key: Arc<ring::hmac::Key>,
}

impl PrivateKey {
    /// Writes a new key, unless the file exists.
    pub fn generate(path: &Path) -> io::Result<()> {
        let key = Ed25519KeyPair::generate_pkcs8(&ring::rand::SystemRandom::new())
            .map_err(|_| io::Error::other("the system gives no random numbers"))?;
        let mut text = String::from("-----BEGIN PRIVATE KEY-----\n");
        key.as_ref().chunks(48).for_each(|line| text += &(BASE64.encode(line) + "\n"));
        text += "-----END PRIVATE KEY-----\n";
        Draft::new(path, PRIVATE, |file| file.write_all(text.as_bytes()))?.create()
    }

    /// Reads a file that only its owner may read.
    pub fn load(path: &Path) -> Result<Self, KeyError> {
        let name = path.display().to_string();
        let mut text = Vec::new();
        let mut read = || {
            let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
            (&file).take(MAX_FILE).read_to_end(&mut text)?;
            is_private(&file)
        };
        match read() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Err(KeyError::Missing(name)),
            Err(error) => Err(KeyError::Unreadable(name, error)),
            Ok(false) => Err(KeyError::Exposed(name)),
            Ok(true) => Self::from_pem(&text).ok_or(KeyError::NotAKey(name)),
        }
    }

    fn from_pem(text: &[u8]) -> Option<Self> {
        let der = PrivatePkcs8KeyDer::from_pem_slice(text).ok()?;
        let signer = rustls::crypto::ring::sign::any_eddsa_type(&der).ok()?;
        let info = signer.public_key()?.to_vec();
        let hmac = |key: &[u8]| ring::hmac::Key::new(ring::hmac::HMAC_SHA256, key);
        let reset_key = ring::hmac::sign(&hmac(der.secret_pkcs8_der()), b"stateless reset");
        Some(Self {
            public: PublicKey::from_info(&info)?,
            signer: CertifiedKey::new(vec![info.into()], signer).into(),
            reset_key: hmac(reset_key.as_ref()).into(),
        })
    }
}

/// Whether nobody but its owner and the gateway's user can get at a file.
///
/// systemd keeps a credential as root's, and lets the service read it by an access control list.
/// The group's bits then show that list's mask, so the mode looks like 440.
fn is_private(file: &File) -> io::Result<bool> {
    const USER: u16 = 0x02;
    const OWNING_GROUP: u16 = 0x04;
    const GROUP: u16 = 0x08;
    match file.metadata()?.mode() & 0o077 {
        0 => return Ok(true),
        0o040 => {}
        _ => return Ok(false),
    }
    let mut list = [0; 256];
    let Ok(length @ 4..) = rustix::fs::fgetxattr(file, "system.posix_acl_access", &mut list) else {
        return Ok(false);
    };
    // After the version, each entry has a kind, its permissions and an id, all little-endian.
    let entries = list[4..length].as_chunks::<8>().0.iter();
    let granting = entries.filter(|entry| entry[2] != 0);
    let others = granting.filter_map(|&[low, high, _, _, id @ ..]| {
        let kind = u16::from_le_bytes([low, high]);
        [USER, OWNING_GROUP, GROUP].contains(&kind).then_some((kind, u32::from_le_bytes(id)))
    });
    let own = nix::unistd::geteuid();
    // Root may be checking the file on the service's behalf.
    Ok(
        matches!(others.collect::<Vec<_>>()[..], [(USER, id)] if own.is_root() || id == own.as_raw()),
    )
}
