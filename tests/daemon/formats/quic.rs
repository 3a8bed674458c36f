//! Links between sites, with a peer that shares no code with the program.

use std::sync::Arc;

use data_encoding::BASE64;
use quinn::crypto::rustls::QuicClientConfig;
use quinn::{Connection, Endpoint};
use rustls::client::AlwaysResolvesClientRawPublicKeys;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls13_signature_with_raw_key};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::sign::CertifiedKey;
use rustls::{DigitallySignedStruct, Error, SignatureScheme};

use super::*;

const ALPN: &[u8] = b"pnet-gateway/1";
const GATEWAY: u8 = 8;
const PEER: u8 = 7;
/// The gateway's `timeout`.
const TIMEOUT_MILLIS: u32 = 30_000;
const MOST_BYTES: usize = 256;

#[allow(deprecated, reason = "it is the only provider that is built")]
fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// Accepts only the gateway's raw public key, which it holds as a SubjectPublicKeyInfo.
#[derive(Debug)]
struct GatewayKey(Vec<u8>);

impl GatewayKey {
    fn new() -> Arc<Self> {
        let mut info = hex("30 2A 30 05 06 03 2B 65 70 03 21 00");
        info.extend(BASE64.decode(GATEWAY_PUBLIC_KEY.as_bytes()).unwrap());
        Arc::new(Self(info))
    }
}

impl ServerCertVerifier for GatewayKey {
    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        unreachable!("QUIC has no TLS 1.2")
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

    fn verify_server_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        assert_eq!(key.as_ref(), self.0);
        Ok(ServerCertVerified::assertion())
    }
}

fn peer_key() -> Arc<CertifiedKey> {
    let key =
        PrivatePkcs8KeyDer::from_pem_slice(&fs::read(sample("test-peer-v1.key")).unwrap()).unwrap();
    let signer = rustls::crypto::ring::sign::any_eddsa_type(&key).unwrap();
    let info = signer.public_key().unwrap().to_vec();
    Arc::new(CertifiedKey::new(vec![info.into()], signer))
}

fn dialling_peer() -> Endpoint {
    let own_key = AlwaysResolvesClientRawPublicKeys::new(peer_key());
    let mut tls = rustls::ClientConfig::builder_with_provider(provider().into())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .unwrap()
        .dangerous()
        .with_custom_certificate_verifier(GatewayKey::new())
        .with_client_cert_resolver(Arc::new(own_key));
    tls.alpn_protocols = vec![ALPN.into()];
    tls.enable_sni = false;
    let crypto = QuicClientConfig::try_from(tls).unwrap();
    let mut endpoint = Endpoint::client("127.0.0.1:0".parse().unwrap()).unwrap();
    endpoint.set_default_client_config(quinn::ClientConfig::new(Arc::new(crypto)));
    endpoint
}

/// Has the peer ask the gateway.
async fn ask_gateway(link: &Connection) {
    for (request, reply) in [
        // STORE
        ("00 00 75 30 08 01 03 39 87 81 01 06 00 87 42 AB 00 00 38", "01 00"),
        // LOAD
        ("00 00 75 30 08 01 03 39 87 82 02 03 00 87 04 22", "02 04 42 AB 00 00"),
        // Unknown port
        ("00 00 75 30 08 09 03 39 87 83 02 03 00 87 04 19", "38 00"),
        // No telegram
        ("00 00 75 30 01 02 03", "80 00"),
    ] {
        let (mut send, mut receive) = link.open_bi().await.unwrap();
        send.write_all(&hex(request)).await.unwrap();
        send.finish().unwrap();
        let received = receive.read_to_end(MOST_BYTES).await.unwrap();
        assert_eq!(received, hex(reply), "in reply to {request}");
    }
}

/// Has the gateway ask the peer, for a UDP client.
async fn answer_gateway(link: &Connection, plant: &Plant) {
    let client = Socket::new();
    client.send(plant.gateway.address(2), &request(&[41, 3, PEER, 1, 57], &[9, 1], LOAD_LIMIT));
    let (mut send, mut receive) = link.accept_bi().await.unwrap();
    let asked = receive.read_to_end(MOST_BYTES).await.unwrap();
    let (&millis_left, telegram) = asked.split_first_chunk().unwrap();
    let millis_left = u32::from_be_bytes(millis_left);
    assert!((1_000..=TIMEOUT_MILLIS).contains(&millis_left), "{millis_left} ms are left");
    assert_eq!(telegram, hex("07 01 05 39 88 82 89 81 02 03 00 87 04 16"));
    let reply = hex("02 04 42 AB 00 00");
    send.write_all(&reply).await.unwrap();
    send.finish().unwrap();
    // The reply has to be out before the next wait blocks this thread.
    send.stopped().await.unwrap();
    assert_eq!(client.answer(), reply);
}

#[tokio::test]
async fn a_peer_that_speaks_version_1_can_dial_in_and_both_ends_can_ask() {
    let directory = TempDir::new().unwrap();
    let key = gateway_key_in(&directory);
    let plant = Plant::start(&format!(
        "[[quic]]\nport = 3\naddress = {GATEWAY}\nlisten = '127.0.0.1:0'\nkey = {key:?}\n\
         peers = [{{ address = {PEER}, public_key = '{PEER_PUBLIC_KEY}', write = true }}]\n"
    ));
    let peer = dialling_peer();
    let scene = async {
        let link = peer.connect(plant.gateway.address(3), "peer").unwrap().await.unwrap();
        let mut greeting = link.accept_uni().await.unwrap();
        assert_eq!(greeting.read_to_end(MOST_BYTES).await.unwrap(), [GATEWAY, PEER]);
        ask_gateway(&link).await;
        answer_gateway(&link, &plant).await;
    };
    tokio::time::timeout(PATIENCE, scene).await.unwrap();
}
