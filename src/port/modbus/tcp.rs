//! Modbus TCP to a PLC. A connection whose request went unanswered is never used again.

use std::io;
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use pnet_proto::wire::Status;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_modbus::client::{Client, Context, tcp};
use tokio_modbus::slave::SlaveContext;
use tokio_modbus::{Error, Request, Slave};

use super::link::{Link, LinkError, Reply};
use crate::base::scalar::Endpoint;

const CONNECT_TIME: Duration = Duration::from_secs(3);
/// Finds a PLC that has lost power, or has restarted, while nothing was asked of it.
const KEEPALIVE: Duration = Duration::from_secs(2);

/// How long what a name has resolved to is used again. A slow name server then delays few connections.
const NAME_LIFE: Duration = Duration::from_secs(30);

/// Where a PLC is.
pub struct PlcAddress {
    name: String,
    /// What the name resolved to last, and when.
    found: Option<(Vec<SocketAddr>, Instant)>,
}

impl PlcAddress {
    pub fn new(Endpoint(name): Endpoint) -> Self {
        Self { name, found: None }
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
    context: Context,
    /// The same socket, since the context does not lend out its own.
    socket: TcpStream,
}

impl Connection {
    async fn connect(plc: &mut PlcAddress) -> io::Result<Self> {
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
        let socket = TcpStream::from_std(options.try_clone()?.into())?;
        Ok(Self { context: tcp::attach(stream), socket })
    }
}

impl Link for Connection {
    type Settings = PlcAddress;

    async fn open(plc: &mut PlcAddress) -> Result<Self, LinkError> {
        let connected = Self::connect(plc).await;
        connected.map_err(|cause| LinkError::Connect { endpoint: plc.name.clone(), cause })
    }

    fn ends_at_once(plc: &PlcAddress) -> LinkError {
        LinkError::EndsAtOnce(plc.name.clone())
    }

    /// Bytes that nobody asked for are as bad as the end of the stream.
    async fn lost(&mut self) {
        let _ = self.socket.peek(&mut [0]).await;
    }

    /// Asks the kernel, which may know of a hang-up before the runtime does.
    async fn clear(&mut self) -> bool {
        let peeked = SockRef::from(&self.socket).peek(&mut [MaybeUninit::uninit()]);
        peeked.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
    }

    async fn ask(&mut self, unit: Slave, request: Request<'static>) -> Result<Reply, Status> {
        self.context.set_slave(unit);
        self.context.call(request).await.map_err(|error| match error {
            Error::Transport(error) if error.kind() != io::ErrorKind::InvalidData => {
                Status::TIME_OUT
            }
            _ => Status::ERROR_DETECT_FAILURE,
        })
    }

    fn recover(&mut self) -> bool {
        false
    }
}
