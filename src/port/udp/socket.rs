//! A UDP socket that knows at which address, and when, each datagram arrived.

use std::io::{self, IoSlice};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;

use nix::sys::socket::{
    ControlMessage, MsgFlags, SockaddrStorage, sendmsg, sendto, setsockopt, sockopt,
};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::format::BUFFER;
use crate::base::listen::Bound;
use crate::base::socket::{Received, ask_for_time_stamps, receive, receive_many};
use crate::engine::UdpEndpoints;

const BATCH: usize = 32;

/// A datagram as it came.
pub struct Datagram<'a> {
    pub bytes: &'a [u8],
    pub endpoints: UdpEndpoints,
    /// When the kernel got it: a daemon that was held up must not take an old write for a new one.
    pub arrived: Instant,
}

/// A bound socket.
#[derive(Debug)]
pub struct Socket {
    socket: UdpSocket,
    pub local: SocketAddr,
    /// What is read next came after this, whatever a step of the wall clock makes of its stamp.
    empty_at: Instant,
    _bound: Arc<Bound>,
}

impl Socket {
    pub fn open(bound: Arc<Bound>) -> io::Result<Self> {
        let empty_at = Instant::now();
        let socket: std::net::UdpSocket = bound.copy().map_err(|error| error.cause)?;
        let local = bound.address;
        ask_for_time_stamps(&socket)?;
        match local.ip() {
            host if !host.is_unspecified() => {}
            IpAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?,
            IpAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?,
        }
        Ok(Self { socket: UdpSocket::from_std(socket)?, local, empty_at, _bound: bound })
    }

    /// Hands over every datagram that arrived by `read_until`. `context` is woken for later ones.
    ///
    /// After a pause the runtime has not yet heard of what waits, so the kernel is asked anyway.
    pub fn read(
        &mut self,
        read_until: Instant,
        context: &mut Context<'_>,
        mut take: impl FnMut(Datagram<'_>),
    ) -> io::Result<()> {
        let mut read = || {
            // True if it came after `read_until`.
            let mut hand_over = |received: Received, buffer: &[u8]| {
                let remote = received.remote.ok_or(io::ErrorKind::InvalidData)?;
                let endpoints = UdpEndpoints { remote, local: received.local };
                let arrived = received.arrived.unwrap_or_else(Instant::now).max(self.empty_at);
                take(Datagram { bytes: &buffer[..received.len], endpoints, arrived });
                io::Result::Ok(arrived > read_until)
            };
            // Mostly there is one datagram or none, and a batch takes longer to set up.
            let mut buffer = [0; BUFFER];
            for _ in 0..2 {
                if hand_over(receive(&self.socket, &mut buffer)?, &buffer)? {
                    return Ok(());
                }
            }
            let mut buffers = [[0; BUFFER]; BATCH];
            let mut is_done = false;
            while !is_done {
                for (received, buffer) in
                    receive_many(&self.socket, &mut buffers)?.into_iter().zip(&buffers)
                {
                    is_done |= hand_over(received, buffer)?;
                }
            }
            Ok(())
        };
        let result = match self.socket.poll_recv_ready(context) {
            Poll::Ready(_) => self.socket.try_io(Interest::READABLE, read),
            Poll::Pending => read(),
        };
        match result {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.empty_at = read_until,
            Err(error) => return Err(error),
            Ok(()) => context.waker().wake_by_ref(),
        }
        if self.socket.poll_recv_ready(context).is_ready() {
            context.waker().wake_by_ref();
        }
        Ok(())
    }

    /// Sends at once or not at all: a datagram that waited could pass its deadline.
    pub fn send(&self, endpoints: UdpEndpoints, bytes: &[u8]) -> io::Result<()> {
        let remote = match endpoints.remote {
            SocketAddr::V4(remote) if self.local.is_ipv6() => {
                (remote.ip().to_ipv6_mapped(), remote.port()).into()
            }
            remote => remote,
        };
        let descriptor = self.socket.as_raw_fd();
        let to = SockaddrStorage::from(remote);
        let send = |details: &[ControlMessage<'_>]| {
            sendmsg(descriptor, &[IoSlice::new(bytes)], details, MsgFlags::MSG_DONTWAIT, Some(&to))
        };
        match endpoints.local {
            None => sendto(descriptor, bytes, &to, MsgFlags::MSG_DONTWAIT),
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
