//! Modbus frames and connections.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};

use super::{Gateway, PATIENCE, hex};

/// Either end of a Modbus TCP connection.
pub struct Wire {
    pub stream: TcpStream,
    /// That of the last frame received, and of the next one sent.
    pub header: [u8; 7],
}

impl Wire {
    pub fn new(stream: TcpStream) -> Self {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self { stream, header: [0x12, 0x34, 0, 0, 0, 0, 1] }
    }

    /// A new connection to a gateway's Modbus server.
    pub fn to(gateway: &Gateway) -> Self {
        Self::new(TcpStream::connect(server_address(gateway)).unwrap())
    }

    /// The transaction number in the header.
    pub fn transaction(&self) -> u16 {
        u16::from_be_bytes([self.header[0], self.header[1]])
    }

    pub fn set_transaction(&mut self, number: u16) {
        self.header[..2].copy_from_slice(&number.to_be_bytes());
    }

    /// Sends a function code and its data.
    pub fn write(&mut self, pdu: &[u8]) -> io::Result<()> {
        let mut frame = [&self.header[..], pdu].concat();
        frame[5] = frame.len() as u8 - 6;
        self.stream.write_all(&frame)
    }

    /// Receives a function code and its data.
    pub fn read(&mut self) -> io::Result<Vec<u8>> {
        self.stream.read_exact(&mut self.header)?;
        let mut pdu = vec![0; usize::from(self.header[5]) - 1];
        self.stream.read_exact(&mut pdu)?;
        Ok(pdu)
    }

    pub fn send(&mut self, pdu: &str) {
        self.write(&hex(pdu)).unwrap();
    }

    #[track_caller]
    pub fn expect(&mut self, pdu: &str) {
        assert_eq!(self.read().unwrap(), hex(pdu));
    }

    #[track_caller]
    pub fn expect_close(&mut self) {
        let end = self.stream.read(&mut [0]).map_err(|error| error.kind());
        assert!(matches!(end, Ok(0) | Err(io::ErrorKind::ConnectionReset)), "{end:?}");
    }
}

pub fn server_address(gateway: &Gateway) -> SocketAddr {
    gateway.process.says("[modbus_server]: listening on ").parse().unwrap()
}

/// A `[[variable]]` that the Modbus server offers from `register` on, and may write.
pub fn variable(name: &str, route: &str, swno: u32, kind: &str, register: u16) -> String {
    format!(
        "[[variable]]\nname = {name:?}\nroute = {route}\nswno = {swno}\ntype = {kind:?}\n\
         modbus_register = {register}\nwritable = true\n"
    )
}

/// The RTU frame to or from unit 1, for a function code and its data in hexadecimal.
pub fn rtu_frame(pdu: &str) -> Vec<u8> {
    rtu_frame_of(&hex(pdu))
}

/// The same, from bytes.
pub fn rtu_frame_of(pdu: &[u8]) -> Vec<u8> {
    let frame = [&[1], pdu].concat();
    let shift = |crc: u16, _| if crc & 1 == 0 { crc >> 1 } else { crc >> 1 ^ 0xA001 };
    let crc = frame.iter().fold(0xFFFF, |crc, &byte| (0..8).fold(crc ^ u16::from(byte), shift));
    [&frame[..], &crc.to_le_bytes()].concat()
}
