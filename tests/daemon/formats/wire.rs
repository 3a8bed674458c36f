//! The bytes of UDP datagrams and of the Modbus server.

use std::io::{Read, Write};

use super::*;

const ALIASES: &str = r#"
[[route]]
port = 2
address = 60
to = [1, 57]

[[variable]]
name = "tank.high"
route = [1, 57]
swno = 0x87
type = "real"
own_swno = 0x10
"#;

#[test]
fn a_udp_client_gets_these_datagrams() {
    let exchanges: [(&str, &[&str]); 8] = [
        // Routed STORE
        (
            "29 01 03 39 89 81 01 06 00 87 42 AB 00 00 15",
            &["89 29 51 00 FD", "09 01 04 A9 81 B9 80 01 00 8E"],
        ),
        // Routed LOAD
        (
            "29 01 03 39 89 82 02 03 00 87 04 FF",
            &["89 29 52 00 FC", "09 02 04 A9 81 B9 80 02 04 42 AB 00 00 9B"],
        ),
        // Unknown variable
        (
            "29 01 03 39 89 83 02 03 70 00 04 15",
            &["89 29 52 00 FC", "09 03 04 A9 81 B9 80 30 00 5D"],
        ),
        // Forbidden STORE
        (
            "29 01 03 3A 89 84 01 06 00 87 42 AB 00 00 11",
            &["89 29 51 00 FD", "09 04 04 A9 81 BA 80 40 00 4B"],
        ),
        // Unknown port
        (
            "29 09 03 39 89 85 02 03 00 87 04 F4",
            &["89 29 52 00 FC", "09 05 04 A9 89 B9 80 38 00 4B"],
        ),
        // LOAD by a [[route]]
        ("3C 89 02 03 00 87 04 AB", &["89 3C 02 04 42 AB 00 00 48"]),
        // LOAD of the gateway's address
        ("29 89 02 03 00 04 01 44", &["89 29 02 01 29 22"]),
        // LOAD by own_swno
        ("29 89 02 03 00 10 04 35", &["89 29 52 00 FC", "09 A9 01 80 02 04 42 AB 00 00 DA"]),
    ];
    let plant = Plant::start(ALIASES);
    for (request, replies) in exchanges {
        let client = Socket::new();
        client.send(plant.gateway.address(2), &hex(request));
        for reply in replies {
            assert_eq!(client.receive(), hex(reply), "in reply to {request}");
        }
    }
}

#[test]
fn a_udp_peer_is_asked_with_these_datagrams() {
    let plant = Plant::start("");
    for (route, asked) in [
        (&[41, 2, 32][..], "20 A9 02 03 00 87 04 A7"),
        (&[41, 2, 32, 1, 57], "20 01 05 39 A9 82 89 81 02 03 00 87 04 DC"),
    ] {
        let client = Socket::new();
        client.send(plant.gateway.address(2), &request(route, &[9, 1], LOAD_LIMIT));
        let (datagram, from) = plant.peer.receive_from();
        assert_eq!(datagram, hex(asked));
        plant.peer.send(from, &hex("A9 20 02 04 42 AB 00 00 44"));
        assert_eq!(client.answer(), hex("02 04 42 AB 00 00"));
    }
}

#[test]
fn a_modbus_client_gets_these_frames() {
    let exchanges = [
        // Write a real
        (
            "00 01 00 00 00 0B 01 10 00 00 00 02 04 42 AB 00 00",
            "00 01 00 00 00 06 01 10 00 00 00 02",
        ),
        // Read it
        ("00 02 00 00 00 06 01 03 00 00 00 02", "00 02 00 00 00 07 01 03 04 42 AB 00 00"),
        // Write half of it
        ("00 03 00 00 00 06 01 06 00 00 00 01", "00 03 00 00 00 03 01 86 02"),
        // Write without permission
        ("00 04 00 00 00 0B 01 10 00 02 00 02 04 42 AB 00 00", "00 04 00 00 00 03 01 90 01"),
        // Read a register that is not mapped
        ("00 05 00 00 00 06 01 03 00 64 00 01", "00 05 00 00 00 03 01 83 02"),
    ];
    let high = variable("tank.high", "[1, 57]", 0x87, "real", 0);
    let low = variable("tank.low", "[1, 57]", 0x88, "real", 2);
    let plant = Plant::start(&format!(
        "[modbus_server]\nlisten = '127.0.0.1:0'\n\
         allow_write = [{{ from = '127.0.0.1', swno = [0x87] }}]\n\
         {high}{low}"
    ));
    let mut server = Wire::to(&plant.gateway).stream;
    for (request, reply) in exchanges {
        server.write_all(&hex(request)).unwrap();
        let mut received = vec![0; hex(reply).len()];
        server.read_exact(&mut received).unwrap();
        assert_eq!(received, hex(reply), "in reply to {request}");
    }
}
