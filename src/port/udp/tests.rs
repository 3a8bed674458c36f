//! Faults that a real socket or resolver cannot be made to have, on virtual time.

use std::future::{poll_fn, ready};
use std::io;
use std::task::Poll;

use tokio::time::{Instant, timeout};

use super::*;

#[tokio::test(start_paused = true)]
async fn a_socket_that_keeps_failing_is_tried_twice_a_second_until_it_works() {
    let start = Instant::now();
    let outage = Duration::from_secs(60);
    let mut back_off = BackOff::default();
    let mut tries = 0;
    let until_it_works = poll_fn(|context| {
        if back_off.is_over(context) {
            tries += 1;
            assert!(tries < 140, "it does not back off");
            if start.elapsed() >= outage {
                return Poll::Ready(());
            }
            back_off.failed(context);
        }
        Poll::Pending
    });
    assert!(timeout(outage + RETRY, until_it_works).await.is_ok());
}

/// Follows a name for 100 s. Gives each address that the router was told, and the second.
async fn follow(
    local: &str,
    records: fn(u64) -> Option<&'static [&'static str]>,
) -> Vec<(u64, String)> {
    let (events, mut queue) = PortEvents::new(PortNumber::new(2).unwrap());
    let start = Instant::now();
    let mut told = Vec::new();
    let look_up = |_| {
        let found = records(start.elapsed().as_secs()).ok_or(io::ErrorKind::NotFound.into());
        ready(found.map(|all| all.iter().map(|address| address.parse().unwrap()).collect()))
    };
    let peer = NodeAddress::new(7).unwrap();
    let name = Endpoint("pump.example:9".into());
    let following = names::follow(peer, name, local.parse().unwrap(), events, look_up);
    let listening = async {
        while let Some(PortEvent::Input(Input::Endpoint(_, Some(address)))) = queue.0.recv().await {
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
