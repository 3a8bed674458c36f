//! Packets as pcapng blocks. Later releases keep to this format, so that old files stay readable.
//!
//! A file is one pcapng section. Each port is an interface named `port N`, described before its
//! first packet; that of `monitor` is named `bus`, and that of the Modbus server `modbus server`.
//! Each packet is an Enhanced Packet Block, with a time in microseconds since 1970, and flags that
//! say inbound (1) or outbound (2), as seen from the program. Packets are stored as the ports
//! report them, so the times of neighbours can be out of order.
//!
//! **A bus** has link type 252, Wireshark's exported PDU. The time is that of the frame's first
//! start bit, as closely as the serial port lets it be known. An adapter's frames are exact among
//! themselves, but may be off against UDP packets by a round trip over USB.
//!
//! | Bytes | Content |
//! |---|---|
//! | 16 | `00 0C 00 08`, the text `pnet_bus`, `00 00 00 00`: tags that name the dissector |
//! | 1 | The version of this layout: 1 |
//! | 1 | Framing. 0: the first character had the address bit. 1: it had not. 2: the gateway gave up its own frame after the first character |
//! | 1 to 92 | The characters' data bits, check included. Only the first can have had the address bit. A break is a single `00` |
//!
//! **A UDP port** has link type 101, raw IPv4 or IPv6. The time is when the kernel received the
//! datagram, or took it for sending. The addresses, ports and payload are real; the rest of the IP
//! and UDP headers is made up, with valid checksums. A datagram of over 92 bytes is no telegram,
//! and is stored as one of its first 92.
//!
//! **Modbus** has link type 252 too, with tags that name the dissector `mbtcp` or `mbrtu`. The IP
//! addresses are real. The server's port is always given as 502, since Wireshark tells requests
//! from responses by that alone. On RTU, Wireshark 4.0 goes by the length, so it calls a write of
//! one register or coil "unknown"; the packet's direction tells which it is. Noise on a serial line
//! is stored as packets of its own.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::Duration;

use etherparse::PacketBuilder;
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::pcapng::blocks::section_header::{SectionHeaderBlock, SectionHeaderOption};
use pnet_proto::wire::PortNumber;

use super::{Packet, PacketDirection, PacketPlace, modbus};

/// P-NET has no link type, so each frame names its dissector: tag 12, 8 bytes, and the end tag.
pub const BUS_TAGS: &[u8] = b"\0\x0C\0\x08pnet_bus\0\0\0\0";
pub const BUS_VERSION: u8 = 1;
const HOP_LIMIT: u8 = 64;

/// Encodes one file.
pub struct Encoder {
    blocks: PcapNgWriter<Vec<u8>>,
    /// In the order of their descriptions. A reload can give a port's number to another medium.
    interfaces: Vec<(String, DataLink)>,
}

impl Encoder {
    /// The file's header is ready to be [taken](Self::take).
    pub fn new() -> io::Result<Self> {
        let program = concat!("pnet-gateway ", env!("CARGO_PKG_VERSION"));
        let options = vec![SectionHeaderOption::UserApplication(program.into())];
        let header = SectionHeaderBlock { options, ..Default::default() };
        let blocks = PcapNgWriter::with_section_header(Vec::new(), header);
        Ok(Self { blocks: blocks.map_err(io::Error::other)?, interfaces: Vec::new() })
    }

    pub fn take(&mut self) -> Vec<u8> {
        std::mem::take(self.blocks.get_mut())
    }

    /// The packet's block, after that of its interface if this is new.
    pub fn encode(
        &mut self,
        port: Option<PortNumber>,
        packet: &Packet,
        timestamp: Duration,
    ) -> io::Result<Vec<u8>> {
        let (link, data) = match packet.medium {
            PacketPlace::Bus(framing) => (
                DataLink::WIRESHARK_UPPER_PDU,
                [BUS_TAGS, &[BUS_VERSION, framing as u8], packet.bytes()].concat(),
            ),
            PacketPlace::Udp { local, remote } => (DataLink::RAW, datagram(local, remote, packet)?),
            PacketPlace::ModbusTcp { local, remote, is_server } => {
                let tags = modbus::tcp_tags(local, remote, is_server, packet.direction);
                (DataLink::WIRESHARK_UPPER_PDU, [&tags, packet.bytes()].concat())
            }
            PacketPlace::ModbusRtu => {
                let tags = modbus::rtu_tags(packet.direction);
                (DataLink::WIRESHARK_UPPER_PDU, [&tags, packet.bytes()].concat())
            }
        };
        let name = match (port, packet.medium) {
            (Some(port), _) => format!("port {port}"),
            (None, PacketPlace::ModbusTcp { .. }) => "modbus server".into(),
            (None, _) => "bus".into(),
        };
        let block = EnhancedPacketBlock {
            interface_id: self.interface(name, link)? as u32,
            timestamp,
            original_len: data.len() as u32,
            data: data.into(),
            options: vec![EnhancedPacketOption::Flags(packet.direction as u32)],
        };
        self.blocks.write_pcapng_block(block).map_err(io::Error::other)?;
        Ok(self.take())
    }

    fn interface(&mut self, name: String, linktype: DataLink) -> io::Result<usize> {
        let interface = (name, linktype);
        if let Some(known) = self.interfaces.iter().position(|known| *known == interface) {
            return Ok(known);
        }
        let options = vec![InterfaceDescriptionOption::IfName(interface.0.clone().into())];
        let block = InterfaceDescriptionBlock { linktype, snaplen: 0, options };
        self.blocks.write_pcapng_block(block).map_err(io::Error::other)?;
        self.interfaces.push(interface);
        Ok(self.interfaces.len() - 1)
    }
}

/// Puts back the IP and UDP headers, which a socket does not show.
fn datagram(local: SocketAddr, remote: SocketAddr, packet: &Packet) -> io::Result<Vec<u8>> {
    let local = SocketAddr::new(own_address(local.ip().to_canonical(), remote), local.port());
    let (from, to) = match packet.direction {
        PacketDirection::In => (remote, local),
        PacketDirection::Out => (local, remote),
    };
    let as_v6 = |address| match address {
        IpAddr::V4(ipv4) => ipv4.to_ipv6_mapped().octets(),
        IpAddr::V6(ipv6) => ipv6.octets(),
    };
    let ip = match (from.ip(), to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            PacketBuilder::ipv4(from.octets(), to.octets(), HOP_LIMIT)
        }
        (from, to) => PacketBuilder::ipv6(as_v6(from), as_v6(to), HOP_LIMIT),
    };
    let mut bytes = Vec::new();
    ip.udp(from.port(), to.port()).write(&mut bytes, packet.bytes()).map_err(io::Error::other)?;
    Ok(bytes)
}

/// A port that listens everywhere lets the kernel pick its address. Connecting a socket asks for
/// that choice, and sends nothing.
fn own_address(known: IpAddr, remote: SocketAddr) -> IpAddr {
    if !known.is_unspecified() {
        return known;
    }
    let any = if remote.is_ipv4() { IpAddr::from([0; 4]) } else { known };
    let chosen = UdpSocket::bind((any, 0))
        .and_then(|socket| socket.connect(remote).and(socket.local_addr()));
    chosen.map_or(any, |address| address.ip())
}
