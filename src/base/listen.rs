//! The one way in which every listener gets its address, waits for it, and moves to another.
//!
//! The daemon keeps all sockets in [`Sockets`]. A port or a service only has a [`Binding`], which
//! gives it its socket, or the reason why there is none yet.

use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Weak};
use std::time::Duration;
use std::{fmt, io};

use pnet_proto::wire::PortNumber;
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;
use tracing::{info, warn};

use super::socket::{ask_for_time_stamps, overlap};

/// Between two tries of an address that cannot be had.
const RETRY: Duration = Duration::from_millis(500);
/// Room for a burst of a thousand datagrams, where the system allows it.
const RECEIVE_BUFFER: usize = 1 << 20;
/// Connections that may wait to be accepted.
const BACKLOG: i32 = 1024;

/// Whose a socket is: a table of the configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Owner {
    /// A port of some kind, such as `udp`. Its socket is for UDP.
    Port(&'static str, PortNumber),
    /// A service, such as `[metrics]`. Its socket is for TCP.
    Service(&'static str),
}

impl Owner {
    fn socket_type(self) -> Type {
        match self {
            Self::Port(..) => Type::DGRAM,
            Self::Service(_) => Type::STREAM,
        }
    }
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Port(_, number) => write!(f, "port {number}"),
            Self::Service(table) => f.write_str(table),
        }
    }
}

/// An address could not be had.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address}: {cause}; {}", self.advice())]
pub struct ListenError {
    pub address: SocketAddr,
    pub cause: io::Error,
}

impl ListenError {
    fn advice(&self) -> &'static str {
        match self.cause.kind() {
            io::ErrorKind::PermissionDenied if self.address.port() < 1024 => {
                "a port below 1024 takes a capability: copy /usr/share/pnet-gateway/low-ports.conf \
                 to /etc/systemd/system/pnet-gateway.service.d/ and restart, or change `listen`"
            }
            io::ErrorKind::AddrNotAvailable => {
                "this machine does not have that address: bring its interface up, or change `listen`"
            }
            _ => {
                "stop what holds the address, or change `listen`. The package's service is \
                 stopped by `sudo systemctl stop pnet-gateway`"
            }
        }
    }
}

/// A socket that is bound. Whoever uses a copy of it keeps this too.
#[derive(Debug)]
pub struct Bound {
    socket: Socket,
    /// With the port that the system has chosen, if `listen` left that to it.
    pub address: SocketAddr,
}

impl Bound {
    /// A connection that waits at this socket, whatever the runtime believes of it.
    fn accept(&self) -> Option<Accepted> {
        let (socket, from) = self.socket.accept().ok()?;
        socket.set_nonblocking(true).ok()?;
        let stream = TcpStream::from_std(socket.into()).ok()?;
        Some(Accepted { stream, from: from.as_socket()?, was_waiting: true })
    }

    /// Another descriptor for the same socket. It does not block.
    pub fn copy<T: From<Socket>>(&self) -> Result<T, ListenError> {
        let copy = self.socket.try_clone().map(T::from);
        copy.map_err(|cause| ListenError { address: self.address, cause })
    }
}

/// A listener's socket, or why it has none.
pub type BindResult = Result<Arc<Bound>, Arc<ListenError>>;
/// It changes with each try for the address, and with each move.
pub type Binding = watch::Receiver<BindResult>;

/// One listener's place in [`Sockets`].
struct Slot {
    wanted: SocketAddr,
    sender: watch::Sender<BindResult>,
    /// Tries again until the address can be had.
    _waiting: Option<AbortOnDropHandle<()>>,
}

/// The sockets of every listener.
#[derive(Default)]
pub struct Sockets {
    slots: BTreeMap<Owner, Slot>,
    /// Those that were given up, while their users have not let go of them yet.
    retired: Vec<(Owner, Weak<Bound>)>,
}

/// A change of addresses that is ready to be put in force. Dropping it changes nothing.
pub struct Move {
    wanted: BTreeMap<Owner, SocketAddr>,
    /// For each listener that is new, or has a new address.
    results: BTreeMap<Owner, BindResult>,
    /// The first address that cannot be had, and was not being waited for already.
    pub failure: Option<(Owner, Arc<ListenError>)>,
}

impl Sockets {
    /// Binds each address that is new, while the old ones go on serving.
    pub fn prepare(&self, wanted: BTreeMap<Owner, SocketAddr>) -> Move {
        let is_new =
            |owner, address| self.slots.get(owner).is_none_or(|slot| slot.wanted != address);
        let mut changes: Vec<_> = (wanted.iter())
            .filter(|(owner, address)| is_new(*owner, **address))
            .map(|(&owner, &address)| {
                (owner, address, self.in_the_way(owner.socket_type(), address))
            })
            .collect();
        // A socket that overlaps one of ours takes traffic from it at once. So those come last, and
        // not at all if the move has failed by then.
        changes.sort_by_key(|(_, _, ours)| !ours.is_empty());
        let mut results = BTreeMap::new();
        let mut failure = None;
        for (owner, address, ours) in changes {
            if failure.is_some() && !ours.is_empty() {
                break;
            }
            let result = bind(owner.socket_type(), address, &ours);
            if let Err(error) = &result
                && !self.waits_for(owner.socket_type(), address)
            {
                failure.get_or_insert((owner, error.clone()));
            }
            results.insert(owner, result);
        }
        Move { wanted, results, failure }
    }

    fn waits_for(&self, kind: Type, address: SocketAddr) -> bool {
        let mut same_kind = self.slots.iter().filter(|(owner, _)| owner.socket_type() == kind);
        same_kind.any(|(_, slot)| slot.wanted == address && slot.sender.borrow().is_err())
    }

    /// Our own sockets that would keep an address from being bound.
    fn in_the_way(&self, kind: Type, address: SocketAddr) -> Vec<Arc<Bound>> {
        let held =
            self.slots.iter().map(|(&owner, slot)| (owner, slot.sender.borrow().clone().ok()));
        let retired = self.retired.iter().map(|(owner, bound)| (*owner, bound.upgrade()));
        let same_kind = held.chain(retired).filter(|(owner, _)| owner.socket_type() == kind);
        let sockets = same_kind.filter_map(|(_, bound)| bound);
        sockets.filter(|bound| overlap(bound.address, address)).collect()
    }

    /// Hands out the new sockets, and gives the old ones up. What has failed is tried again and again.
    pub fn commit(&mut self, Move { wanted, mut results, .. }: Move) {
        self.retired.retain(|(_, bound)| bound.strong_count() > 0);
        for (owner, slot) in &self.slots {
            let goes = results.contains_key(owner) || !wanted.contains_key(owner);
            if goes && let Ok(bound) = &*slot.sender.borrow() {
                self.retired.push((*owner, Arc::downgrade(bound)));
            }
        }
        self.slots.retain(|owner, _| wanted.contains_key(owner));
        for (owner, address) in wanted {
            let Some(result) = results.remove(&owner) else { continue };
            let sender = match self.slots.remove(&owner) {
                Some(old) => old.sender,
                None => watch::Sender::new(result.clone()),
            };
            let waiting = result.is_err().then(|| {
                AbortOnDropHandle::new(tokio::spawn(wait_for(owner, address, sender.clone())))
            });
            drop(sender.send_replace(result));
            self.slots.insert(owner, Slot { wanted: address, sender, _waiting: waiting });
        }
    }

    /// Each listener's binding. It starts out as changed.
    pub fn bindings(&self) -> BTreeMap<Owner, Binding> {
        let subscribe = |slot: &Slot| {
            let mut binding = slot.sender.subscribe();
            binding.mark_changed();
            binding
        };
        self.slots.iter().map(|(&owner, slot)| (owner, subscribe(slot))).collect()
    }
}

async fn wait_for(owner: Owner, address: SocketAddr, sender: watch::Sender<BindResult>) {
    while sender.borrow().is_err() {
        sleep(RETRY).await;
        drop(sender.send_replace(bind(owner.socket_type(), address, &[])));
    }
}

/// Binds an address although sockets of `ours` have it, or part of it. For that moment they and the
/// new one agree to share their port. Another program's socket does not, and so is still in the way.
fn bind(kind: Type, address: SocketAddr, ours: &[Arc<Bound>]) -> BindResult {
    let share = |shares| ours.iter().for_each(|bound| _ = bound.socket.set_reuse_port(shares));
    share(true);
    let bound = open(address, !ours.is_empty(), |domain| Socket::new(domain, kind, None));
    share(false);
    bound.map(Arc::new).map_err(|cause| ListenError { address, cause }.into())
}

/// `[::]` takes IPv4 too, and only IPv4 on a host that has no IPv6.
fn open(
    address: SocketAddr,
    shares_port: bool,
    create: impl Fn(Domain) -> io::Result<Socket>,
) -> io::Result<Bound> {
    let is_any_ipv6 = address.is_ipv6() && address.ip().is_unspecified();
    let socket = match create(Domain::for_address(address)) {
        Err(error) if is_any_ipv6 && error.raw_os_error() == Some(libc::EAFNOSUPPORT) => {
            return open((Ipv4Addr::UNSPECIFIED, address.port()).into(), shares_port, create);
        }
        created => created?,
    };
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_nonblocking(true)?;
    socket.set_reuse_port(shares_port)?;
    if socket.r#type()? == Type::STREAM {
        // The connections of an earlier process may still be closing.
        socket.set_reuse_address(true)?;
        ask_for_time_stamps(&socket)?;
        socket.bind(&address.into())?;
        socket.listen(BACKLOG)?;
    } else {
        socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
        socket.bind(&address.into())?;
    }
    socket.set_reuse_port(false)?;
    let address = socket.local_addr()?.as_socket().unwrap_or(address);
    Ok(Bound { socket, address })
}

/// A connection that has been accepted.
pub struct Accepted {
    pub stream: TcpStream,
    pub from: SocketAddr,
    /// It was waiting already when [`Acceptor::accept`] was called.
    pub was_waiting: bool,
}

/// Accepts a service's connections, wherever its socket is at the time.
pub struct Acceptor {
    owner: Owner,
    binding: Binding,
    /// Makes the log line for an address at which the service has begun to listen.
    announcement: fn(SocketAddr) -> String,
    listener: Option<(TcpListener, Arc<Bound>)>,
    /// Those that waited at the old socket when the service moved.
    left_over: VecDeque<Accepted>,
    /// What has been logged last of an address that cannot be had.
    complaint: String,
}

impl Acceptor {
    pub fn new(owner: Owner, binding: Binding, announcement: fn(SocketAddr) -> String) -> Self {
        Self {
            owner,
            binding,
            announcement,
            listener: None,
            left_over: VecDeque::new(),
            complaint: String::new(),
        }
    }

    /// The next connection. While there is no socket, it waits for one.
    pub async fn accept(&mut self) -> Accepted {
        let mut was_waiting = true;
        loop {
            if let Some(accepted) = self.left_over.pop_front() {
                return accepted;
            }
            let accepting = poll_fn(|context| {
                let listener = self.listener.as_ref();
                let accepted = listener.map_or(std::task::Poll::Pending, |(listener, _)| {
                    listener.poll_accept(context)
                });
                was_waiting &= accepted.is_ready();
                accepted
            });
            tokio::select! {
                biased;
                Ok(()) = self.binding.changed() => self.follow(),
                accepted = accepting => match accepted {
                    Ok((stream, from)) => return Accepted { stream, from, was_waiting },
                    // The process may be out of descriptors.
                    Err(_) => sleep(Duration::from_millis(100)).await,
                },
            }
        }
    }

    /// Goes on with the socket that the binding has now, or with none.
    fn follow(&mut self) {
        if let Some((_, old)) = &self.listener {
            let waiting = std::iter::from_fn(|| old.accept()).take(BACKLOG as usize);
            self.left_over.extend(waiting);
        }
        let result = self.binding.borrow_and_update().clone().and_then(|bound| {
            let failed = |cause| ListenError { address: bound.address, cause };
            let listener = TcpListener::from_std(bound.copy()?).map_err(failed)?;
            Ok((listener, bound))
        });
        match &result {
            Ok((_, bound)) => info!("{}", (self.announcement)(bound.address)),
            Err(error) if error.to_string() == self.complaint => {}
            Err(error) => {
                self.complaint = error.to_string();
                warn!("{}: {error}", self.owner);
            }
        }
        self.listener = result.ok();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn on_a_host_without_ipv6_only_the_wildcard_falls_back_to_ipv4() {
        let bind = |address: &str| {
            open(address.parse().unwrap(), false, |domain| match domain {
                Domain::IPV6 => Err(io::Error::from_raw_os_error(libc::EAFNOSUPPORT)),
                _ => Socket::new(domain, Type::DGRAM, None),
            })
        };
        assert_eq!(bind("[::]:0").unwrap().address.ip().to_string(), "0.0.0.0");
        assert_eq!(bind("[::1]:0").unwrap_err().raw_os_error(), Some(libc::EAFNOSUPPORT));
    }

    #[test]
    fn the_advice_for_a_low_port_names_the_drop_in_that_the_package_ships() {
        let cause = io::ErrorKind::PermissionDenied.into();
        let error = ListenError { address: "0.0.0.0:502".parse().unwrap(), cause };
        assert!(error.to_string().contains("/usr/share/pnet-gateway/low-ports.conf"));
        let asset = r#"["systemd/low-ports.conf", "usr/share/pnet-gateway/", "644"]"#;
        assert!(include_str!("../../Cargo.toml").contains(asset));
    }
}
