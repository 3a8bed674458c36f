//! TLS 1.3 with raw public keys (RFC 7250). Each end accepts only the keys that it was given.

use std::sync::Arc;
use std::time::Duration;

use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn::{ClientConfig, ServerConfig, TransportConfig};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::verify_tls13_signature_with_raw_key;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{AlwaysResolvesServerRawPublicKeys, NoServerSessionStorage};
use rustls::{DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};

use super::format::PROTOCOL;
use super::key::{PrivateKey, PublicKey};
use crate::base::tls::provider;

const MAX_STREAMS: u32 = 1024;
/// A link is given up after so many keep-alive times of silence.
const SILENT_TIMES: u32 = 4;

/// Why rustls or quinn does not take our settings.
pub type TlsError = Box<dyn std::error::Error + Send + Sync>;

/// Without resumption there is no 0-RTT data, which an eavesdropper could replay.
pub fn server(
    own: &PrivateKey,
    peers: Vec<PublicKey>,
    keep_alive: Duration,
) -> Result<ServerConfig, TlsError> {
    let mut tls = rustls::ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_client_cert_verifier(Arc::new(Pinned(peers)))
        .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(own.signer.clone())));
    tls.alpn_protocols = vec![PROTOCOL.into()];
    tls.session_storage = Arc::new(NoServerSessionStorage {});
    tls.send_tls13_tickets = 0;
    let mut config = ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(tls)?));
    config
        .transport_config(transport(keep_alive))
        .max_incoming(256)
        .incoming_buffer_size_total(1 << 20);
    Ok(config)
}

pub fn client(
    own: &PrivateKey,
    peer: PublicKey,
    keep_alive: Duration,
) -> Result<ClientConfig, TlsError> {
    let mut tls = rustls::ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Pinned(vec![peer])))
        .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(
            own.signer.clone(),
        )));
    tls.alpn_protocols = vec![PROTOCOL.into()];
    tls.resumption = Resumption::disabled();
    tls.enable_sni = false;
    let mut config = ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls)?));
    config.transport_config(transport(keep_alive));
    Ok(config)
}

fn transport(keep_alive: Duration) -> Arc<TransportConfig> {
    let mut config = TransportConfig::default();
    config
        .max_concurrent_bidi_streams(MAX_STREAMS.into())
        .max_concurrent_uni_streams(1u8.into())
        .stream_receive_window(256u32.into())
        .datagram_receive_buffer_size(None)
        .mtu_discovery_config(None)
        .initial_rtt(Duration::from_millis(100))
        .keep_alive_interval(Some(keep_alive))
        .max_idle_timeout((keep_alive * SILENT_TIMES).try_into().ok());
    config.into()
}

/// Accepts these keys, and no other.
#[derive(Debug)]
struct Pinned(Vec<PublicKey>);

impl Pinned {
    /// The error's text reaches the logs of both ends.
    fn check(&self, info: &[u8], whose: &str) -> Result<(), Error> {
        match PublicKey::from_info(info) {
            Some(key) if self.0.contains(&key) => Ok(()),
            Some(key) => Err(Error::General(format!(
                "wrong key: the {whose} end has {key}, but that is not its `public_key` at the other end"
            ))),
            None => Err(Error::General("wrong key: it is not an Ed25519 key".into())),
        }
    }
}

/// The part that both verifier traits ask for in the same words.
macro_rules! signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(Error::General("TLS 1.2 is not spoken".into()))
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            key: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let schemes = provider().signature_verification_algorithms;
            verify_tls13_signature_with_raw_key(message, &key.as_ref().into(), signature, &schemes)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for Pinned {
    signatures!();

    fn verify_server_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.check(key, "listening").map(|()| ServerCertVerified::assertion())
    }
}

impl ClientCertVerifier for Pinned {
    signatures!();

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.check(key, "dialling").map(|()| ClientCertVerified::assertion())
    }
}
