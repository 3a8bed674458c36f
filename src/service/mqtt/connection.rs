//! One connection to a broker, on an event loop of the MQTT crate that ends with it.

use std::collections::VecDeque;
use std::future::{pending, ready};
use std::io::{self, ErrorKind};
use std::mem::take;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Mutex;
use std::time::Duration;

use bytes::Bytes;
use rumqttc::{
    AsyncClient, ConnAck, ConnectionError, Event, EventLoop, MqttOptions, Outgoing, Packet,
    Publish, PublishOptions, PublishProperties, PublishResult, QoS, RetainForwardRule, StateError,
    SubscribeFilterInput, SubscribeReasonCode,
};
use tokio::sync::mpsc;
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

use super::disconnection::{Disconnection, Objection, ReasonCode};
use super::lenient::{self, LARGEST_INCOMING, Stream};
use super::parcel::Parcel;
use crate::base::throttle::Throttle;

const MOST_IN_FLIGHT: u16 = 256;
/// A broker answers a burst of messages one by one. To wake for each answer, and send one more
/// message, would cost more than all the rest. So the answers get a moment to gather.
const BURST: usize = 8;
const REST: Duration = Duration::from_micros(100);
/// The runtime makes a millisecond of each. These keep that from slowing a long backlog.
const RESTS_IN_A_ROW: u32 = 50;
const BETWEEN_RESTS: Duration = Duration::from_millis(5);
/// The user property of a `status` that tells one connection from another.
pub const MARK: &str = "connection";

/// What the gateway subscribes to.
#[derive(Clone, Copy, PartialEq)]
pub enum Filter {
    /// Any topic under `set/`.
    Commands,
    /// Those with one level there, for a broker whose rules allow no more.
    FlatCommands,
    Status,
}

/// A message that has come.
pub struct Message {
    pub topic: String,
    pub payload: Bytes,
    pub is_retained: bool,
    /// Which connection it speaks for, if it is a gateway's `status`.
    pub mark: Option<String>,
}

/// Ends when the broker has taken or refused a message, and never if the connection ends first.
pub type Receipt = Pin<Box<dyn Future<Output = Result<(), Objection>> + Send>>;

/// What a broker takes.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    pub in_flight: usize,
    pub qos: QoS,
    pub retains: bool,
    pub takes_wildcards: bool,
    largest_packet: usize,
}

impl Terms {
    pub const USUAL: Self = Self {
        in_flight: MOST_IN_FLIGHT as usize,
        qos: QoS::AtLeastOnce,
        retains: true,
        takes_wildcards: true,
        largest_packet: usize::MAX,
    };

    fn amended_by(self, answer: ConnAck) -> Self {
        answer.properties.map_or(self, |told| Self {
            in_flight: told.receive_max.unwrap_or(u16::MAX).clamp(1, MOST_IN_FLIGHT).into(),
            qos: if told.max_qos == Some(0) { QoS::AtMostOnce } else { self.qos },
            retains: self.retains && told.retain_available != Some(0),
            takes_wildcards: told.wildcard_subscription_available != Some(0),
            largest_packet: told.max_packet_size.map_or(usize::MAX, |size| size as usize),
        })
    }
}

/// What has happened on a connection.
pub enum News {
    /// With whether it was granted.
    Subscribed(Filter, bool),
    Message(Message),
    /// The gateway's goodbye has been sent.
    Left,
}

pub struct Connection {
    pub terms: Terms,
    pub peer: IpAddr,
    /// The subscriptions that the broker has not answered.
    pub asked: VecDeque<Filter>,
    requests: AsyncClient,
    events: mpsc::Receiver<Result<Event, ConnectionError>>,
    /// The event loop must not be interrupted while it writes, so it has a task of its own.
    _task: AbortOnDropHandle<()>,
}

impl Connection {
    /// Starts a clean session, in which no command from before can come. `terms` is what is known
    /// of the broker so far.
    pub async fn open(
        stream: Box<dyn Stream>,
        peer: IpAddr,
        mut options: MqttOptions,
        terms: Terms,
    ) -> Result<Self, Disconnection> {
        let stream = Mutex::new(Some(lenient::wrap(stream)));
        options
            .set_socket_connector(move |_, _| {
                let stream = stream.lock().ok().and_then(|mut unused| unused.take());
                ready(stream.ok_or(ErrorKind::NotConnected.into()))
            })
            // The caller has the time limit.
            .set_connect_timeout(Duration::MAX)
            .set_clean_start(true)
            .set_max_packet_size(Some(LARGEST_INCOMING))
            .set_outgoing_inflight_upper_limit(MOST_IN_FLIGHT)
            .set_max_request_batch(MOST_IN_FLIGHT.into());
        let (requests, mut event_loop) = AsyncClient::builder(options).unbounded().build();
        let terms = match event_loop.poll().await.map_err(Disconnection::from) {
            Ok(Event::Incoming(Packet::ConnAck(answer))) => terms.amended_by(answer),
            Ok(_) => return Err(Disconnection::Garbled("no CONNACK".into())),
            Err(Disconnection::Closed) => return Err(Disconnection::ClosedAtOnce),
            Err(other) => return Err(other),
        };
        let (sender, events) = mpsc::channel(MOST_IN_FLIGHT.into());
        let _task = AbortOnDropHandle::new(tokio::spawn(run(event_loop, sender)));
        Ok(Self { terms, peer, asked: VecDeque::new(), requests, events, _task })
    }

    pub fn publish(&self, prefix: &str, parcel: &Parcel, mark: Option<String>) -> Receipt {
        let Parcel { topic, payload, is_retained, expiry, .. } = parcel;
        let topic = [prefix, "/", topic].concat();
        let properties = PublishProperties {
            message_expiry_interval: expiry.map(|expiry| expiry.as_secs_f64().ceil() as u32),
            user_properties: mark.into_iter().map(|mark| (MARK.into(), mark)).collect(),
            ..PublishProperties::default()
        };
        // The event loop would end the connection over a packet that is too large.
        let packet =
            Publish::new(&*topic, self.terms.qos, payload.clone(), Some(properties.clone()));
        let packet = Publish { pkid: 1, ..packet };
        if packet.size() > self.terms.largest_packet {
            return Box::pin(ready(Err(ReasonCode::TOO_LARGE.into())));
        }
        let options = PublishOptions::new(self.terms.qos)
            .retain(*is_retained && self.terms.retains)
            .properties(properties);
        let notice = self.requests.try_publish_tracked(topic, packet.payload, options);
        Box::pin(async move {
            let Ok(notice) = notice else { return pending().await };
            match notice.wait_async().await {
                Ok(PublishResult::Qos1(answer)) => lenient::verdict(answer),
                Ok(_) => Ok(()),
                Err(_) => pending().await,
            }
        })
    }

    /// At QoS 0, so that the broker repeats nothing. A command keeps its sender's retain flag. A
    /// `status` has that flag only if it was there before the subscription.
    pub fn subscribe(&mut self, filter: Filter, prefix: &str) {
        let under =
            |topics| SubscribeFilterInput::new(format!("{prefix}/{topics}"), QoS::AtMostOnce);
        let commands = |topics| {
            under(topics).preserve_retain(true).retain_forward_rule(RetainForwardRule::Never)
        };
        let input = match filter {
            Filter::Commands => commands("set/#"),
            Filter::FlatCommands => commands("set/+"),
            Filter::Status => under(super::topic::STATUS).no_local(true),
        };
        if self.requests.try_subscribe_many([input]).is_ok() {
            self.asked.push_back(filter);
        }
    }

    /// Tells the broker not to publish the will.
    pub fn say_goodbye(&self) {
        let _ = self.requests.try_disconnect();
    }

    /// It may be dropped at any point.
    pub async fn news(&mut self) -> Result<News, Disconnection> {
        loop {
            match self.events.recv().await.ok_or(Disconnection::Closed)?? {
                Event::Incoming(Packet::SubAck(answer)) => {
                    let Some(filter) = self.asked.pop_front() else { continue };
                    let is_granted =
                        matches!(answer.return_codes[..], [SubscribeReasonCode::Success(_)]);
                    return Ok(News::Subscribed(filter, is_granted));
                }
                Event::Incoming(Packet::Publish(publish)) => {
                    let Publish { topic, payload, retain: is_retained, properties, .. } = publish;
                    let mut properties = properties.into_iter().flat_map(|all| all.user_properties);
                    let mark = properties.find(|(key, _)| key == MARK).map(|(_, mark)| mark);
                    let topic = String::from_utf8_lossy(&topic).into();
                    return Ok(News::Message(Message { topic, payload, is_retained, mark }));
                }
                Event::Outgoing(Outgoing::Disconnect) => return Ok(News::Left),
                _ => {}
            }
        }
    }
}

/// Passes on what happens until the connection ends. A message's [`Receipt`] tells the rest.
async fn run(mut event_loop: EventLoop, events: mpsc::Sender<Result<Event, ConnectionError>>) {
    let mut rests = Throttle::new(RESTS_IN_A_ROW, BETWEEN_RESTS);
    let mut written_at_once = 0;
    loop {
        match event_loop.poll().await {
            Ok(Event::Outgoing(Outgoing::Publish(_))) => written_at_once += 1,
            Ok(Event::Incoming(Packet::PubAck(_))) => {}
            event => {
                let is_last = event.is_err();
                if events.send(event).await.is_err() || is_last {
                    return;
                }
            }
        }
        let has_told_all = event_loop.state.events.is_empty();
        if has_told_all && take(&mut written_at_once) >= BURST && rests.admit().is_some() {
            sleep(REST).await;
        }
    }
}

impl From<ConnectionError> for Disconnection {
    fn from(error: ConnectionError) -> Self {
        let state = match error {
            ConnectionError::MqttState(state) => state,
            ConnectionError::Io(error) => return error.into(),
            other => return Self::Garbled(other.to_string()),
        };
        match state {
            StateError::Io(error) | StateError::Deserialization(rumqttc::Error::Io(error)) => {
                error.into()
            }
            StateError::ServerDisconnect { reason_code, reason_string: words } => {
                Self::Dismissed(Objection { code: ReasonCode(reason_code as u8), words })
            }
            StateError::ConnectionAborted => Self::Closed,
            StateError::AwaitPingResp => Self::Silent,
            other => Self::Garbled(other.to_string()),
        }
    }
}

impl From<io::Error> for Disconnection {
    fn from(error: io::Error) -> Self {
        use ErrorKind::{BrokenPipe, ConnectionReset, InvalidData, UnexpectedEof};
        match error.kind() {
            BrokenPipe | ConnectionReset | UnexpectedEof => Self::Closed,
            InvalidData => Self::Tls(error),
            _ => error.downcast().map_or_else(Self::Broken, Self::Refused),
        }
    }
}
