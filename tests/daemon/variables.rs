//! The gateway as a node, and its variables.

use tempfile::TempDir;

use crate::rig::*;

const VARIABLE: &str =
    "[[variable]]\nname = 'tank \"A\"'\nroute = [2, 7]\nswno = 0x87\ntype = \"real\"\n";

fn with_peer(node: &Socket) -> String {
    format!("{UDP}peers = [{{ address = 7, endpoint = \"{}\" }}]\n{VARIABLE}", node.address())
}

#[test]
fn the_service_channel_has_its_mandatory_registers_and_the_right_statuses() {
    let client = Socket::new();
    let gateway = Gateway::ready(&format!("{UDP}[gateway]\nserial_number = \"A7\""));
    for (ask, expected) in [
        ("02 03 00 00 02", "02 02 00 0F"),
        ("02 45 00 01 00 04 04", "02 04 00 00 0C 70"),
        ("02 03 00 04 05", "02 05 29 00 02 41 37"),
        ("02 03 00 0E 04", "02 04 00 00 E2 13"),
        ("02 03 00 0F 04", "02 04 00 00 00 00"),
        ("01 04 00 09 00 05", "40 00"),
        ("01 03 00 0D 01", "01 00"),
        ("04 04 00 09 00 05", "04 00"),
        ("02 03 00 09 02", "02 02 00 05"),
        ("01 04 00 00 00 05", "40 00"),
        ("02 03 00 00 03", "28 00"),
        ("02 03 00 02 01", "30 00"),
        ("02 03 00 80 04", "30 00"),
        ("0A 03 00 00 02", "30 00"),
        ("02 01 00", "48 00"),
        ("05 03 00 0D 01", "50 00"),
    ] {
        let asked = request(&[41], &[9], &hex(ask));
        client.send(gateway.address(2), &asked);
        assert_eq!(client.receive(), response_to(&asked, &hex(expected)), "{ask}");
    }
    client.send(gateway.address(2), &request(&[41, 2, 41], &[9, 1], &hex("02 03 00 0D 01")));
    assert_eq!(client.answer(), [2, 1, 1]);
}

#[test]
fn an_offered_variable_is_acknowledged_and_answered_later_and_nothing_beyond_it_is_reached() {
    let client = Socket::new();
    let node = Socket::new();
    let gateway = Gateway::ready(&(with_peer(&node) + "offset = 8\nown_swno = 0x100"));
    let asked = request(&[41], &[9], &hex("01 46 01 00 00 02 AB CD"));
    client.send(gateway.address(2), &asked);
    assert_eq!(client.receive(), response_to(&asked, &[0x51, 0]));
    let (forwarded, from) = node.receive_from();
    assert_eq!(forwarded, request(&[7], &[41], &hex("01 46 00 87 00 0A AB CD")));
    node.send(from, &response_to(&forwarded, &[1, 0]));
    assert_eq!(client.receive(), request(&[9], &[41, 0], &[1, 0]));
    client.send(gateway.address(2), &request(&[41], &[9], &hex("01 46 01 00 00 03 AB CD")));
    assert_eq!(client.answer(), [0x28, 0]);
}

#[test]
fn on_a_bus_the_service_channel_responds_at_once_and_an_offered_variable_is_answered_later() {
    let directory = TempDir::new().unwrap();
    let node = Socket::new();
    let device = directory.path().join("bus");
    let mut line = Line::plug_in(&device);
    let bus = "[[serial]]\nport = 1\naddress = 5\nmasters = 8\ndriver = \"virtual\"\nbaud = 300";
    let _gateway = Gateway::ready(&format!(
        "{}own_swno = 0x100\n{bus}\ndevice = {device:?}",
        with_peer(&node)
    ));
    let mut ask = |bytes: &str, expected: &str| {
        let asked = request(&[5], &[1], &hex(bytes));
        assert_eq!(line.ask(&asked), response_to(&asked, &hex(expected)));
    };
    ask("02 03 00 00 02", "02 02 01 00");
    ask("02 03 01 00 04", "52 00");
    let (forwarded, from) = node.receive_from();
    node.send(from, &response_to(&forwarded, &hex("02 04 41 AC 00 00")));
    assert_eq!(line.receive(), request(&[1], &[5, 0], &hex("02 04 41 AC 00 00")));
}

#[test]
fn a_polled_value_disappears_when_its_node_fails_and_the_time_of_its_last_reading_stays() {
    let node = Socket::new();
    let gateway = Gateway::ready(&(with_peer(&node) + "poll = \"10ms\""));
    let respond = |body: &str| {
        let (asked, from) = node.receive_from();
        assert_eq!(asked, request(&[7], &[41], &hex("02 03 00 87 04")));
        node.send(from, &response_to(&asked, &hex(body)));
    };
    let shows = |text: &str| gateway.get("/metrics").1.contains(text);
    assert!(!shows("pnet_variable{"));
    respond("02 04 41 AA 66 66");
    eventually(|| shows("pnet_variable{name=\"tank \\\"A\\\"\"} 21.3\n").then_some(()));
    assert!(gateway.get("/status.json").1.contains("21.3"));
    respond("30 00");
    eventually(|| (!shows("pnet_variable{")).then_some(()));
    assert!(gateway.metric(&["pnet_variable_last_success_timestamp_seconds"]) > 1e9);
}
