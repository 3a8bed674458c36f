//! Every kind of listener binds, waits for its address, and moves in the same way.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};

use crate::rig::*;

/// Something that listens.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Udp,
    Quic,
    Modbus,
    Metrics,
}

const KINDS: [Kind; 4] = [Kind::Udp, Kind::Quic, Kind::Modbus, Kind::Metrics];

/// A listener of one kind, and what it takes to try it.
struct Listener {
    kind: Kind,
    key: Key,
    callers_key: Key,
}

impl Listener {
    fn new(kind: Kind) -> Self {
        Self { kind, key: Key::new(), callers_key: Key::new() }
    }

    /// A file in which it listens at `address`, beside a UDP port that stays where it is.
    fn at(&self, address: SocketAddr) -> String {
        let listen = format!("listen = \"{address}\"\n");
        let table = match self.kind {
            Kind::Udp => format!("[[udp]]\nport = 3\naddress = 41\n{listen}"),
            Kind::Quic => self.key.listening_port(&address.to_string(), &self.callers_key),
            Kind::Modbus => format!("[modbus_server]\n{listen}"),
            Kind::Metrics => format!("[metrics]\n{listen}"),
        };
        format!("{UDP}{table}")
    }

    /// Waits until it serves at `address`.
    fn expect_service(&self, address: SocketAddr) {
        let over_tcp = |request: &[u8], length| {
            let mut stream = eventually(|| TcpStream::connect(address).ok());
            stream.write_all(request).unwrap();
            let mut reply = vec![0; length];
            stream.read_exact(&mut reply).unwrap();
            reply
        };
        match self.kind {
            Kind::Udp => expect_own_node(address),
            Kind::Quic => {
                let caller = Gateway::start(&self.callers_key.dialling_port(address, &self.key));
                caller.process.says("linked with peer 8");
            }
            Kind::Modbus => {
                assert_eq!(over_tcp(&[0, 1, 0, 0, 0, 2, 1, 99], 9)[7..], [99 | 0x80, 1])
            }
            Kind::Metrics => assert_eq!(over_tcp(b"GET /healthz HTTP/1.0\r\n\r\n", 4), b"HTTP"),
        }
    }

    /// Takes an address, as another program would.
    fn hold(&self, address: SocketAddr) -> Option<std::os::fd::OwnedFd> {
        match self.kind {
            Kind::Udp | Kind::Quic => UdpSocket::bind(address).ok().map(Into::into),
            Kind::Modbus | Kind::Metrics => TcpListener::bind(address).ok().map(Into::into),
        }
    }
}

fn expect_own_node(address: SocketAddr) {
    let client = Socket::new();
    eventually(|| {
        client.send(address, &request(&[41], &[9], &[2, 3, 0, 0, 2]));
        client.receive_within(std::time::Duration::from_millis(100))
    });
}

fn start(config: &str) -> Gateway {
    let gateway = Gateway::start(config);
    gateway.process.says("port 2 is up");
    gateway
}

#[test]
fn a_reload_widens_and_narrows_an_address_on_the_same_port() {
    for (kind, port) in KINDS.into_iter().zip(21_400..) {
        let listener = Listener::new(kind);
        // The wildcard is shared with other runs of these tests, so each takes a port of its own.
        let narrow = lasting_address(port + std::process::id() as u16 % 1000 * 4);
        let wide = SocketAddr::from(([0, 0, 0, 0], narrow.port()));
        let beside = SocketAddr::from(([127, 0, 0, 2], narrow.port()));
        let gateway = start(&listener.at(narrow));
        for _ in 0..2 {
            assert_eq!(gateway.reload_and_wait(&listener.at(wide)), (0, String::new()), "{kind:?}");
            assert_eq!(gateway.reload_and_wait(&listener.at(narrow)), (0, String::new()));
        }
        eventually(|| listener.hold(beside));
        listener.expect_service(narrow);
        assert_eq!(gateway.reload_and_wait(&listener.at(wide)).0, 0);
        listener.expect_service(beside);
    }
}

#[test]
fn a_move_to_an_address_that_is_taken_fails_the_whole_reload_and_the_old_one_goes_on() {
    for (kind, port) in KINDS.into_iter().zip((21_300..).step_by(2)) {
        let listener = Listener::new(kind);
        let old = lasting_address(port);
        let new = lasting_address(port + 1);
        let holder = listener.hold(new).unwrap();
        let gateway = start(&listener.at(old));
        let renumbered = listener.at(new).replacen("address = 41", "address = 42", 1);
        let (status, complaint) = gateway.reload_and_wait(&renumbered);
        assert_eq!(status, 1, "{kind:?}");
        assert!(complaint.contains(&format!("cannot listen on {new}: Address already in use")));
        listener.expect_service(old);
        expect_own_node(gateway.address(2));

        drop(holder);
        assert_eq!(
            eventually(
                || Some(gateway.reload_and_wait(&listener.at(new)).0).filter(|&status| status == 0)
            ),
            0
        );
        listener.expect_service(new);
        eventually(|| listener.hold(old));
    }
}

#[test]
fn an_address_that_cannot_be_had_at_the_start_is_waited_for_and_fails_no_reload() {
    for (kind, port) in KINDS.into_iter().zip(21_320..) {
        let listener = Listener::new(kind);
        let address = lasting_address(port);
        let holder = listener.hold(address).unwrap();
        let gateway = start(&listener.at(address));
        gateway.process.says(&format!("cannot listen on {address}"));
        expect_own_node(gateway.address(2));
        if kind != Kind::Metrics {
            gateway.problem(&format!("is down: cannot listen on {address}"));
            assert_eq!(gateway.get("/healthz").0, 503);
        }
        assert_eq!(gateway.reload_and_wait(&listener.at(address)).0, 0);
        drop(holder);
        listener.expect_service(address);
        eventually(|| (gateway.get("/healthz").0 == 200).then_some(()));
    }
}

#[test]
fn two_ports_can_swap_their_addresses() {
    let addresses = [21_330, 21_331].map(lasting_address);
    let file = |first: usize| {
        let port = |number, address, at: usize| {
            format!(
                "[[udp]]\nport = {number}\naddress = {address}\nlisten = \"{}\"\n",
                addresses[at]
            )
        };
        port(2, 41, first) + &port(3, 42, 1 - first)
    };
    let gateway = Gateway::ready(&file(0));
    assert_eq!(gateway.reload_and_wait(&file(1)), (0, String::new()));
    expect_own_node(addresses[1]);
}

#[test]
fn an_address_that_this_machine_lacks_says_so() {
    let gateway = start(&format!("{UDP}[modbus_server]\nlisten = \"192.0.2.1:5020\""));
    assert!(gateway.problem("[modbus_server] is down").contains("bring its interface up"));
}

#[test]
fn a_method_that_is_not_allowed_is_told_which_are() {
    let gateway = Gateway::ready(UDP);
    let mut stream = TcpStream::connect(gateway.http()).unwrap();
    stream.write_all(b"POST /status.json HTTP/1.0\r\n\r\n").unwrap();
    let reply = std::io::read_to_string(stream).unwrap();
    assert!(reply.contains(" 405 ") && reply.contains("allow: GET,HEAD\r\n"), "{reply}");
}

#[test]
fn a_port_that_takes_over_another_s_address_gets_no_reply_that_was_meant_for_that() {
    let node = Socket::new();
    let client = Socket::new();
    let addresses = [21_332, 21_333].map(lasting_address);
    let port = |number: u8, at: usize| {
        let peers = peers(&[(7, node.address())]);
        format!("[[udp]]\nport = {number}\naddress = 42\nlisten = \"{}\"\n{peers}", addresses[at])
    };
    let gateway = Gateway::ready(&[UDP, &port(3, 0), &port(4, 1)].concat());
    client.send(gateway.address(2), &request(&[41, 3, 7], &[9, 1], &load(0x100)));
    let (asked, from) = node.receive_from();
    assert_eq!(gateway.reload_and_wait(&[UDP, &port(3, 1), &port(4, 0)].concat()).0, 0);
    assert_eq!(client.answer(), [0x08, 0]);
    gateway.process.nth_line(2, "port 4 is up");
    client.send(gateway.address(2), &request(&[41, 4, 7], &[9, 2], &load(0x200)));
    assert_eq!(node.receive_within(std::time::Duration::from_secs(1)), None, "it is not held off");
    node.send(from, &response_to(&asked, &[2, 4, 1, 1, 1, 1]));
    let result = client.result_within(std::time::Duration::from_secs(1));
    assert!(result.is_none_or(|result| !result.body().status().is_ok()));
}

#[test]
fn a_port_that_waits_for_its_address_can_get_another_number() {
    let holder = Socket::new();
    let waiting =
        format!("{UDP}[[udp]]\nport = 3\naddress = 42\nlisten = \"{}\"", holder.address());
    let gateway = start(&waiting);
    assert_eq!(gateway.reload_and_wait(&waiting.replace("port = 3", "port = 4")).0, 0);
    gateway.problem("port 4 is down");
}
