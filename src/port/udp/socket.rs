//! A UDP socket that knows at which address, and when, each datagram arrived.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant, SystemTime};

use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, sendto,
    setsockopt, sockopt,
};
use socket2::{Domain, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::format::BUFFER;
use crate::router::Path;

/// Room for a burst of a thousand datagrams, where the system allows it.
const RECEIVE_BUFFER: usize = 1 << 20;

/// Binds a socket. `[::]` takes IPv4 too, and only IPv4 on a host that has no IPv6.
pub fn bind(address: SocketAddr) -> io::Result<std::net::UdpSocket> {
    bind_with(address, |domain| socket2::Socket::new(domain, Type::DGRAM, None))
}

pub(super) fn bind_with(
    address: SocketAddr,
    create: fn(Domain) -> io::Result<socket2::Socket>,
) -> io::Result<std::net::UdpSocket> {
    let socket = match create(Domain::for_address(address)) {
        Err(error) => return bind_with(without_ipv6(address, &error).ok_or(error)?, create),
        Ok(socket) => socket,
    };
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_nonblocking(true)?;
    socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
    socket.bind(&address.into())?;
    Ok(socket.into())
}

/// The address to use instead, if `error` shows that the host has no IPv6.
pub fn without_ipv6(address: SocketAddr, error: &io::Error) -> Option<SocketAddr> {
    let any_ipv6 = address.is_ipv6() && address.ip().is_unspecified();
    (any_ipv6 && error.raw_os_error() == Some(libc::EAFNOSUPPORT))
        .then(|| (Ipv4Addr::UNSPECIFIED, address.port()).into())
}

/// The address by which `remote` is known, if a socket at `local` can send to it.
pub fn reach(local: SocketAddr, remote: SocketAddr) -> Option<SocketAddr> {
    let remote = canonical(remote);
    let dual = local.is_ipv6() && local.ip().is_unspecified();
    (dual || canonical(local).is_ipv4() == remote.is_ipv4()).then_some(remote)
}

fn canonical(address: SocketAddr) -> SocketAddr {
    match address.ip().to_canonical() {
        IpAddr::V4(host) => (host, address.port()).into(),
        IpAddr::V6(_) => address,
    }
}

pub struct Arrival {
    pub buffer: [u8; BUFFER],
    pub len: usize,
    pub path: Path,
    /// When the kernel got it: a daemon that was held up must not take an old write for a new one.
    pub at: Instant,
}

#[derive(Debug)]
pub struct Socket {
    socket: UdpSocket,
    pub local: SocketAddr,
}

impl Socket {
    pub fn open(address: SocketAddr) -> io::Result<Self> {
        let socket = bind(address)?;
        let local = socket.local_addr()?;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        match local.ip() {
            host if !host.is_unspecified() => {}
            IpAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?,
            IpAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?,
        }
        Ok(Self { socket: UdpSocket::from_std(socket)?, local })
    }

    pub async fn receive(&self) -> io::Result<Arrival> {
        self.socket.async_io(Interest::READABLE, || self.try_receive()).await
    }

    fn try_receive(&self) -> io::Result<Arrival> {
        let mut buffer = [0; BUFFER];
        #[repr(align(8))]
        struct Control([u8; 128]);
        let (mut control, mut parts) = (Control([0; 128]), [IoSliceMut::new(&mut buffer)]);
        let (fd, flags) = (self.socket.as_raw_fd(), MsgFlags::empty());
        let message = recvmsg::<SockaddrStorage>(fd, &mut parts, Some(&mut control.0), flags)?;
        let remote = message.address.and_then(|address| {
            let v4 = address.as_sockaddr_in().map(|&it| SocketAddr::from(it));
            v4.or(address.as_sockaddr_in6().map(|&it| it.into()))
        });
        let mut path =
            Path { remote: canonical(remote.ok_or(io::ErrorKind::InvalidData)?), local: None };
        let mut age = Duration::ZERO;
        for detail in message.cmsgs()? {
            match detail {
                ControlMessageOwned::Ipv4PacketInfo(info) => {
                    path.local = Some(info.ipi_spec_dst.s_addr.to_ne_bytes().into());
                }
                ControlMessageOwned::Ipv6PacketInfo(info) => {
                    path.local = Some(info.ipi6_addr.s6_addr.into());
                }
                ControlMessageOwned::ScmTimestampns(stamp) => {
                    age = (SystemTime::UNIX_EPOCH + Duration::from(stamp))
                        .elapsed()
                        .unwrap_or_default();
                }
                _ => {}
            }
        }
        let (len, now) = (message.bytes, Instant::now());
        Ok(Arrival { buffer, len, path, at: now.checked_sub(age).unwrap_or(now) })
    }

    /// Sends at once or not at all: a datagram that waited could pass its deadline.
    pub fn send(&self, path: Path, bytes: &[u8]) -> io::Result<()> {
        let remote = match path.remote {
            SocketAddr::V4(it) if self.local.is_ipv6() => {
                (it.ip().to_ipv6_mapped(), it.port()).into()
            }
            remote => remote,
        };
        let (fd, to) = (self.socket.as_raw_fd(), SockaddrStorage::from(remote));
        let send = |details: &[ControlMessage<'_>]| {
            sendmsg(fd, &[IoSlice::new(bytes)], details, MsgFlags::MSG_DONTWAIT, Some(&to))
        };
        match path.local {
            None => sendto(fd, bytes, &to, MsgFlags::MSG_DONTWAIT),
            Some(IpAddr::V4(own)) => send(&[ControlMessage::Ipv4PacketInfo(&libc::in_pktinfo {
                ipi_ifindex: 0,
                ipi_spec_dst: libc::in_addr { s_addr: u32::from_ne_bytes(own.octets()) },
                ipi_addr: libc::in_addr { s_addr: 0 },
            })]),
            Some(IpAddr::V6(own)) => send(&[ControlMessage::Ipv6PacketInfo(&libc::in6_pktinfo {
                ipi6_ifindex: 0,
                ipi6_addr: libc::in6_addr { s6_addr: own.octets() },
            })]),
        }?;
        Ok(())
    }
}
