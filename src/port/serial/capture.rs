//! Hands a bus's frames to a capture, each dated by its first start bit.

use pnet_proto::link::{Bits, FrameError, Received, Sent};

use super::link_clock::LinkClock;
use crate::base::capture::{Framing, Packet, PacketDirection, PacketPlace, Tap};

pub fn received(tap: &Tap, clock: &LinkClock, Received { frame, ended, content, .. }: &Received) {
    tap.record(|| {
        let framing = match content {
            Err(FrameError::NoAddressBit) => Framing::NoAddressBit,
            _ => Framing::Normal,
        };
        let began = clock.instant(ended.latest - Bits::characters(frame.len()));
        Packet::new(began, PacketDirection::In, PacketPlace::Bus(framing), frame)
    });
}

pub fn sent(tap: &Tap, clock: &LinkClock, frame: &[u8], sent: Sent) {
    let (began, framing, bytes) = match sent {
        Sent::Whole { started, .. } => (started, Framing::Normal, frame),
        Sent::Cut(ended) => (ended.latest - Bits::CHARACTER, Framing::Cut, &frame[..1]),
        _ => return,
    };
    tap.record(|| {
        Packet::new(clock.instant(began), PacketDirection::Out, PacketPlace::Bus(framing), bytes)
    });
}
