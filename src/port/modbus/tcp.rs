//! Modbus TCP to a PLC. A connection whose request went unanswered is never used again.

use std::io;
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_util::bytes::BytesMut;
use tokio_util::codec::Decoder;

use super::link::{Link, LinkError, NoReply, Patience};
use crate::base::capture::{Packet, PacketDirection, PacketPlace, Tap};
use crate::base::modbus::{Frame, FrameCodec};
use crate::base::scalar::Endpoint;

const CONNECT_TIME: Duration = Duration::from_secs(3);
/// Finds a PLC that has lost power, or has restarted, while nothing was asked of it.
const KEEPALIVE: Duration = Duration::from_secs(2);

/// How long what a name has resolved to is used again. A slow name server then delays few connections.
const NAME_LIFE: Duration = Duration::from_secs(30);

/// Where a PLC is, and how to connect to it.
pub struct Plc {
    name: String,
    /// What the name resolved to last, and when.
    found: Option<(Vec<SocketAddr>, Instant)>,
    connect_delay: Duration,
    tap: Tap,
}

impl Plc {
    pub fn new(Endpoint(name): Endpoint, connect_delay: Duration, tap: Tap) -> Self {
        Self { name, found: None, connect_delay, tap }
    }

    async fn resolve(&mut self) -> io::Result<&[SocketAddr]> {
        let found = match self.found.take().filter(|(_, at)| at.elapsed() < NAME_LIFE) {
            Some(found) => found,
            None => (tokio::net::lookup_host(&self.name).await?.collect(), Instant::now()),
        };
        Ok(&self.found.insert(found).0)
    }
}

/// A connection to one PLC, or to a gateway to several.
pub struct Connection {
    socket: TcpStream,
    /// What has come, and is no whole frame.
    input: BytesMut,
    /// The number of the last request.
    transaction: u16,
    /// The end of `connect_delay`.
    usable_from: Instant,
    tap: Tap,
    place: PacketPlace,
}

impl Connection {
    async fn connect(plc: &mut Plc) -> io::Result<Self> {
        let mut stream = Err(io::ErrorKind::NotFound.into());
        for address in plc.resolve().await? {
            let attempt = timeout(CONNECT_TIME, TcpStream::connect(address)).await;
            stream = attempt.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()));
            if stream.is_ok() {
                break;
            }
        }
        let stream = stream?;
        stream.set_nodelay(true)?;
        let options = SockRef::from(&stream);
        let keepalive = TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE);
        options.set_tcp_keepalive(&keepalive)?;
        // Otherwise the kernel would go on delivering a write after we have given it up.
        options.set_linger(Some(Duration::ZERO))?;
        let local = stream.local_addr()?;
        let remote = stream.peer_addr()?;
        Ok(Self {
            socket: stream,
            input: BytesMut::new(),
            transaction: u16::MAX,
            usable_from: Instant::now() + plc.connect_delay,
            tap: plc.tap.clone(),
            place: PacketPlace::ModbusTcp { local, remote, is_server: false },
        })
    }

    /// Sends a frame, and reads one. If that fails, `input` keeps what has come.
    async fn exchange(&mut self, request: &Frame) -> Result<Frame, NoReply> {
        let request = request.to_bytes();
        self.socket.write_all(&request).await.map_err(|_| NoReply::Silence)?;
        self.record(PacketDirection::Out, &request);
        loop {
            let Ok(1..) = self.socket.read_buf(&mut self.input).await else {
                return Err(NoReply::Silence);
            };
            if let Some(reply) = FrameCodec.decode(&mut self.input).map_err(|_| NoReply::Garbage)? {
                self.record(PacketDirection::In, &reply.to_bytes());
                return Ok(reply);
            }
        }
    }

    fn record(&self, direction: PacketDirection, frame: &[u8]) {
        if !frame.is_empty() {
            self.tap.record(|| Packet::new(Instant::now().into(), direction, self.place, frame));
        }
    }
}

impl Link for Connection {
    type Target = Plc;

    async fn open(plc: &mut Plc) -> Result<Self, LinkError> {
        let connected = Self::connect(plc).await;
        connected.map_err(|cause| LinkError::Connect { endpoint: plc.name.clone(), cause })
    }

    fn ends_at_once(plc: &Plc) -> LinkError {
        LinkError::EndsAtOnce(plc.name.clone())
    }

    /// Bytes that nobody asked for are as bad as the end of the stream.
    async fn lost(&mut self) {
        if self.input.is_empty() {
            let _ = self.socket.peek(&mut [0]).await;
        }
    }

    async fn clear(&mut self) -> bool {
        let usable_from = self.usable_from;
        if Instant::now() < usable_from && timeout_at(usable_from, self.lost()).await.is_ok() {
            return false;
        }
        // The kernel may know of a hang-up before the runtime does.
        let peeked = SockRef::from(&self.socket).peek(&mut [MaybeUninit::uninit()]);
        self.input.is_empty()
            && peeked.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
    }

    async fn ask(&mut self, unit: u8, pdu: &[u8], patience: Patience) -> Result<Vec<u8>, NoReply> {
        self.transaction = self.transaction.wrapping_add(1);
        let request = Frame { transaction: self.transaction, unit, pdu: pdu.to_vec().into() };
        let exchanged = timeout_at(patience.end(Instant::now()), self.exchange(&request)).await;
        self.record(PacketDirection::In, &self.input);
        let reply = exchanged.unwrap_or(Err(NoReply::Silence))?;
        // The number alone says whose reply it is. Some devices give every reply the unit 255.
        (reply.transaction == request.transaction).then(|| reply.pdu.into()).ok_or(NoReply::Garbage)
    }

    fn recover(&mut self) -> bool {
        false
    }
}
