//! The packets between a host and its adapter.

use pnet_proto::adapter::{Command, Decoder, Encoder, MAX_PACKET, Report, VERSION};

/// Checks one direction. It is a macro since the trait that messages share is not public.
macro_rules! check_stream {
    ($message:ty, $stream:expr) => {{
        let mut decoder = Decoder::<$message>::default();
        let mut messages = Vec::new();
        let mut stream: &[u8] = $stream;
        while let Some(packet) = decoder.decode(&mut stream) {
            messages.extend(packet.map(|packet| packet.message));
        }
        assert!(stream.is_empty());
        // A zero ends whatever the stream has left unfinished.
        decoder.decode(&mut &[0][..]);
        let mut encoder = Encoder::default();
        for (index, message) in messages.into_iter().enumerate() {
            let mut buffer = [0; MAX_PACKET];
            let mut encoded = encoder.encode(&message, &mut buffer);
            let packet = decoder.decode(&mut encoded).expect("what was encoded is a packet");
            let packet = packet.expect("it has our version");
            assert_eq!(packet.message, message);
            assert!(packet.follows || index == 0);
        }
    }};
}

/// Any stream can be read, as commands and as reports. Each message in it comes back the same
/// when it is sent again, through a decoder that has just had that stream.
pub fn adapter(bytes: &[u8]) {
    let sealed = sealed_packet(bytes);
    for stream in [bytes, &sealed, &[&sealed, bytes, &sealed].concat()] {
        check_stream!(Command, stream);
        check_stream!(Report, stream);
    }
}

/// Puts a message in a packet with the right CRC, which chance would seldom find.
fn sealed_packet(message: &[u8]) -> Vec<u8> {
    let mut content = [&[VERSION, 0, 0], &message[..message.len().min(MAX_PACKET)]].concat();
    content.extend(crc32(&content).to_be_bytes());
    // This is all of COBS while no run is longer than 253 bytes.
    let mut packet = vec![0];
    for run in content.split(|&byte| byte == 0) {
        packet.push(1 + run.len() as u8);
        packet.extend(run);
    }
    packet.push(0);
    packet
}

/// As in Ethernet and gzip.
fn crc32(bytes: &[u8]) -> u32 {
    let shift = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0xEDB8_8320);
    !bytes.iter().fold(u32::MAX, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), shift))
}
