//! Captures.

use std::collections::BTreeSet;

use nix::sys::signal::Signal;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption;
use pcap_file::pcapng::{Block, PcapNgReader};

use super::*;

const RAW_IP: u32 = 101;
/// Where an IPv4 packet has its UDP ports and the checksum over them, which differ in each run.
const UDP_PORTS_AND_CHECKSUM: &[usize] = &[20, 21, 22, 23, 26, 27];

/// A line for each packet, with its interface, its options and its bytes.
fn packets(capture: &[u8]) -> BTreeSet<String> {
    let mut reader = PcapNgReader::new(capture).unwrap();
    let mut interfaces = Vec::new();
    let mut lines = BTreeSet::new();
    while let Some(block) = reader.next_block() {
        match block.unwrap().0 {
            Block::InterfaceDescription(interface) => {
                let name = interface.options.iter().find_map(|option| match option {
                    InterfaceDescriptionOption::IfName(name) => Some(name.to_string()),
                    _ => None,
                });
                interfaces.push((name.unwrap(), u32::from(interface.linktype)));
            }
            Block::EnhancedPacket(packet) => {
                let (name, link_type) = &interfaces[packet.interface_id as usize];
                let mut bytes = packet.data.to_vec();
                if *link_type == RAW_IP {
                    UDP_PORTS_AND_CHECKSUM.iter().for_each(|&position| bytes[position] = 0);
                }
                for option in &packet.options {
                    lines
                        .insert(format!("{name}, link type {link_type}, {option:?}: {bytes:02X?}"));
                }
            }
            _ => {}
        }
    }
    lines
}

#[test]
fn a_capture_has_the_layout_of_version_1_and_an_earlier_one_is_kept_whole_beside_it() {
    let version_1 = fs::read(sample("capture-v1.pcapng")).unwrap();
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("capture.pcapng");
    fs::write(&file, &version_1).unwrap();

    let mut plant = Plant::start(&format!("[capture]\nfile = {file:?}\n"));
    plant.gateway.process.says("capturing to");
    let client = Socket::new();
    client.send(plant.gateway.address(2), &request(&[41, 1, 57], &[9, 1], STORE_LIMIT));
    client.answer();
    plant.gateway.process.signal(Signal::SIGTERM);
    assert_eq!(plant.gateway.process.exit_status(), Some(0));

    let (expected, captured) = (packets(&version_1), packets(&fs::read(&file).unwrap()));
    assert!(!expected.is_empty() && expected.is_subset(&captured), "{expected:#?} {captured:#?}");
    assert_eq!(fs::read(file.with_extension("pcapng.1")).unwrap(), version_1);
}
