//! Addresses, and reading from a socket with the time at which the kernel got the bytes.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant, SystemTime};

use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, MultiHeaders, RecvMsg, SockaddrStorage, recvmmsg, recvmsg,
    setsockopt, sockopt,
};
use nix::sys::time::TimeValLike;

use super::clock::{both_clocks, instant_of};

/// The address by which `remote` is known, if a socket at `local` can send to it.
pub fn reach(local: SocketAddr, remote: SocketAddr) -> Option<SocketAddr> {
    let remote = canonical(remote);
    let dual = local.is_ipv6() && local.ip().is_unspecified();
    (dual || canonical(local).is_ipv4() == remote.is_ipv4()).then_some(remote)
}

/// Whether two sockets cannot both be bound at these addresses.
pub fn overlap(a: SocketAddr, b: SocketAddr) -> bool {
    let [a, b] = [a, b].map(canonical);
    let covers =
        |a: SocketAddr, b: SocketAddr| a.ip().is_unspecified() && (a.is_ipv6() || b.is_ipv4());
    a.port() != 0 && a.port() == b.port() && (a.ip() == b.ip() || covers(a, b) || covers(b, a))
}

fn canonical(address: SocketAddr) -> SocketAddr {
    match address.ip().to_canonical() {
        IpAddr::V4(host) => (host, address.port()).into(),
        IpAddr::V6(_) => address,
    }
}

/// What one read has brought, beside its bytes.
#[derive(Clone, Copy, Debug)]
pub struct Received {
    pub len: usize,
    /// A datagram's sender.
    pub remote: Option<SocketAddr>,
    /// The address that a datagram was sent to, if the socket has asked to be told.
    pub local: Option<IpAddr>,
    /// When the kernel got the last of the bytes, after [`ask_for_time_stamps`].
    pub arrived: Option<Instant>,
}

/// A listener's connections inherit this.
pub fn ask_for_time_stamps(socket: &impl AsFd) -> io::Result<()> {
    // Microseconds are enough, and qemu-user knows no finer ones.
    Ok(setsockopt(socket, sockopt::ReceiveTimestamp, &true)?)
}

/// Reads without waiting. It asks the kernel, whatever the runtime believes of the socket.
pub fn receive(socket: &impl AsFd, buffer: &mut [u8]) -> io::Result<Received> {
    #[repr(align(8))]
    struct Control([u8; 128]);
    let mut control = Control([0; 128]);
    let mut parts = [IoSliceMut::new(buffer)];
    let descriptor = socket.as_fd().as_raw_fd();
    let message = recvmsg::<SockaddrStorage>(
        descriptor,
        &mut parts,
        Some(&mut control.0),
        MsgFlags::MSG_DONTWAIT,
    )?;
    describe(&message, both_clocks())
}

/// As many datagrams as wait, up to one for each buffer, in one system call.
pub fn receive_many<const SIZE: usize>(
    socket: &impl AsFd,
    buffers: &mut [[u8; SIZE]],
) -> io::Result<Vec<Received>> {
    // They are made anew, since the kernel shortens each one's room for details to what it has used.
    let mut headers =
        MultiHeaders::<SockaddrStorage>::preallocate(buffers.len(), Some(vec![0; 128]));
    let mut parts: Vec<_> = buffers.iter_mut().map(|buffer| [IoSliceMut::new(buffer)]).collect();
    let descriptor = socket.as_fd().as_raw_fd();
    let messages = recvmmsg(descriptor, &mut headers, &mut parts, MsgFlags::MSG_DONTWAIT, None)?;
    let clocks = both_clocks();
    messages.map(|message| describe(&message, clocks)).collect()
}

fn describe(
    message: &RecvMsg<'_, '_, SockaddrStorage>,
    clocks: (Instant, SystemTime),
) -> io::Result<Received> {
    let remote = message.address.and_then(|address| {
        let ipv4 = address.as_sockaddr_in().map(|&ipv4| SocketAddr::from(ipv4));
        ipv4.or(address.as_sockaddr_in6().map(|&ipv6| ipv6.into()))
    });
    let mut received =
        Received { len: message.bytes, remote: remote.map(canonical), local: None, arrived: None };
    for detail in message.cmsgs()? {
        match detail {
            ControlMessageOwned::Ipv4PacketInfo(info) => {
                received.local = Some(info.ipi_spec_dst.s_addr.to_ne_bytes().into());
            }
            ControlMessageOwned::Ipv6PacketInfo(info) => {
                received.local = Some(info.ipi6_addr.s6_addr.into());
            }
            ControlMessageOwned::ScmTimestamp(stamp) => {
                let since_1970 = Duration::from_micros(stamp.num_microseconds().unsigned_abs());
                received.arrived = Some(instant_of(SystemTime::UNIX_EPOCH + since_1970, clocks));
            }
            _ => {}
        }
    }
    Ok(received)
}
