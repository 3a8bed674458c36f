//! A ship that dials an office. The test plays a node behind the office, and the network between.

use std::net::{SocketAddr, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::rig::*;

const STORE: &[u8] = &[1, 3, 0, 0x87, 7];
const TO_OFFICE_NODE: &[u8] = &[41, 3, 8, 2, 57];

struct Sites {
    ship_key: Key,
    office_key: Key,
    node: Socket,
    client: Socket,
}

impl Sites {
    fn new() -> Self {
        Self {
            ship_key: Key::new(),
            office_key: Key::new(),
            node: Socket::new(),
            client: Socket::new(),
        }
    }

    fn udp(&self) -> String {
        format!("{UDP}peers = [{{ address = 57, endpoint = \"{}\" }}]\n", self.node.address())
    }

    fn office(&self, listen: &str, write: &str) -> Gateway {
        let peer = format!("address = 7, public_key = {:?}, write = {write}", self.ship_key.public);
        Gateway::ready(&(self.udp() + &self.office_key.port(8, listen, &peer)))
    }

    fn ship(&self, office: SocketAddr, more: &str) -> Gateway {
        let peer = format!(
            "address = 8, public_key = {:?}, endpoint = \"{office}\"",
            self.office_key.public
        );
        Gateway::ready(&(self.udp() + &self.ship_key.port(7, "127.0.0.1:0", &peer) + more))
    }

    fn ask(&self, gateway: &Gateway, to: &[u8], body: &[u8]) {
        self.client.send(gateway.address(2), &request(to, &[9, 1], body));
    }

    /// The node's next request must be `body`.
    #[track_caller]
    fn carry_out(&self, body: &[u8]) {
        let (asked, from) = self.node.receive_from();
        assert_eq!(asked, request(&[57], &[41], body));
        self.node.send(from, &response_to(&asked, &[body[0], 0]));
        assert_eq!(self.client.answer(), [body[0], 0]);
    }
}

#[derive(Default)]
struct Weather {
    /// Loses 10 % of packets, doubles 10 %, and lets 10 % be overtaken.
    rough: AtomicBool,
    cut: AtomicBool,
    /// Which of two ports the office sees the ship at.
    port: AtomicUsize,
}

/// Relays between a ship and `office`, until the weather is dropped.
fn relay(office: SocketAddr) -> (SocketAddr, Arc<Weather>) {
    let sockets = [(); 3].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    sockets.iter().for_each(|socket| socket.set_nonblocking(true).unwrap());
    let address = sockets[2].local_addr().unwrap();
    let weather = Arc::new(Weather::default());
    let shared = Arc::downgrade(&weather);
    std::thread::spawn(move || {
        let mut random = fastrand::Rng::with_seed(1);
        let mut ship = office;
        let mut held = Vec::new();
        while let Some(weather) = shared.upgrade() {
            let (mut due, mut buffer) = (Vec::new(), [0; 2048]);
            let overtaken = held.extract_if(.., |_| random.u8(..5) == 0).collect::<Vec<_>>();
            let port = weather.port.load(Relaxed);
            for (from, to) in [(2, port), (port, 2)] {
                while let Ok((len, sender)) = sockets[from].recv_from(&mut buffer) {
                    ship = if from == 2 { sender } else { ship };
                    let packet =
                        (to, if from == 2 { office } else { ship }, buffer[..len].to_vec());
                    match if weather.rough.load(Relaxed) { random.u8(..10) } else { 9 } {
                        _ if weather.cut.load(Relaxed) => {}
                        0 => {}
                        1 => due.extend([packet.clone(), packet]),
                        2 => held.push(packet),
                        _ => due.push(packet),
                    }
                }
            }
            for (socket, to, bytes) in due.into_iter().chain(overtaken) {
                let _ = sockets[socket].send_to(&bytes, to);
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    });
    (address, weather)
}

#[test]
fn both_ends_can_ask_when_one_dials_and_each_writes_only_what_it_may() {
    let sites = Sites::new();
    let office = sites.office("127.0.0.1:0", "{ swno = [0x87] }");
    let ship = sites.ship(office.address(3), "");
    ship.process.says("linked with peer 8");
    sites.ask(&ship, TO_OFFICE_NODE, STORE);
    sites.carry_out(STORE);
    office.process.says("peer 7 on port 3: STORE 0x87 [07] at 2.57: 01 (ok)");
    sites.ask(&ship, TO_OFFICE_NODE, &[1, 3, 0, 3, 255]);
    assert_eq!(sites.client.answer(), [0x40, 0]);
    sites.ask(&office, &[41, 3, 7, 2, 57], STORE);
    assert_eq!(sites.client.answer(), [0x40, 0]);
    ship.process.says("that peer's `write`");
    sites.ask(&office, &[41, 3, 7, 2, 57], LOAD);
    sites.carry_out(LOAD);
    assert_eq!(office.metric(&["pnet_peer_up{", r#"peer="7""#]), 1.0);
}

#[test]
fn a_wrong_key_at_either_end_reaches_nothing_and_both_logs_say_why() {
    for end in ["dialling", "listening"] {
        let mut sites = Sites::new();
        let office = sites.office("127.0.0.1:0", "true");
        *if end == "dialling" { &mut sites.ship_key } else { &mut sites.office_key } = Key::new();
        let ship = sites.ship(office.address(3), "");
        for gateway in [&ship, &office] {
            gateway.process.says(&format!("wrong key: the {end} end has"));
        }
        sites.ask(&ship, TO_OFFICE_NODE, STORE);
        assert_eq!(sites.client.answer(), [0x98, 0]);
        assert_eq!(office.metric(&["pnet_transactions_total"]), 0.0);
    }
}

#[test]
fn through_loss_doubling_and_reordering_writes_are_confirmed_and_happen_once() {
    let sites = Sites::new();
    let office = sites.office("127.0.0.1:0", "true");
    let (address, weather) = relay(office.address(3));
    let ship = sites.ship(address, "");
    ship.process.says("linked with peer 8");
    weather.rough.store(true, Relaxed);
    for number in 0..300u16 {
        let [high, low] = number.to_be_bytes();
        sites.ask(&ship, TO_OFFICE_NODE, &[1, 4, 0, 0x87, high, low]);
        sites.carry_out(&[1, 4, 0, 0x87, high, low]);
    }
    assert_eq!(office.metric(&["pnet_transactions_total"]), 300.0);
}

#[test]
fn the_link_survives_a_changed_port() {
    let sites = Sites::new();
    let office = sites.office("127.0.0.1:0", "true");
    let (address, weather) = relay(office.address(3));
    let ship = sites.ship(address, "");
    ship.process.says("linked with peer 8");
    weather.port.store(1, Relaxed);
    sites.ask(&ship, TO_OFFICE_NODE, STORE);
    sites.carry_out(STORE);
    assert_eq!(ship.process.lines_with("linked with").len(), 1);
}

#[test]
fn a_write_that_timed_out_in_a_broken_network_is_not_delivered_when_that_is_back() {
    let sites = Sites::new();
    let office = sites.office("127.0.0.1:0", "true");
    let (address, weather) = relay(office.address(3));
    let ship = sites.ship(address, "[gateway]\ntimeout = \"2s\"");
    ship.process.says("linked with peer 8");
    weather.cut.store(true, Relaxed);
    sites.ask(&ship, TO_OFFICE_NODE, STORE);
    assert_eq!(sites.client.answer(), [0x08, 0]);
    // A second failure shows that the first stream's own timer has run out too.
    sites.ask(&ship, &[41, 3, 8, 2, 58], LOAD);
    sites.client.answer();
    weather.cut.store(false, Relaxed);
    eventually(|| {
        sites.ask(&ship, &[41, 3, 8, 2, 58], LOAD);
        (sites.client.answer() == [0x38, 0]).then_some(())
    });
    assert_eq!(office.process.lines_with("STORE"), [""; 0]);
    sites.node.0.set_nonblocking(true).unwrap();
    assert!(sites.node.0.recv(&mut [0; 99]).is_err());
}

#[test]
fn a_transaction_cut_off_by_a_crash_is_08_and_is_not_sent_over_the_next_connection() {
    let sites = Sites::new();
    // An address of its own keeps other tests from taking the port in between.
    let mut office = sites.office("127.0.3.1:0", "true");
    let ship = sites.ship(office.address(3), "");
    ship.process.says("linked with peer 8");
    sites.ask(&ship, TO_OFFICE_NODE, STORE);
    sites.node.receive();
    office.process.signal(Signal::SIGKILL);
    office.process.exit_status();
    let _office = sites.office(&office.address(3).to_string(), "true");
    assert_eq!(sites.client.answer(), [0x08, 0]);
    ship.process.nth_line(2, "linked with peer 8");
    sites.ask(&ship, TO_OFFICE_NODE, LOAD);
    sites.carry_out(LOAD);
}

#[test]
fn a_key_is_never_overwritten_and_is_refused_while_others_can_read_it() {
    let key = Key::new();
    let file = key.file();
    assert_eq!(command(&format!("keygen {}", file.display())).0, 1);
    assert_eq!(command(&format!("keygen --show {}", file.display())).1.trim(), key.public);
    std::fs::set_permissions(&file, PermissionsExt::from_mode(0o640)).unwrap();
    let gateway = Gateway::start(&key.port(
        7,
        "127.0.0.1:0",
        &format!("address = 8, public_key = {:?}", key.public),
    ));
    gateway.process.says("port 3: others may read");
    assert!(gateway.get("/healthz").1.contains("chmod 600"));
    std::fs::set_permissions(&file, PermissionsExt::from_mode(0o600)).unwrap();
    gateway.process.says("port 3 is up");
}
