//! Faults that a real socket or resolver cannot be made to have, on virtual time.

use std::future::ready;

use pnet_proto::wire::{NodeAddress, PortNumber};
use socket2::{Domain, Type};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};

use super::*;
use crate::config::Endpoint;

fn uplink() -> (Uplink, mpsc::Receiver<(PortNumber, Message)>) {
    let (daemon, inbox) = mpsc::channel(64);
    (Uplink { port: PortNumber::new(2).unwrap(), daemon }, inbox)
}

fn arrival(bytes: &[u8]) -> Arrival {
    let mut buffer = [0; format::BUFFER];
    buffer[..bytes.len()].copy_from_slice(bytes);
    let path = Path { remote: "127.0.0.1:9".parse().unwrap(), local: None };
    Arrival { buffer, len: bytes.len(), path, at: Instant::now().into() }
}

#[tokio::test(start_paused = true)]
async fn a_socket_that_keeps_failing_is_tried_twice_a_second_until_it_works() {
    let ((uplink, mut inbox), start, mut tries) = (uplink(), Instant::now(), 0);
    let outage = Duration::from_secs(60);
    let next = || {
        tries += 1;
        assert!(tries < 140, "it does not back off");
        let working = start.elapsed() >= outage;
        async move {
            if !working {
                return Err(io::Error::from_raw_os_error(libc::ENOMEM));
            }
            tokio::task::yield_now().await;
            Ok(arrival(&[0x39, 0x89, 0x02, 0x03, 0x00, 0x1A, 0x01, 0x1E]))
        }
    };
    tokio::select! {
        biased;
        message = inbox.recv() => {
            assert!(matches!(message, Some((_, Message::Input(Input::Datagram { .. })))));
        }
        () = receive(next, &uplink) => unreachable!(),
    }
    assert!(start.elapsed() <= outage + RETRY);
}

/// Follows a name for 100 s. Gives each address that the router was told, and the second.
async fn follow(
    local: &str,
    records: fn(u64) -> Option<&'static [&'static str]>,
) -> Vec<(u64, String)> {
    let ((uplink, mut inbox), start, mut told) = (uplink(), Instant::now(), Vec::new());
    let look_up = |_| {
        let found = records(start.elapsed().as_secs()).ok_or(io::ErrorKind::NotFound.into());
        ready(found.map(|all| all.iter().map(|it| it.parse().unwrap()).collect()))
    };
    let (peer, name) = (NodeAddress::new(7).unwrap(), Endpoint("pump.example:9".into()));
    let following = names::follow(peer, name, local.parse().unwrap(), uplink, look_up);
    let listening = async {
        while let Some((_, Message::Input(Input::Endpoint(_, Some(address))))) = inbox.recv().await
        {
            told.push((start.elapsed().as_secs(), address.to_string()));
        }
    };
    let both = async { tokio::join!(following, listening) };
    assert!(timeout(Duration::from_secs(100), both).await.is_err(), "it has given up");
    told
}

#[tokio::test(start_paused = true)]
async fn a_name_that_fails_at_boot_and_changes_later_is_followed() {
    let told = follow("0.0.0.0:0", |second| match second {
        0..9 => None,
        9..50 => Some(&["127.0.0.1:9"]),
        _ => Some(&["127.0.0.2:9"]),
    });
    assert_eq!(told.await, [(10, "127.0.0.1:9".into()), (70, "127.0.0.2:9".into())]);
}

#[tokio::test(start_paused = true)]
async fn a_peer_keeps_its_address_while_its_name_fails_or_lists_others_first() {
    let told = follow("0.0.0.0:0", |second| match second {
        0..20 => Some(&["127.0.0.1:9"]),
        20..50 => None,
        _ => Some(&["127.0.0.2:9", "127.0.0.1:9"]),
    });
    assert_eq!(told.await, [(0, "127.0.0.1:9".into()), (50, "127.0.0.1:9".into())]);
}

#[tokio::test(start_paused = true)]
async fn only_an_address_that_the_socket_can_reach_is_used_and_ipv4_comes_first() {
    for (local, chosen) in [("[::]:0", "127.0.0.1:9"), ("[::1]:0", "[::1]:9")] {
        let told = follow(local, |_| Some(&["[::1]:9", "127.0.0.1:9"]));
        assert_eq!(told.await, [(0, chosen.into())]);
    }
    assert_eq!(follow("0.0.0.0:0", |_| Some(&["[::1]:9"])).await, []);
}

#[test]
fn on_a_host_without_ipv6_only_the_wildcard_falls_back_to_ipv4() {
    let bind = |address: &str| {
        socket::bind_with(address.parse().unwrap(), |domain| match domain {
            Domain::IPV6 => Err(io::Error::from_raw_os_error(libc::EAFNOSUPPORT)),
            _ => socket2::Socket::new(domain, Type::DGRAM, None),
        })
    };
    assert_eq!(bind("[::]:0").unwrap().local_addr().unwrap().ip().to_string(), "0.0.0.0");
    assert_eq!(bind("[::1]:0").unwrap_err().raw_os_error(), Some(libc::EAFNOSUPPORT));
}
