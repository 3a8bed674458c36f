//! Modbus in both directions, and what its tests share.

mod client;
mod others;
mod server;

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use crate::rig::*;

/// Either end of a Modbus TCP connection.
struct Wire {
    stream: TcpStream,
    /// That of the last frame received.
    header: [u8; 7],
}

impl Wire {
    fn new(stream: TcpStream) -> Self {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { stream, header: [0x12, 0x34, 0, 0, 0, 0, 1] }
    }

    fn frame(&self, pdu: &str) -> Vec<u8> {
        let mut frame = [&self.header[..], &hex(pdu)].concat();
        frame[5] = frame.len() as u8 - 6;
        frame
    }

    fn send(&mut self, pdu: &str) {
        self.stream.write_all(&self.frame(pdu)).unwrap();
    }

    #[track_caller]
    fn expect(&mut self, pdu: &str) {
        self.stream.read_exact(&mut self.header).unwrap();
        let mut received = vec![0; usize::from(self.header[5]) - 1];
        self.stream.read_exact(&mut received).unwrap();
        assert_eq!(received, hex(pdu));
    }

    #[track_caller]
    fn expect_close(&mut self) {
        let end = self.stream.read(&mut [0]).map_err(|error| error.kind());
        assert!(matches!(end, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)), "{end:?}");
    }
}

fn server_address(gateway: &Gateway) -> SocketAddr {
    gateway.process.says("[modbus_server]: listening on ").parse().unwrap()
}

fn variable(name: &str, route: &str, swno: u32, kind: &str, register: u16) -> String {
    format!(
        "[[variable]]\nname = {name:?}\nroute = {route}\nswno = {swno}\ntype = {kind:?}\n\
         modbus_register = {register}\n"
    )
}
