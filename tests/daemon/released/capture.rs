//! Captures: today's have a release's layout, and a release's are still taken for captures.

use std::fs;

use nix::sys::signal::Signal;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption;
use pcap_file::pcapng::{Block, PcapNgReader};

use super::plant::Plant;
use super::release::releases;
use super::wire::{STORE_LIMIT, to_hex_without};
use crate::rig::{Socket, eventually, request};

const RAW_IP: u32 = 101;
/// Where an IPv4 packet has its UDP ports and the checksum over them, which differ in each run.
const UDP_PORTS_AND_CHECKSUM: &[usize] = &[20, 21, 22, 23, 26, 27];

/// A line for each packet, with its interface, its options and its bytes.
fn packets(capture: &[u8]) -> Vec<String> {
    let mut reader = PcapNgReader::new(capture).unwrap();
    let mut interfaces = Vec::new();
    let mut lines = Vec::new();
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
                let free = if *link_type == RAW_IP { UDP_PORTS_AND_CHECKSUM } else { &[] };
                let bytes = to_hex_without(&packet.data, free);
                for option in &packet.options {
                    lines.push(format!("{name}, link type {link_type}, {option:?}: {bytes}"));
                }
            }
            _ => {}
        }
    }
    lines
}

#[test]
fn a_capture_has_the_same_layout_and_a_released_one_is_kept_whole_beside_it() {
    for release in releases() {
        let mut plant = Plant::start(&release, "[capture]\nfile = \"capture.pcapng\"\n");
        plant.gateway.process.says("capturing to");
        let client = Socket::new();
        client.send(plant.gateway.address(2), &request(&[41, 1, 57], &[9, 1], STORE_LIMIT));
        client.answer();
        plant.gateway.process.signal(Signal::SIGTERM);
        assert_eq!(plant.gateway.process.exit_status(), Some(0));
        let today = fs::read(release.path("capture.pcapng")).unwrap();
        release.record("capture.pcapng", &today);
        let released = release.bytes("capture.pcapng");
        release.expect_facts("capture.pcapng", &packets(&released), &packets(&today));
        drop(plant);

        fs::write(release.path("kept.pcapng"), &released).unwrap();
        let _plant = Plant::start(&release, "[capture]\nfile = \"kept.pcapng\"\n");
        let kept = eventually(|| fs::read(release.path("kept.pcapng.1")).ok());
        assert_eq!(kept, released);
    }
}
