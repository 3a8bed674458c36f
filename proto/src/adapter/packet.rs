//! Messages in a stream of bytes.
//!
//! A packet is a version, a sequence number, a message and a CRC-32, stuffed by COBS and put
//! between two zeros. The version's place, the CRC and the stuffing are the same in every version,
//! so that a mismatch can be named.
//!
//! The version takes one byte, and the adapter ignores other versions. The sequence number takes
//! two, and each end counts the packets that it sends. The CRC is zlib's, over all that comes
//! before it. Numbers are big-endian. A packet has 128 bytes at most, and whatever is no packet is
//! passed over.
//!
//! Nothing is ever sent again. A gap in the sequence ends the session, at either end, and the
//! daemon answers `08` for the jobs that the adapter had.

use core::marker::PhantomData;

use super::field::{Bytes, Field, MAX_PACKET};

/// The version of the messages.
pub const VERSION: u8 = 1;
static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);

/// Turns messages into packets, and numbers them. A stream needs one of its own.
#[derive(Clone, Debug, Default)]
pub struct Encoder {
    sequence: u16,
}

impl Encoder {
    /// Writes the next packet, and gives the part of `buffer` that is to be sent.
    pub fn encode<'a>(
        &mut self,
        message: &impl Field,
        buffer: &'a mut [u8; MAX_PACKET],
    ) -> &'a [u8] {
        let mut bytes = Bytes::new();
        VERSION.put(&mut bytes);
        self.sequence.put(&mut bytes);
        message.put(&mut bytes);
        CRC.checksum(&bytes).put(&mut bytes);
        self.sequence = self.sequence.wrapping_add(1);
        let end = 1 + cobs::encode(&bytes, &mut buffer[1..]);
        buffer[0] = 0;
        buffer[end] = 0;
        &buffer[..=end]
    }
}

/// A message that has arrived whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<M> {
    pub message: M,
    /// Whether it was sent right after the one that arrived before it.
    pub follows: bool,
}

/// A good packet came, but in this version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OtherVersion(pub u8);

/// Finds messages in a stream, and passes over whatever is no packet. A loss shows in the next one:
/// see [`Packet::follows`].
#[derive(Clone, Debug)]
pub struct Decoder<M> {
    stuffed: heapless::Vec<u8, MAX_PACKET>,
    /// The sequence number that would follow the last packet's.
    next: Option<u16>,
    kind: PhantomData<M>,
}

impl<M> Default for Decoder<M> {
    fn default() -> Self {
        Self { stuffed: heapless::Vec::new(), next: None, kind: PhantomData }
    }
}

impl<M: Field> Decoder<M> {
    /// Takes bytes from the start of `input`, until they end or a packet does.
    pub fn decode(&mut self, input: &mut &[u8]) -> Option<Result<Packet<M>, OtherVersion>> {
        while let Some(&byte) = input.split_off_first() {
            if byte != 0 {
                // Too many make the CRC fail.
                let _ = self.stuffed.push(byte);
            } else if !self.stuffed.is_empty() {
                let packet = self.unpack();
                self.stuffed.clear();
                if packet.is_some() {
                    return packet;
                }
            }
        }
        None
    }

    /// Reads the bytes gathered between two zeros, and overwrites them. `None` if they are damaged,
    /// or no message of this kind.
    fn unpack(&mut self) -> Option<Result<Packet<M>, OtherVersion>> {
        let len = cobs::decode_in_place(&mut self.stuffed).ok()?;
        let (mut bytes, crc) = self.stuffed[..len].split_last_chunk()?;
        if CRC.checksum(bytes) != u32::from_be_bytes(*crc) {
            return None;
        }
        let version = u8::take(&mut bytes)?;
        if version != VERSION {
            return Some(Err(OtherVersion(version)));
        }
        let sequence = u16::take(&mut bytes)?;
        let message = M::take(&mut bytes)?;
        let follows = self.next.replace(sequence.wrapping_add(1)) == Some(sequence);
        Some(Ok(Packet { message, follows }))
    }
}
