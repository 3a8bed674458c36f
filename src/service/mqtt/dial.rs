//! Connects to the broker, and says how long to wait before the next try.

use std::time::Duration;

use data_encoding::HEXLOWER;
use ring::digest::{SHA256, digest};
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::ending::{Ending, Reason};
use super::login::Login;
use super::settings::MqttSettings;
use super::topic;
use super::wire::{Greeting, Link, Message, Stream, Terms};

const DIALLING_TIME: Duration = Duration::from_secs(10);
/// For one of a name's addresses, if it has more.
const ADDRESS_TIME: Duration = Duration::from_secs(3);
const FIRST_PAUSE: Duration = Duration::from_millis(500);
pub const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// Doubles with each failure. Chance takes up to half off, so that a fleet does not come back at once.
pub fn pause_after(failures: u32) -> Duration {
    let longest = FIRST_PAUSE.saturating_mul(1 << failures.min(16)).min(LONGEST_PAUSE);
    longest.mul_f64(1.0 - fastrand::f64() / 2.0)
}

/// The same for the same prefix, and of the 23 letters and digits that every broker has to take.
pub fn client_id(prefix: &str) -> String {
    format!("pnet{}", &HEXLOWER.encode(digest(&SHA256, prefix.as_bytes()).as_ref())[..19])
}

/// A broker that cannot retain, or has no QoS 1, says so by refusing the will.
pub async fn dial(settings: MqttSettings, prefix: String, mark: String) -> Result<Link, Ending> {
    let mut terms = Terms::default();
    loop {
        let attempt = timeout(DIALLING_TIME, connect(&settings, &prefix, &mark, terms));
        match attempt.await.unwrap_or(Err(Ending::Silent)) {
            Err(Ending::Refused(Reason::NO_RETAIN)) if terms.retains => terms.retains = false,
            Err(Ending::Refused(Reason::NO_QOS)) if terms.acknowledges => {
                terms.acknowledges = false
            }
            result => return result,
        }
    }
}

/// Reads the files and looks the name up. Either can hang, so only one thread is ever spent on it.
async fn prepare(settings: MqttSettings) -> Result<(Login, Vec<std::net::SocketAddr>), Ending> {
    static THREAD: Semaphore = Semaphore::const_new(1);
    let place = THREAD.acquire().await;
    let preparing = spawn_blocking(move || {
        let _place = place;
        let login = Login::load(&settings)?;
        let broker = (&*settings.broker.host, settings.broker.port);
        let addresses = std::net::ToSocketAddrs::to_socket_addrs(&broker);
        Ok((login, addresses.map_err(Ending::Unreachable)?.collect()))
    });
    preparing.await.map_err(std::io::Error::other)?
}

async fn reach(addresses: &[std::net::SocketAddr]) -> std::io::Result<TcpStream> {
    let (last, others) = addresses.split_last().ok_or(std::io::ErrorKind::NotFound)?;
    for address in others {
        if let Ok(Ok(stream)) = timeout(ADDRESS_TIME, TcpStream::connect(address)).await {
            return Ok(stream);
        }
    }
    TcpStream::connect(last).await
}

async fn connect(
    settings: &MqttSettings,
    prefix: &str,
    mark: &str,
    terms: Terms,
) -> Result<Link, Ending> {
    let (Login { tls, password }, addresses) = prepare(settings.clone()).await?;
    let socket = reach(&addresses).await.map_err(Ending::Unreachable)?;
    socket.set_nodelay(true)?;
    let peer = socket.peer_addr()?.ip();
    let stream: Box<dyn Stream> = match tls {
        None => Box::new(socket),
        Some(tls) => {
            let name = ServerName::try_from(settings.broker.host.clone());
            let name = name.map_err(|error| Ending::Tls(std::io::Error::other(error)))?;
            Box::new(TlsConnector::from(tls).connect(name, socket).await.map_err(Ending::Tls)?)
        }
    };
    let topic = format!("{prefix}/{}", topic::STATUS);
    let will = Message { topic, payload: "offline".into(), is_retained: true, expiry: None };
    let username = settings.username.clone();
    let greeting =
        Greeting { client_id: client_id(prefix), username, password, will, mark: mark.into() };
    Link::open(stream, peer, greeting, terms).await
}
