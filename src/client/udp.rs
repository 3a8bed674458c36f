//! A blocking client for plain UDP: one telegram a datagram, one transaction at a time.
//!
//! It never repeats a request after silence, since the request may have been carried out.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::time::{Duration, Instant};

use pnet_proto::wire::{Body, Frame, NodeAddress, Progress, Route, RouteError, Telegram};

/// The UDP port of P-NET on a trusted net.
pub const DEFAULT_PORT: u16 = 34378;
/// Longer than a gateway's own default, so that its status comes first and names the cause.
pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(3);

const LAST_TASK: u8 = 125;
/// Stands in for the next turn on a bus, on which a master repeats its request after "wait".
const WAIT_PAUSE: Duration = Duration::from_millis(20);

/// Why a transaction has no outcome. An error status is an outcome.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0:?} is not HOST, HOST:PORT or [IPV6]:PORT")]
    Endpoint(String),
    #[error("cannot reach {gateway} ({cause})")]
    Unreachable { gateway: String, cause: io::Error },
    #[error("the route cannot be sent: {0}")]
    Route(#[from] RouteError),
    #[error("nothing listens at {0}")]
    Refused(SocketAddr),
    #[error("{gateway} did not respond within {timeout:?}")]
    Silence { gateway: SocketAddr, timeout: Duration },
    #[error("{gateway} acknowledged the request, but no answer came within {timeout:?}")]
    NoAnswer { gateway: SocketAddr, timeout: Duration },
    #[error("{gateway} still said \"wait\" after {timeout:?}")]
    StillWaiting { gateway: SocketAddr, timeout: Duration },
    #[error("the exchange with {gateway} broke off ({cause})")]
    Io { gateway: SocketAddr, cause: io::Error },
}

impl Error {
    /// Whether the request may have been carried out all the same.
    pub fn may_have_happened(&self) -> bool {
        !matches!(
            self,
            Self::Endpoint(_) | Self::Unreachable { .. } | Self::Route(_) | Self::Refused(_)
        )
    }
}

/// A master on a UDP net that talks to one gateway.
#[derive(Debug)]
pub struct Client {
    socket: UdpSocket,
    gateway: SocketAddr,
    source: NodeAddress,
    timeout: Duration,
    task: u8,
    /// Whether a response to an earlier request may still arrive on `socket`.
    stale: bool,
}

impl Client {
    /// Prepares to talk to `gateway`, a name or an IP address with an optional port, as the node
    /// `source`. Nothing is sent yet.
    pub fn connect(gateway: &str, source: NodeAddress, timeout: Duration) -> Result<Self, Error> {
        let endpoint = split_endpoint(gateway).ok_or_else(|| Error::Endpoint(gateway.into()))?;
        let unreachable = |cause| Error::Unreachable { gateway: gateway.into(), cause };
        // UDP cannot probe a name's addresses, and gateways mostly listen on IPv4.
        let address = endpoint.to_socket_addrs().map_err(unreachable)?;
        let address = address.min_by_key(SocketAddr::is_ipv6);
        let gateway = address.ok_or_else(|| unreachable(ErrorKind::NotFound.into()))?;
        let socket = open(gateway).map_err(unreachable)?;
        let task = fastrand::u8(1..=LAST_TASK);
        Ok(Self { socket, gateway, source, timeout, task, stale: false })
    }

    /// The address from which it sends.
    pub fn own_address(&self) -> Option<IpAddr> {
        self.socket.local_addr().ok().map(|address| address.ip().to_canonical())
    }

    /// Sends `body` to the node at the end of `route`, and returns the body of the final response
    /// or the answer, whatever its status.
    pub fn transact(&mut self, route: &[u8], body: Body) -> Result<Body, Error> {
        self.task = self.task % LAST_TASK + 1;
        let route = match route {
            [_] => Route::new(route, &[self.source.get()])?,
            _ => Route::new(route, &[self.source.get(), self.task])?,
        };
        let way_back = route.answer().ok_or(RouteError::TooLong)?;
        if self.stale {
            // A response has no task number, so only a new UDP port keeps a late one out.
            self.socket = open(self.gateway)
                .map_err(|cause| Error::Unreachable { gateway: self.gateway.to_string(), cause })?;
        }
        let outcome = self.exchange(route, way_back, body);
        self.stale = outcome.is_err();
        outcome
    }

    /// Sends a request, again after each "wait", until its outcome comes or the time is up.
    fn exchange(&self, route: Route, way_back: Route, request: Body) -> Result<Body, Error> {
        let Self { gateway, timeout, .. } = *self;
        let frame = Telegram::Request { route, body: request }.to_frame();
        let start = Instant::now();
        let mut send_at = Some(Duration::ZERO);
        let mut heard = None;
        loop {
            let now = start.elapsed();
            if now >= timeout {
                return Err(match heard {
                    None => Error::Silence { gateway, timeout },
                    Some(Progress::Wait) => Error::StillWaiting { gateway, timeout },
                    Some(_) => Error::NoAnswer { gateway, timeout },
                });
            }
            let broken = |cause: io::Error| match cause.kind() {
                ErrorKind::ConnectionRefused if heard.is_none() => Error::Refused(gateway),
                _ => Error::Io { gateway, cause },
            };
            if send_at.take_if(|at| *at <= now).is_some() {
                self.socket.send(&frame).map_err(broken)?;
            }
            let patience = send_at.unwrap_or(timeout).min(timeout) - now;
            let reply = self.receive(patience, &way_back).map_err(broken)?;
            match reply.filter(|reply| reply.body().status().fits(request.control())) {
                Some(Telegram::Request { route, body }) if route == way_back => return Ok(body),
                Some(reply @ Telegram::Response { body, .. })
                    if reply == Telegram::response_to(&route, body) =>
                {
                    let status = body.status();
                    if !status.is_final() {
                        heard = status.progress();
                        send_at =
                            (heard == Some(Progress::Wait)).then(|| start.elapsed() + WAIT_PAUSE);
                    } else if route.destinations().len() == 1 || !status.is_ok() {
                        // A gateway can refuse a routed request, but only an answer says "done".
                        return Ok(body);
                    }
                }
                _ => {}
            }
        }
    }

    /// The next datagram, if it comes in time and holds a telegram.
    fn receive(&self, patience: Duration, awaited: &Route) -> io::Result<Option<Telegram>> {
        use ErrorKind::{Interrupted, TimedOut, WouldBlock};
        // The extra byte keeps an overlong datagram from being cut down to a good telegram.
        let mut buffer = [0; Frame::MAX_TELEGRAM + 1];
        self.socket.set_read_timeout(Some(patience))?;
        match self.socket.recv(&mut buffer) {
            Ok(len) => Ok(Telegram::parse_awaiting(&buffer[..len], |route| route == awaited).ok()),
            Err(error) if matches!(error.kind(), WouldBlock | TimedOut | Interrupted) => Ok(None),
            Err(error) => Err(error),
        }
    }
}

/// A socket on a new UDP port, which hears only `gateway`.
fn open(gateway: SocketAddr) -> io::Result<UdpSocket> {
    let socket = match gateway {
        SocketAddr::V4(_) => UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)),
        SocketAddr::V6(_) => UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)),
    }?;
    socket.connect(gateway)?;
    Ok(socket)
}

/// The host and the port, which may be left out.
fn split_endpoint(text: &str) -> Option<(&str, u16)> {
    let (host, port) = match text.strip_prefix('[') {
        Some(bracketed) => bracketed.split_once(']')?,
        None if text.matches(':').count() == 1 => text.split_at(text.find(':')?),
        // As a host, a bare number would be an IP address in an old notation.
        None if text.bytes().all(|digit| digit.is_ascii_digit()) => {
            return text.parse().ok().filter(|&port| port != 0).map(|port| ("127.0.0.1", port));
        }
        None => (text, ""),
    };
    let port = if port.is_empty() { DEFAULT_PORT } else { port.strip_prefix(':')?.parse().ok()? };
    (!host.is_empty() && port != 0).then_some((host, port))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_endpoint_may_leave_out_its_port() {
        assert_eq!(split_endpoint("plant"), Some(("plant", DEFAULT_PORT)));
        assert_eq!(split_endpoint("plant:7"), Some(("plant", 7)));
        assert_eq!(split_endpoint("::1"), Some(("::1", DEFAULT_PORT)));
        assert_eq!(split_endpoint("[::1]"), Some(("::1", DEFAULT_PORT)));
        assert_eq!(split_endpoint("[::1]:7"), Some(("::1", 7)));
        for wrong in ["", ":7", "plant:", "plant:0", "plant:70000", "[::1", "[::1]7"] {
            assert_eq!(split_endpoint(wrong), None, "{wrong}");
        }
    }
}
