//! Reads the refusals that the MQTT crate cannot, before its event loop sees them.
//!
//! The crate drops the words of a refused login, and cannot read one in the form of MQTT 3. It
//! also ends the connection over mosquitto's "too large", a code that the standard has in no PUBACK.

use std::io;

use bytes::BytesMut;
use rumqttc::{Error, Packet, PubAck, PubAckReason, check};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::codec::{Decoder, FramedRead};
use tokio_util::io::StreamReader;

use super::disconnection::{Objection, ReasonCode};

/// The broker is told to send nothing larger.
pub const LARGEST_INCOMING: u32 = 16 << 10;
const CONNACK: u8 = 0x20;
const PUBACK: u8 = 0x40;
/// It stands for "too large". No broker can mean it, since the gateway names no payload's format.
const STAND_IN: PubAckReason = PubAckReason::PayloadFormatInvalid;

pub trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Stream for T {}

/// A refused login comes out of it as an error that holds an [`Objection`].
pub fn wrap(stream: impl Stream) -> impl Stream {
    let (input, output) = tokio::io::split(stream);
    tokio::io::join(StreamReader::new(FramedRead::new(input, Packets)), output)
}

/// What a PUBACK that has come through [`wrap`] says.
pub fn verdict(answer: PubAck) -> Result<(), Objection> {
    let code = match answer.reason {
        PubAckReason::Success | PubAckReason::NoMatchingSubscribers => return Ok(()),
        STAND_IN => ReasonCode::TOO_LARGE,
        other => ReasonCode(other as u8),
    };
    Err(Objection { code, words: answer.properties.and_then(|told| told.reason_string) })
}

pub(super) struct Packets;

impl Decoder for Packets {
    type Item = BytesMut;
    type Error = io::Error;

    fn decode(&mut self, input: &mut BytesMut) -> io::Result<Option<BytesMut>> {
        let mut packet = match check(input.iter(), Some(LARGEST_INCOMING)) {
            Ok(header) => input.split_to(header.frame_length()),
            Err(Error::InsufficientBytes(_)) => return Ok(None),
            // The event loop names the fault.
            Err(_) => return Ok(Some(input.split())),
        };
        let body = 2 + packet[1..].iter().take_while(|&&byte| byte >= 0x80).count();
        match (packet[0], &mut packet[body..]) {
            (PUBACK, [_, _, code, ..]) if *code == ReasonCode::TOO_LARGE.0 => {
                *code = STAND_IN as u8;
            }
            (CONNACK, &mut [_, code @ 1..=u8::MAX, ..]) => {
                let words = match Packet::read(&mut packet, None) {
                    Ok(Packet::ConnAck(it)) => it.properties.and_then(|told| told.reason_string),
                    _ => None,
                };
                return Err(io::Error::other(Objection { code: ReasonCode(code), words }));
            }
            _ => {}
        }
        Ok(Some(packet))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<Packet, Error> {
        Packet::read(&mut bytes.into(), None)
    }

    #[test]
    fn the_crate_reads_mosquittos_too_large_only_with_help() {
        let bytes = &[PUBACK, 3, 0, 1, 0x95][..];
        assert!(read(bytes).is_err());
        let mended = Packets.decode(&mut bytes.into()).unwrap().unwrap();
        let Ok(Packet::PubAck(answer)) = read(&mended) else { panic!("no PUBACK") };
        assert_eq!(verdict(answer).unwrap_err().code, ReasonCode::TOO_LARGE);
    }

    #[test]
    fn a_refused_login_is_read_with_its_words_and_in_the_old_form() {
        let refusal = |bytes: &[u8]| Packets.decode(&mut bytes.into()).unwrap_err().to_string();
        let old = [CONNACK, 2, 0, 1];
        assert!(read(&old).is_err());
        assert_eq!(refusal(&old), "it does not speak MQTT 5");
        let words = refusal(b"\x20\x0A\x00\x8A\x07\x1F\x00\x04debt");
        assert_eq!(words, "this client is banned. It says: debt");
    }
}
