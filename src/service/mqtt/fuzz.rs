//! The fuzz target for what comes from a broker.

use bytes::BytesMut;
use tokio_util::codec::Decoder;

use super::lenient::Packets;
use super::topic;
use crate::plant::Command;

/// Packets are passed on with no byte more or less, a name survives its topic, and any payload can
/// be tried as a command.
pub fn mqtt(bytes: &[u8]) {
    let (mut input, mut passed) = (BytesMut::from(bytes), 0);
    while let Ok(Some(packet)) = Packets.decode(&mut input) {
        passed += packet.len();
        assert!(!packet.is_empty() && passed + input.len() == bytes.len());
    }
    let text = String::from_utf8_lossy(bytes);
    let level = topic::encode(&text);
    assert!(!level.contains(topic::is_forbidden) && !level.contains('/'));
    assert_eq!(topic::decode(&level), text);
    let _ = topic::below("pnet/a.b", &text).map(topic::decode);
    let _ = serde_json::from_slice::<Command>(bytes);
}
