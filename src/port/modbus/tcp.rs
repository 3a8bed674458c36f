//! Modbus TCP to a PLC. A connection whose request went unanswered is never used again.

use std::io;
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout, timeout_at};

use super::link::{Link, LinkError, NoReply, Patience};
use crate::base::capture::{Packet, PacketDirection, PacketPlace, Tap};
use crate::base::scalar::Endpoint;

/// The transaction number, the protocol number, the length of the rest, and the unit.
const HEADER_LEN: usize = 7;
const MAX_FRAME: usize = 260;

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
            transaction: u16::MAX,
            usable_from: Instant::now() + plc.connect_delay,
            tap: plc.tap.clone(),
            place: PacketPlace::ModbusTcp { local, remote, is_server: false },
        })
    }

    /// Sends the frame `request`, and reads one frame. `reply` keeps what has come, even if it fails.
    async fn exchange(&mut self, request: &[u8], reply: &mut Vec<u8>) -> Result<(), NoReply> {
        self.socket.write_all(request).await.map_err(|_| NoReply::Silence)?;
        self.record(PacketDirection::Out, request);
        self.read_up_to(HEADER_LEN, reply).await?;
        let [_, _, 0, 0, 0, rest @ 2..=254, _] = reply[..] else { return Err(NoReply::Garbage) };
        self.read_up_to(HEADER_LEN - 1 + usize::from(rest), reply).await?;
        let has_same_transaction = reply[..2] == request[..2];
        let has_same_unit = reply[HEADER_LEN - 1] == request[HEADER_LEN - 1];
        if has_same_transaction && has_same_unit { Ok(()) } else { Err(NoReply::Garbage) }
    }

    /// Reads until `frame` has `len` bytes, and no further.
    async fn read_up_to(&mut self, len: usize, frame: &mut Vec<u8>) -> Result<(), NoReply> {
        let mut buffer = [0; MAX_FRAME];
        while frame.len() < len {
            match self.socket.read(&mut buffer[..len - frame.len()]).await {
                Ok(count @ 1..) => frame.extend_from_slice(&buffer[..count]),
                _ => return Err(NoReply::Silence),
            }
        }
        Ok(())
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
        let _ = self.socket.peek(&mut [0]).await;
    }

    async fn clear(&mut self) -> bool {
        let usable_from = self.usable_from;
        if Instant::now() < usable_from && timeout_at(usable_from, self.lost()).await.is_ok() {
            return false;
        }
        // The kernel may know of a hang-up before the runtime does.
        let peeked = SockRef::from(&self.socket).peek(&mut [MaybeUninit::uninit()]);
        peeked.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
    }

    async fn ask(&mut self, unit: u8, pdu: &[u8], patience: Patience) -> Result<Vec<u8>, NoReply> {
        self.transaction = self.transaction.wrapping_add(1);
        let [high, low] = self.transaction.to_be_bytes();
        let request = [&[high, low, 0, 0, 0, 1 + pdu.len() as u8, unit], pdu].concat();
        let mut reply = Vec::new();
        let end = patience.end(Instant::now());
        let exchanged = timeout_at(end, self.exchange(&request, &mut reply)).await;
        self.record(PacketDirection::In, &reply);
        exchanged.unwrap_or(Err(NoReply::Silence))?;
        Ok(reply.split_off(HEADER_LEN))
    }

    fn recover(&mut self) -> bool {
        false
    }
}
