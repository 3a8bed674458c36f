//! From a node's response to a subscriber, beside a bare publisher through the same mosquitto.

use std::io::{Read, Write};
use std::net::SocketAddr;
use std::process::Command;
use std::time::{Duration, Instant};

use crate::broker::{Client, Mosquitto, connect, packet};
use crate::rig::*;
use crate::{alternate, percentile, row};

const SAMPLES: u32 = 200;
const TOPIC: &str = "bench/value/level";

/// The baseline: each datagram becomes a retained message at QoS 1, about as long as a reading.
pub fn bare_publisher(broker: SocketAddr) {
    let (socket, mut stream) = (Socket::new(), connect(broker));
    println!("listening on {}", socket.address());
    let message = packet(0x33, &[&[0, TOPIC.len() as u8], TOPIC.as_bytes(), &[0, 1], &[b'x'; 104]]);
    while socket.0.recv(&mut [0; 128]).is_ok() {
        stream.write_all(&message).unwrap();
        stream.read_exact(&mut [0; 4]).unwrap();
    }
}

/// The median time from sending each datagram that `next` gives to the subscriber's message.
fn latency(
    broker: SocketAddr,
    node: &Socket,
    mut next: impl FnMut(u32) -> (SocketAddr, Vec<u8>),
) -> f64 {
    let mut subscriber = Client::subscribed(broker, TOPIC).0.into_inner();
    let times = (0..SAMPLES).map(|count| {
        let (to, datagram) = next(count);
        std::thread::sleep(Duration::from_millis(3));
        subscriber.set_nonblocking(true).unwrap();
        while subscriber.read(&mut [0; 4096]).is_ok() {}
        subscriber.set_nonblocking(false).unwrap();
        let start = Instant::now();
        node.send(to, &datagram);
        assert_ne!(subscriber.read(&mut [0; 4096]).unwrap(), 0);
        start.elapsed().as_secs_f64() * 1e6
    });
    percentile(&times.collect::<Vec<_>>(), 50)
}

pub fn response_to_subscriber() {
    let broker = Mosquitto::prompt();
    let ours = || {
        let node = Socket::new();
        let variable = "[[variable]]\nname = 'level'\nroute = [2, 7]\nswno = 1\n\
            type = 'long-integer'\npoll = '10ms'\n";
        let peer = peers(&[(7, node.address())]);
        let _gateway = Gateway::ready(&format!("{UDP}{peer}{variable}{}", broker.table()));
        latency(broker.address, &node, |count| {
            let (poll, from) = node.receive_from();
            (from, response_to(&poll, &[&[2, 4][..], &count.to_be_bytes()].concat()))
        })
    };
    let bare = || {
        let mut command = Command::new(std::env::current_exe().unwrap());
        let publisher = Process::spawn(command.args(["--publisher", &broker.address.to_string()]));
        let address = publisher.says("listening on ").parse().unwrap();
        latency(broker.address, &Socket::new(), |_| {
            std::thread::sleep(Duration::from_millis(7));
            (address, vec![0; 10])
        })
    };
    let (ours, bare) = alternate(ours, bare);
    row(
        "From a node's response to an MQTT subscriber",
        format!("{ours:.0} µs ({:.2} ×)", ours / bare),
        format!("a bare publisher: {bare:.0} µs"),
        "at most 2 ×",
        ours <= 2.0 * bare,
    );
}
