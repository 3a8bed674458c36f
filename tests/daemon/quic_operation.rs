//! QUIC links through reloads, outages, slow name servers and systemd's credentials.

use std::net::UdpSocket;
use std::process::Command;
use std::time::Duration;

use crate::rig::*;

/// An office that listens, and a ship that has linked with it.
struct Linked {
    office_key: Key,
    ship_key: Key,
    office: Gateway,
    ship: Gateway,
}

impl Linked {
    fn new() -> Self {
        let office_key = Key::new();
        let ship_key = Key::new();
        let office = Gateway::ready(&office_key.listening_port("127.0.0.1:0", &ship_key));
        let ship = Gateway::ready(&(ship_key.dialling_port(office.address(3), &office_key) + UDP));
        ship.process.says("linked with peer 8");
        Self { office_key, ship_key, office, ship }
    }

    /// The office's file, with more keys in its list of peers.
    fn office_with(&self, peers: &str) -> String {
        let file = self.office_key.listening_port("127.0.0.1:0", &self.ship_key);
        file.replace("peers = [", &format!("peers = [{peers}"))
    }

    /// The status with which the office's own node is read from the ship.
    fn status_of_a_read(&self) -> u8 {
        let client = Socket::new();
        client.send(self.ship.address(2), &request(&[41, 3, 8], &[9, 1], &[2, 3, 0, 0, 2]));
        client.answer()[0]
    }
}

#[test]
fn a_peer_comes_and_goes_by_reloads_and_the_others_notice_nothing() {
    let sites = Linked::new();
    let key = Key::new();
    let second = format!("{{ address = 9, public_key = {:?} }}, ", key.public);
    assert_eq!(sites.office.reload_and_wait(&sites.office_with(&second)).0, 0);
    assert_eq!(sites.status_of_a_read(), 0x02);
    let file = key.dialling_port(sites.office.address(3), &sites.office_key);
    let newcomer = Gateway::ready(&file.replace("address = 7", "address = 9"));
    newcomer.process.says("linked with peer 8");

    assert_eq!(sites.office.reload_and_wait(&sites.office_with("")).0, 0);
    newcomer.problem("peer 8 on port 3 cannot be reached: wrong key");
    assert_eq!(sites.status_of_a_read(), 0x02);
    assert_eq!(sites.ship.process.lines_with("link").len(), 1);
}

#[test]
fn a_peer_whose_key_is_replaced_loses_its_link_and_its_status_says_why() {
    let sites = Linked::new();
    let replaced = sites.office_key.listening_port("127.0.0.1:0", &Key::new());
    assert_eq!(sites.office.reload_and_wait(&replaced).0, 0);
    sites.ship.problem("wrong key");
    assert_eq!(sites.status_of_a_read(), 0x98);
    assert!(sites.ship.status()["peers"][0]["problem"].as_str().unwrap().contains("wrong key"));
    let (_, shown, _) = command(&format!("status --http {}", sites.ship.http()));
    assert!(shown.contains("cannot be reached: wrong key"), "{shown}");
}

#[test]
fn a_reload_with_a_key_that_cannot_be_read_is_refused_and_leaves_the_one_in_use_and_its_links() {
    let sites = Linked::new();
    let (status, error) =
        sites.office.reload_and_wait(&sites.office_with("").replace("/key", "/kye"));
    assert!(status == 1 && error.contains("there is no key"), "{error}");
    assert_eq!(sites.status_of_a_read(), 0x02);
    assert_eq!(sites.ship.process.lines_with("link").len(), 1);
}

#[test]
fn a_port_that_moves_to_both_families_of_addresses_is_linked_again_at_once() {
    let sites = Linked::new();
    let port = sites.ship_key.dialling_port(sites.office.address(3), &sites.office_key);
    let moved = port.replace("listen = \"127.0.0.1:0", "listen = \"[::]:0") + UDP;
    assert_eq!(sites.ship.reload_and_wait(&moved).0, 0);
    sites.ship.process.nth_line(2, "linked with peer 8");
    assert_eq!(sites.status_of_a_read(), 0x02);
}

#[test]
fn a_port_that_gets_another_number_takes_its_own_address_over() {
    let office_key = Key::new();
    let ship_key = Key::new();
    let address = lasting_address(21_340);
    let file = office_key.listening_port(&address.to_string(), &ship_key);
    let office = Gateway::ready(&file);
    let ship = Gateway::ready(&ship_key.dialling_port(address, &office_key));
    ship.process.says("linked with peer 8");
    assert_eq!(office.reload_and_wait(&file.replace("port = 3", "port = 4")), (0, String::new()));
    office.process.says("port 4: linked with peer 7");
}

#[test]
fn with_a_long_keep_alive_an_idle_link_sends_nothing_and_stays_up() {
    let office_key = Key::new();
    let ship_key = Key::new();
    let quiet = "keep_alive = \"1m\"\n";
    let office = Gateway::ready(&(office_key.listening_port("127.0.0.1:0", &ship_key) + quiet));
    let relay = UdpSocket::bind("127.0.0.1:0").unwrap();
    let port = ship_key.dialling_port(relay.local_addr().unwrap(), &office_key);
    let ship = Gateway::ready(&(port + quiet));
    let mut buffer = [0; 2048];
    // Longer than a link with the default would live in silence.
    relay.set_read_timeout(Some(Duration::from_secs(9))).unwrap();
    let mut packets = 0;
    while let Ok((length, from)) = relay.recv_from(&mut buffer) {
        let to = if from == office.address(3) { ship.address(3) } else { office.address(3) };
        relay.send_to(&buffer[..length], to).unwrap();
        packets += 1;
        assert!(packets < 50, "the link never falls silent");
    }
    assert_eq!(ship.status()["peers"][0]["up"], true);
}

/// Makes a file readable by one more user, as systemd does with a credential.
fn grant_reading(file: &std::path::Path, user: u32, to_group: u8) {
    let entry =
        |kind: u8, permissions: u8, id: u32| [[kind, 0, permissions, 0], id.to_le_bytes()].concat();
    let entries = [(1, 4, !0), (2, 4, user), (4, to_group, !0), (0x10, 4, !0), (0x20, 0, !0)];
    let mut list = vec![2, 0, 0, 0];
    list.extend(
        entries.into_iter().flat_map(|(kind, permissions, id)| entry(kind, permissions, id)),
    );
    rustix::fs::setxattr(file, "system.posix_acl_access", &list, rustix::fs::XattrFlags::empty())
        .unwrap();
}

#[test]
fn a_key_that_an_access_list_opens_to_the_gateway_alone_is_taken() {
    let key = Key::new();
    let show = || command(&format!("keygen --show {}", key.file().display())).0;
    let own = nix::unistd::geteuid().as_raw();
    grant_reading(&key.file(), own, 0);
    assert_eq!(
        std::os::unix::fs::MetadataExt::mode(&key.file().metadata().unwrap()) & 0o777,
        0o440
    );
    assert_eq!(show(), 0);
    grant_reading(&key.file(), own, 4);
    assert_eq!(show(), 1, "its group may read it");
}

#[test]
#[ignore = "needs root, to give the gateway a name server of its own"]
fn a_link_is_made_although_each_lookup_takes_longer_than_a_handshake_may() {
    let office_key = Key::new();
    let ship_key = Key::new();
    let office = Gateway::ready(&office_key.listening_port("127.0.0.1:0", &ship_key));
    let dead_server = UdpSocket::bind(lasting_address(53)).unwrap();
    let port = ship_key.dialling_port(office.address(3), &office_key);
    let by_name = port.replace("endpoint = \"127.0.0.1", "endpoint = \"office.test");
    let ship = Gateway::launch(&by_name, |directory| {
        let server = dead_server.local_addr().unwrap().ip();
        let mut script = String::new();
        for (name, text) in [
            ("resolv.conf", &*format!("nameserver {server}\noptions timeout:6 attempts:1\n")),
            ("nsswitch.conf", "hosts: dns files\n"),
            ("hosts", "127.0.0.1 office.test\n"),
        ] {
            std::fs::write(directory.join(name), text).unwrap();
            script += &format!("mount --bind {:?} /etc/{name} && ", directory.join(name));
        }
        let mut command = Command::new("unshare");
        command.args(["--mount", "sh", "-c", &(script + "exec \"$0\" \"$@\""), PROGRAM]);
        command
    });
    ship.process.says("linked with peer 8");
    dead_server.set_nonblocking(true).unwrap();
    assert!(dead_server.recv(&mut [0; 512]).is_ok(), "the name server was not asked");
}
