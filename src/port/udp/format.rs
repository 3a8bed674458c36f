//! What a datagram holds: one telegram, exactly as on the bus.
//!
//! This is the project's own format. The vendor's is not public; it would be added here.

use pnet_proto::wire::{Frame, ParseError, Telegram};

/// More than any good datagram, so that one which is cut to this size is still bad.
pub const BUFFER: usize = Frame::MAX_TELEGRAM + 2;

pub fn encode(telegram: &Telegram) -> Frame {
    telegram.to_frame()
}

/// The gateway never awaits an answer that could also be read as a request: it sends only one
/// source to a node itself, and that node's answer is longer than the request that it resembles.
pub fn decode(datagram: &[u8]) -> Result<Telegram, ParseError> {
    Telegram::parse(datagram)
}
