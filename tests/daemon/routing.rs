//! Whole transactions across gateways.

use std::net::SocketAddr;
use std::time::Duration;

use tempfile::TempDir;

use crate::rig::*;

fn udp(port: u8, address: u8, peer: Option<(u8, SocketAddr)>) -> String {
    let peer = peer.map(|(address, at)| format!("{{ address = {address}, endpoint = \"{at}\" }}"));
    format!(
        "[[udp]]\nport = {port}\naddress = {address}\nlisten = \"127.0.0.1:0\"\npeers = [{}]\n",
        peer.unwrap_or_default()
    )
}

#[test]
fn two_gateways_emit_both_published_walks_byte_for_byte() {
    let walks: serde_json::Value =
        serde_json::from_str(include_str!("../vectors/routing.json")).unwrap();
    let directory = TempDir::new().unwrap();
    let device = directory.path().join("net3");
    // The test is also net 2, so that it sees what passes between the gateways.
    let master = Socket::new();
    let net2 = Socket::new();
    let mut net3 = Line::plug_in(&device);
    let first = Gateway::ready(&(udp(1, 77, None) + &udp(2, 41, Some((32, net2.address())))));
    let bus = "[[serial]]\nport = 2\naddress = 11\nmasters = 32\ndriver = \"virtual\"\nbaud = 300";
    let second = Gateway::ready(&format!("{}{bus}\ndevice = {device:?}", udp(1, 32, None)));

    for name in ["with task number 20", "without a task number"] {
        let step = |index: usize| hex(walks[name][index]["bytes"].as_str().unwrap());
        master.send(first.address(1), &step(0));
        assert_eq!(master.receive(), step(1));
        assert_eq!(net2.receive(), step(2));
        net2.send(second.address(1), &step(2));
        assert_eq!(net2.receive(), step(3));
        net2.send(first.address(2), &step(3));
        assert_eq!(net3.receive(), step(4));
        // The request, the turnaround and a character take 111 bits. The gateway waits 439.
        std::thread::sleep(Duration::from_secs(111) / 300);
        net3.send(&step(5));
        assert_eq!(net2.receive(), step(6));
        net2.send(first.address(2), &step(6));
        assert_eq!(master.receive(), step(7));
    }
}

#[test]
fn a_master_on_a_bus_of_eight_reads_a_module_behind_two_gateways() {
    let far_bus = Sim::start("");
    let far = Gateway::ready(&(sole_master(&far_bus.device) + &udp(2, 32, None)));
    let bus = Sim::start(
        "--trace --baud 300 --masters 8 --gateway 5 --master 1:5.2.32.1.57:0x80 --master 2 --master 8",
    );
    let serial = "[[serial]]\nport = 1\naddress = 5\nmasters = 8\ndriver = \"virtual\"\nbaud = 300";
    let link = udp(2, 41, Some((32, far.address(2))));
    let _near = Gateway::ready(&format!("{link}{serial}\ndevice = {:?}", bus.device));

    bus.process.nth_line(2, r#""outcome":"ok""#);
    assert!(bus.events(r#""outcome":"ok""#).iter().all(|load| load["value"].is_f64()));
    let frames = bus.events(r#""sender":"gateway""#);
    let acknowledges: Vec<_> =
        frames.iter().filter(|frame| frame["bytes"] == "81 05 52 00 28").collect();
    assert!(acknowledges.len() >= 2);
    assert!(
        acknowledges.iter().all(|frame| (11.0..=29.0).contains(&frame["delay"].as_f64().unwrap()))
    );
    assert_eq!(bus.process.lines_with(r#""fault""#), [""; 0]);
}

#[test]
fn a_request_with_no_task_number_crosses_ten_gateways_and_its_answer_comes_back() {
    let master = Socket::new();
    let node = Socket::new();
    let mut next = (87, node.address());
    let mut destinations = vec![87];
    let mut gateways = Vec::new();
    for address in 1..=10 {
        let gateway = Gateway::ready(&(udp(1, address, None) + &udp(2, 100 + address, Some(next))));
        next = (address, gateway.address(1));
        destinations.splice(..0, [address, 2]);
        gateways.push(gateway);
    }
    master.send(next.1, &request(&destinations, &[47], LOAD));
    let (asked, from) = node.receive_from();
    assert_eq!(asked, request(&[87], &[101], LOAD));
    node.send(from, &response_to(&asked, &[2, 1, 42]));
    assert_eq!(master.receive(), hex("AF 0A 52 00 F5"));
    destinations.push(0);
    assert_eq!(master.receive(), request(&[47], &destinations, &[2, 1, 42]));
}

#[test]
fn a_peer_is_found_by_name() {
    let master = Socket::new();
    let node = Socket::new();
    let port = node.address().port();
    let gateway = Gateway::ready(&format!(
        "{UDP}peers = [{{ address = 7, endpoint = \"localhost:{port}\" }}]"
    ));
    gateway.process.says("peer 7, localhost");
    master.send(gateway.address(2), &request(&[41, 2, 7], &[9, 1], LOAD));
    assert_eq!(node.receive(), request(&[7], &[41], LOAD));
}
