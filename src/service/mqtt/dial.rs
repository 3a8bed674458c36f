//! Connects to the broker, and says how long to wait before the next try.

use std::time::Duration;

use rumqttc::{LastWill, LastWillProperties, MqttOptions, QoS};
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::connection::{Connection, MARK, Terms};
use super::disconnection::{Disconnection, Objection, ReasonCode};
use super::lenient::Stream;
use super::login::Login;
use super::settings::MqttSettings;
use super::topic;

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

/// A broker that cannot retain, or has no QoS 1, says so by refusing the will.
pub async fn dial(
    settings: MqttSettings,
    prefix: String,
    mark: String,
) -> Result<Connection, Disconnection> {
    let mut terms = Terms::USUAL;
    loop {
        let attempt = timeout(DIALLING_TIME, connect(&settings, &prefix, &mark, terms));
        match attempt.await.unwrap_or(Err(Disconnection::Silent)) {
            Err(Disconnection::Refused(Objection { code: ReasonCode::NO_RETAIN, .. }))
                if terms.retains =>
            {
                terms.retains = false
            }
            Err(Disconnection::Refused(Objection { code: ReasonCode::NO_QOS, .. }))
                if terms.qos != QoS::AtMostOnce =>
            {
                terms.qos = QoS::AtMostOnce
            }
            result => return result,
        }
    }
}

/// Reads the files and looks the name up. Either can hang, so only one thread is ever spent on it.
async fn prepare(
    settings: MqttSettings,
) -> Result<(Login, Vec<std::net::SocketAddr>), Disconnection> {
    static THREAD: Semaphore = Semaphore::const_new(1);
    let permit = THREAD.acquire().await;
    let preparing = spawn_blocking(move || {
        let _permit = permit;
        let login = Login::load(&settings)?;
        let broker = (&*settings.broker.host, settings.broker.port);
        let addresses = std::net::ToSocketAddrs::to_socket_addrs(&broker);
        Ok((login, addresses.map_err(Disconnection::Unreachable)?.collect()))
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
) -> Result<Connection, Disconnection> {
    let (Login { tls, password }, addresses) = prepare(settings.clone()).await?;
    let socket = reach(&addresses).await.map_err(Disconnection::Unreachable)?;
    socket.set_nodelay(true)?;
    let peer = socket.peer_addr()?.ip();
    let stream: Box<dyn Stream> = match tls {
        None => Box::new(socket),
        Some(tls) => {
            let name = ServerName::try_from(settings.broker.host.clone());
            let name = name.map_err(|error| Disconnection::Tls(std::io::Error::other(error)))?;
            Box::new(
                TlsConnector::from(tls).connect(name, socket).await.map_err(Disconnection::Tls)?,
            )
        }
    };
    let mut options = MqttOptions::new(settings.client_id(prefix), &*settings.broker.host);
    let keep_alive = u16::try_from(settings.keep_alive.as_secs()).unwrap_or(u16::MAX);
    options.set_keep_alive(keep_alive).set_last_will(will(prefix, mark, terms));
    match (&settings.username, password) {
        (Some(username), Some(password)) => options.set_credentials(username, password),
        (Some(username), None) => options.set_username(username),
        (None, Some(password)) => options.set_password(password),
        (None, None) => &mut options,
    };
    Connection::open(stream, peer, options, terms).await
}

fn will(prefix: &str, mark: &str, terms: Terms) -> LastWill {
    let marked = LastWillProperties {
        delay_interval: None,
        payload_format_indicator: None,
        message_expiry_interval: None,
        content_type: None,
        response_topic: None,
        correlation_data: None,
        user_properties: vec![(MARK.into(), mark.into())],
    };
    let topic = format!("{prefix}/{}", topic::STATUS);
    LastWill::new(topic, "offline", terms.qos, terms.retains, Some(marked))
}
