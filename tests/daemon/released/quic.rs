//! Links between sites, with a peer that shares no code with the program.

use std::net::SocketAddr;
use std::sync::Arc;

use data_encoding::BASE64;
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn::{Connection, Endpoint};
use rustls::client::AlwaysResolvesClientRawPublicKeys;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls13_signature_with_raw_key};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::server::AlwaysResolvesServerRawPublicKeys;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::CertifiedKey;
use rustls::{DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};

use super::plant::Plant;
use super::release::{Release, releases};
use super::wire::{LOAD_LIMIT, STORE_LIMIT, Transcript};
use crate::rig::{PATIENCE, Socket, hex, request};

const ALPN: &[u8] = b"pnet-gateway/1";
const GATEWAY: u8 = 8;
const PEER: u8 = 7;
/// The `timeout` in `plant.toml`.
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
    fn of(release: &Release) -> Arc<Self> {
        let mut info = hex("30 2A 30 05 06 03 2B 65 70 03 21 00");
        info.extend(BASE64.decode(release.text("test-gateway.pub").trim().as_bytes()).unwrap());
        Arc::new(Self(info))
    }
}

/// The methods that both verifier traits ask for.
macro_rules! verify_signatures {
    () => {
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
    };
}

impl ServerCertVerifier for GatewayKey {
    verify_signatures!();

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

impl ClientCertVerifier for GatewayKey {
    verify_signatures!();

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        assert_eq!(key.as_ref(), self.0);
        Ok(ClientCertVerified::assertion())
    }
}

fn peer_key(release: &Release) -> Arc<CertifiedKey> {
    let key = PrivatePkcs8KeyDer::from_pem_slice(&release.bytes("test-peer.key")).unwrap();
    let signer = rustls::crypto::ring::sign::any_eddsa_type(&key).unwrap();
    let info = signer.public_key().unwrap().to_vec();
    Arc::new(CertifiedKey::new(vec![info.into()], signer))
}

fn any_port() -> SocketAddr {
    "127.0.0.1:0".parse().unwrap()
}

fn dialling_peer(release: &Release) -> Endpoint {
    let own_key = AlwaysResolvesClientRawPublicKeys::new(peer_key(release));
    let mut tls = rustls::ClientConfig::builder_with_provider(provider().into())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .unwrap()
        .dangerous()
        .with_custom_certificate_verifier(GatewayKey::of(release))
        .with_client_cert_resolver(Arc::new(own_key));
    tls.alpn_protocols = vec![ALPN.into()];
    tls.enable_sni = false;
    let crypto = QuicClientConfig::try_from(tls).unwrap();
    let mut endpoint = Endpoint::client(any_port()).unwrap();
    endpoint.set_default_client_config(quinn::ClientConfig::new(Arc::new(crypto)));
    endpoint
}

fn listening_peer(release: &Release) -> Endpoint {
    let own_key = AlwaysResolvesServerRawPublicKeys::new(peer_key(release));
    let mut tls = rustls::ServerConfig::builder_with_provider(provider().into())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .unwrap()
        .with_client_cert_verifier(GatewayKey::of(release))
        .with_cert_resolver(Arc::new(own_key));
    tls.alpn_protocols = vec![ALPN.into()];
    let crypto = QuicServerConfig::try_from(tls).unwrap();
    Endpoint::server(quinn::ServerConfig::with_crypto(Arc::new(crypto)), any_port()).unwrap()
}

/// A plant with a link on port 3. `more` has further keys for the peer.
fn linked_plant(release: &Release, more: &str) -> Plant {
    let public_key = release.text("test-peer.pub");
    let public_key = public_key.trim();
    let port = format!(
        "[[quic]]\nport = 3\naddress = {GATEWAY}\nlisten = \"127.0.0.1:0\"\n\
         key = \"test-gateway.key\"\n\
         [[quic.peers]]\naddress = {PEER}\npublic_key = \"{public_key}\"\nwrite = true\n{more}\n"
    );
    Plant::start(release, &port)
}

/// Has the peer ask the gateway.
async fn ask_gateway(link: &Connection, transcript: &mut Transcript) {
    let telegrams = [
        ("STORE", request(&[GATEWAY, 1, 57], &[PEER, 1], STORE_LIMIT)),
        ("LOAD", request(&[GATEWAY, 1, 57], &[PEER, 2], LOAD_LIMIT)),
        ("unknown port", request(&[GATEWAY, 9, 57], &[PEER, 3], LOAD_LIMIT)),
        ("no telegram", vec![1, 2, 3]),
    ];
    for (name, telegram) in telegrams {
        let asked = [&TIMEOUT_MILLIS.to_be_bytes()[..], &telegram].concat();
        let (mut send, mut receive) = link.open_bi().await.unwrap();
        send.write_all(&asked).await.unwrap();
        send.finish().unwrap();
        let reply = receive.read_to_end(MOST_BYTES).await.unwrap();
        transcript.note(&format!("{name}, request"), &asked);
        transcript.note(&format!("{name}, reply"), &reply);
    }
}

/// Has the gateway ask the peer, for a UDP client.
async fn answer_gateway(link: &Connection, plant: &Plant, transcript: &mut Transcript) {
    let client = Socket::new();
    client.send(plant.gateway.address(2), &request(&[41, 3, PEER, 1, 57], &[9, 1], LOAD_LIMIT));
    let (mut send, mut receive) = link.accept_bi().await.unwrap();
    let asked = receive.read_to_end(MOST_BYTES).await.unwrap();
    let millis_left = u32::from_be_bytes(*asked.first_chunk().unwrap());
    assert!((1_000..=TIMEOUT_MILLIS).contains(&millis_left), "{millis_left} ms are left");
    transcript.note_without("the gateway's request", &asked, &[2, 3]);
    let reply = hex("02 04 42 AB 00 00");
    send.write_all(&reply).await.unwrap();
    send.finish().unwrap();
    // The reply has to be out before the next wait blocks this thread.
    send.stopped().await.unwrap();
    transcript.note("the peer's reply", &reply);
    transcript.note("result for the client", &client.answer());
}

#[tokio::test]
async fn a_released_gateway_can_dial_in_and_both_ends_can_ask() {
    for release in releases() {
        let plant = linked_plant(&release, "");
        let peer = dialling_peer(&release);
        let mut transcript = Transcript::default();
        let scene = async {
            let link = peer.connect(plant.gateway.address(3), "peer").unwrap().await.unwrap();
            let mut greeting = link.accept_uni().await.unwrap();
            transcript.note("greeting", &greeting.read_to_end(MOST_BYTES).await.unwrap());
            ask_gateway(&link, &mut transcript).await;
            answer_gateway(&link, &plant, &mut transcript).await;
        };
        tokio::time::timeout(PATIENCE, scene).await.unwrap();
        release.expect_lines("quic-listening.txt", &transcript.0);
    }
}

#[tokio::test]
async fn a_released_gateway_can_be_dialled_and_both_ends_can_ask() {
    for release in releases() {
        let peer = listening_peer(&release);
        let endpoint = format!("endpoint = \"{}\"", peer.local_addr().unwrap());
        let plant = linked_plant(&release, &endpoint);
        let mut transcript = Transcript::default();
        let scene = async {
            // The gateway gives an attempt up if the test is slow to take it.
            let link = loop {
                if let Ok(link) = peer.accept().await.unwrap().await {
                    break link;
                }
            };
            let mut greeting = link.open_uni().await.unwrap();
            greeting.write_all(&[PEER, GATEWAY]).await.unwrap();
            greeting.finish().unwrap();
            transcript.note("greeting", &[PEER, GATEWAY]);
            ask_gateway(&link, &mut transcript).await;
            answer_gateway(&link, &plant, &mut transcript).await;
        };
        tokio::time::timeout(PATIENCE, scene).await.unwrap();
        release.expect_lines("quic-dialling.txt", &transcript.0);
    }
}
