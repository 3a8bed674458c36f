//! One connection to a broker. This is the only file that knows the MQTT crate.
//!
//! Only its packets are used. Its event loop resends by itself and in its own order, where the
//! gateway has to decide what is sent again, and whether retained.

use std::future::poll_fn;
use std::net::IpAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use rumqttc::mqttbytes::v5::{
    ConnAck, Connect, ConnectAuth, ConnectProperties, Disconnect, DisconnectReasonCode, LastWill,
    LastWillProperties, Packet, Publish, PublishProperties, RetainForwardRule, Subscribe,
    SubscribeFilter, SubscribeReasonCode,
};
use rumqttc::mqttbytes::{Error, QoS};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::io::poll_read_buf;

use super::ending::{Ending, Reason};

const KEEP_ALIVE: u16 = 20;
/// The broker is told to send nothing larger.
const LARGEST_INCOMING: u32 = 16 << 10;
/// No more is put out while so much waits for the socket.
const FULL_OUTPUT: usize = 32 << 10;
const MOST_IN_FLIGHT: u16 = 256;
/// Packet ids from 1 to this are for messages. The next ones are for the subscriptions.
pub const LAST_MESSAGE_ID: u16 = u16::MAX - 2;
/// The user property of a will that tells one connection from another.
const MARK: &str = "connection";

#[derive(Clone, Copy, PartialEq)]
pub enum Subscription {
    Commands = 0xFFFE,
    Status = 0xFFFF,
}

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

#[derive(Debug, PartialEq)]
pub struct Message {
    pub topic: String,
    pub payload: Vec<u8>,
    pub is_retained: bool,
    pub expiry: Option<Duration>,
}

/// What a broker takes.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    pub in_flight: usize,
    pub acknowledges: bool,
    pub retains: bool,
    pub takes_wildcards: bool,
    pub keep_alive: Duration,
    largest_packet: Option<u32>,
}

impl Default for Terms {
    fn default() -> Self {
        Self {
            in_flight: MOST_IN_FLIGHT.into(),
            acknowledges: true,
            retains: true,
            takes_wildcards: true,
            keep_alive: Duration::from_secs(KEEP_ALIVE.into()),
            largest_packet: None,
        }
    }
}

/// Who connects.
pub struct Greeting {
    pub client_id: String,
    pub username: Option<String>,
    pub password: Option<Vec<u8>>,
    pub will: Message,
    pub mark: String,
}

/// What has happened on a connection.
pub enum News {
    /// All that was put out has gone to the socket.
    Written,
    Acknowledged(u16, Reason),
    /// With whether it was granted.
    Subscribed(Subscription, bool),
    /// With its mark, if it is a gateway's will.
    Message(Message, Option<String>),
    Pong,
}

pub struct Link {
    pub terms: Terms,
    pub peer: IpAddr,
    stream: Box<dyn Stream>,
    input: BytesMut,
    output: BytesMut,
    needs_flush: bool,
}

impl Link {
    /// Starts a clean session, in which no command from before can come. `terms` is what is known
    /// of the broker so far.
    pub async fn open(
        stream: Box<dyn Stream>,
        peer: IpAddr,
        Greeting { client_id, username, password, will, mark }: Greeting,
        terms: Terms,
    ) -> Result<Self, Ending> {
        let (input, output) = Default::default();
        let mut link = Self { terms, peer, stream, input, output, needs_flush: false };
        let properties = ConnectProperties {
            max_packet_size: Some(LARGEST_INCOMING),
            ..ConnectProperties::new()
        };
        let properties = Some(properties);
        let connect = Connect { keep_alive: KEEP_ALIVE, client_id, clean_start: true, properties };
        let marked = LastWillProperties {
            delay_interval: None,
            payload_format_indicator: None,
            message_expiry_interval: None,
            content_type: None,
            response_topic: None,
            correlation_data: None,
            user_properties: vec![(MARK.into(), mark)],
        };
        let will = LastWill::new(will.topic, will.payload, link.qos(), terms.retains, Some(marked));
        let login = match (username, password.map(Into::into)) {
            (None, None) => ConnectAuth::None,
            (Some(username), None) => ConnectAuth::Username { username },
            (None, Some(password)) => ConnectAuth::Password { password },
            (Some(username), Some(password)) => {
                ConnectAuth::UsernamePassword { username, password }
            }
        };
        link.put(&Packet::Connect(connect, Some(will), login));
        loop {
            match poll_fn(|context| link.poll_packet(context)).await {
                Ok(None) => {}
                Ok(Some((Packet::ConnAck(answer), _))) => return Ok(link.on_terms_of(answer)),
                Ok(Some(_)) => return Err(Ending::Garbled("no CONNACK".into())),
                Err(Ending::Closed) => return Err(Ending::ClosedAtOnce),
                Err(ending) => return Err(ending),
            }
        }
    }

    fn on_terms_of(mut self, answer: ConnAck) -> Self {
        if let Some(told) = answer.properties {
            let keep_alive = told.server_keep_alive.filter(|&seconds| seconds > 0);
            self.terms = Terms {
                in_flight: told.receive_max.unwrap_or(u16::MAX).clamp(1, MOST_IN_FLIGHT).into(),
                acknowledges: told.max_qos != Some(0),
                retains: told.retain_available != Some(0),
                takes_wildcards: told.wildcard_subscription_available != Some(0),
                keep_alive: Duration::from_secs(
                    keep_alive.unwrap_or(KEEP_ALIVE).min(KEEP_ALIVE).into(),
                ),
                largest_packet: told.max_packet_size,
            };
        }
        self
    }

    fn qos(&self) -> QoS {
        if self.terms.acknowledges { QoS::AtLeastOnce } else { QoS::AtMostOnce }
    }

    /// False if it is larger than the broker takes.
    fn put(&mut self, packet: &Packet) -> bool {
        let before = self.output.len();
        let fits = packet.write(&mut self.output, self.terms.largest_packet).is_ok();
        if !fits {
            self.output.truncate(before);
        }
        fits
    }

    pub fn has_room(&self) -> bool {
        self.output.len() < FULL_OUTPUT
    }

    pub fn is_written(&self) -> bool {
        self.output.is_empty() && !self.needs_flush
    }

    /// False if it is larger than the broker takes.
    pub fn publish(&mut self, message: Message, id: u16) -> bool {
        let properties = message.expiry.map(|expiry| PublishProperties {
            message_expiry_interval: Some(expiry.as_secs_f64().ceil() as u32),
            ..PublishProperties::default()
        });
        self.put(&Packet::Publish(Publish {
            retain: message.is_retained && self.terms.retains,
            pkid: if self.terms.acknowledges { id } else { 0 },
            ..Publish::new(message.topic, self.qos(), message.payload, properties)
        }))
    }

    /// At QoS 0, so that the broker repeats nothing, and with each message's own retain flag.
    pub fn subscribe(&mut self, kind: Subscription, filter: String) -> bool {
        let is_status = kind == Subscription::Status;
        let filter = SubscribeFilter {
            preserve_retain: true,
            nolocal: is_status,
            retain_forward_rule: if is_status {
                RetainForwardRule::OnEverySubscribe
            } else {
                RetainForwardRule::Never
            },
            ..SubscribeFilter::new(filter, QoS::AtMostOnce)
        };
        let subscription = Subscribe { pkid: kind as u16, ..Subscribe::new(filter, None) };
        self.put(&Packet::Subscribe(subscription))
    }

    pub fn ping(&mut self) {
        self.put(&Packet::PingReq);
    }

    /// Tells the broker not to publish the will.
    pub fn say_goodbye(&mut self) {
        self.put(&Packet::Disconnect(Disconnect::new(DisconnectReasonCode::NormalDisconnection)));
    }

    /// Writes and reads until there is news. It may be dropped at any point.
    pub async fn news(&mut self) -> Result<News, Ending> {
        let Some((packet, reason)) = poll_fn(|context| self.poll_packet(context)).await? else {
            return Ok(News::Written);
        };
        Ok(match packet {
            Packet::PubAck(answer) => News::Acknowledged(answer.pkid, reason),
            Packet::SubAck(answer) => {
                let is_status = answer.pkid == Subscription::Status as u16;
                let kind = if is_status { Subscription::Status } else { Subscription::Commands };
                let is_granted =
                    matches!(answer.return_codes[..], [SubscribeReasonCode::Success(_)]);
                News::Subscribed(kind, is_granted)
            }
            Packet::Publish(Publish { topic, payload, retain, properties, .. }) => {
                let topic = String::from_utf8_lossy(&topic).into();
                let mut properties = properties.into_iter().flat_map(|all| all.user_properties);
                let mark = properties.find(|(key, _)| key == MARK).map(|(_, mark)| mark);
                let payload = payload.into();
                News::Message(Message { topic, payload, is_retained: retain, expiry: None }, mark)
            }
            Packet::PingResp => News::Pong,
            other => return Err(Ending::Garbled(format!("{:?}", other.packet_type()))),
        })
    }

    /// The next packet with its reason code, or `None` once all output is written.
    fn poll_packet(
        &mut self,
        context: &mut Context<'_>,
    ) -> Poll<Result<Option<(Packet, Reason)>, Ending>> {
        // The broker's last words may be waiting behind a failure to write.
        let written = if self.is_written() { Poll::Pending } else { self.poll_output(context) };
        if let Poll::Ready(Ok(())) = written {
            return Poll::Ready(Ok(None));
        }
        loop {
            if let Some(packet) = decode(&mut self.input)? {
                return Poll::Ready(Ok(Some(packet)));
            }
            self.input.reserve(4096);
            match poll_read_buf(Pin::new(&mut self.stream), context, &mut self.input) {
                Poll::Ready(Ok(0)) => return Poll::Ready(Err(Ending::Closed)),
                Poll::Ready(Ok(_)) => {}
                Poll::Ready(Err(error)) => return Poll::Ready(Err(ending_of(error))),
                Poll::Pending => {
                    return written.map(|result| result.map(|()| None).map_err(ending_of));
                }
            }
        }
    }

    fn poll_output(&mut self, context: &mut Context<'_>) -> Poll<std::io::Result<()>> {
        while !self.output.is_empty() {
            self.needs_flush = true;
            match ready!(Pin::new(&mut self.stream).poll_write(context, &self.output))? {
                0 => return Poll::Ready(Err(std::io::ErrorKind::WriteZero.into())),
                count => self.output.advance(count),
            }
        }
        ready!(Pin::new(&mut self.stream).poll_flush(context))?;
        self.needs_flush = false;
        Poll::Ready(Ok(()))
    }
}

fn ending_of(error: std::io::Error) -> Ending {
    use std::io::ErrorKind::{BrokenPipe, ConnectionReset, InvalidData, UnexpectedEof};
    match error.kind() {
        BrokenPipe | ConnectionReset | UnexpectedEof => Ending::Closed,
        InvalidData => Ending::Tls(error),
        _ => Ending::Broken(error),
    }
}

/// Takes a whole packet off the input, if one is there.
///
/// Reason codes are read here. The crate knows only those that the standard allows in each packet,
/// but mosquitto says "too large" in a PUBACK, and an older broker refuses in the old form.
fn decode(input: &mut BytesMut) -> Result<Option<(Packet, Reason)>, Ending> {
    let header = 2 + input.iter().skip(1).take(3).take_while(|&&byte| byte >= 0x80).count();
    let is_bare = input.get(1) == Some(&2);
    let mut reason = Reason(0);
    match (input.first(), input.get(header..).unwrap_or_default()) {
        (Some(0x20), &[_, code, ..]) if code != 0 => return Err(Ending::Refused(Reason(code))),
        (Some(0xE0), _) if input.get(1) == Some(&0) => return Err(Ending::Closed),
        (Some(0xE0), &[code, ..]) => return Err(Ending::Dismissed(Reason(code))),
        (Some(0x40), &[_, _, code, ..]) if !is_bare => {
            reason = Reason(code);
            input[header + 2] = 0;
        }
        _ => {}
    }
    match Packet::read(input, Some(LARGEST_INCOMING)) {
        Ok(packet) => Ok(Some((packet, reason))),
        Err(Error::InsufficientBytes(_)) => {
            if reason != Reason(0) {
                input[header + 2] = reason.0;
            }
            Ok(None)
        }
        Err(error) => Err(Ending::Garbled(error.to_string())),
    }
}
