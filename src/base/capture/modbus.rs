//! Modbus frames as exported PDUs, which Wireshark decodes with no preferences set.

use std::net::{IpAddr, SocketAddr};

use super::PacketDirection;

/// Wireshark's numbers for the tags before an exported PDU.
const END: u16 = 0;
const DISSECTOR: u16 = 12;
const IPV4_SOURCE: u16 = 20;
const IPV4_DESTINATION: u16 = 21;
const IPV6_SOURCE: u16 = 22;
const IPV6_DESTINATION: u16 = 23;
const PORT_TYPE: u16 = 24;
const SOURCE_PORT: u16 = 25;
const DESTINATION_PORT: u16 = 26;
const TCP: u32 = 2;

/// Wireshark tells a request from a response by which end has this port, and in no other way.
const SERVER_PORT: u16 = 502;
/// For a client that has no port, or has the server's.
const SPARE_PORT: u16 = 65_535;

/// The tags before a Modbus TCP frame that goes in `direction`.
pub fn tcp_tags(
    local: SocketAddr,
    remote: SocketAddr,
    is_server: bool,
    direction: PacketDirection,
) -> Vec<u8> {
    let is_inbound = direction == PacketDirection::In;
    let (from, to) = if is_inbound { (remote, local) } else { (local, remote) };
    let client = if is_server { remote } else { local };
    let client_port = if client.port() == SERVER_PORT { SPARE_PORT } else { client.port() };
    [
        tag(DISSECTOR, b"mbtcp\0\0\0"),
        address_tag(from.ip(), IPV4_SOURCE, IPV6_SOURCE),
        address_tag(to.ip(), IPV4_DESTINATION, IPV6_DESTINATION),
        port_tags(client_port, is_inbound == is_server),
        tag(END, &[]),
    ]
    .concat()
}

/// The tags before a Modbus RTU frame. The gateway is the line's client.
pub fn rtu_tags(direction: PacketDirection) -> Vec<u8> {
    let is_request = direction == PacketDirection::Out;
    [tag(DISSECTOR, b"mbrtu\0\0\0"), port_tags(SPARE_PORT, is_request), tag(END, &[])].concat()
}

fn address_tag(address: IpAddr, ipv4_tag: u16, ipv6_tag: u16) -> Vec<u8> {
    match address.to_canonical() {
        IpAddr::V4(ipv4) => tag(ipv4_tag, &ipv4.octets()),
        IpAddr::V6(ipv6) => tag(ipv6_tag, &ipv6.octets()),
    }
}

fn port_tags(client: u16, is_request: bool) -> Vec<u8> {
    let (from, to) = if is_request { (client, SERVER_PORT) } else { (SERVER_PORT, client) };
    [
        tag(PORT_TYPE, &TCP.to_be_bytes()),
        tag(SOURCE_PORT, &u32::from(from).to_be_bytes()),
        tag(DESTINATION_PORT, &u32::from(to).to_be_bytes()),
    ]
    .concat()
}

/// The length of `value` is a multiple of 4.
fn tag(number: u16, value: &[u8]) -> Vec<u8> {
    [&number.to_be_bytes(), &(value.len() as u16).to_be_bytes(), value].concat()
}
