//! Version 1 of what the link's streams hold. It is the project's own, and no part of P-NET.
//!
//! - QUIC version 1 with TLS 1.3. Both ends present raw Ed25519 public keys (RFC 7250). There is no
//!   0-RTT, and the key exchange is not post-quantum. A key file is PKCS #8 in PEM, and a public
//!   key is its 32 bytes in Base64.
//! - The ALPN name is `pnet-gateway/1`. A later version gets another name beside it.
//! - Once it has accepted the key, the listening end sends two bytes on a one-way stream: its
//!   address, and the address by which it knows the dialling end. That end hangs up if its own file
//!   disagrees.
//! - Either end opens one two-way stream for each transaction, writes the request, and finishes it.
//!
//! | Direction | Bytes | Content |
//! |---|---|---|
//! | Request | 4 | The time left in milliseconds, big-endian, less the round trip. The receiver uses this or its own `timeout`, whichever is shorter |
//! | | up to 90 | The telegram, as on a bus |
//! | Reply | 2 to 65 | The final status, the info length and the info. There is no acknowledge |
//!
//! A request's time counts from its arrival. A request that cannot be read gets `80`. At its
//! deadline the asking end resets the stream, so that a request is not delivered when a broken
//! network comes back. A broadcast can cross a link to a bus beyond it; the link itself has no
//! nodes to broadcast to, and gives `38`.

use std::time::Duration;

use pnet_proto::wire::{Body, Frame, Route, Telegram};

/// Names the version in the TLS handshake.
pub const PROTOCOL: &[u8] = b"pnet-gateway/1";
pub const MAX_BYTES: usize = 4 + Frame::MAX_TELEGRAM;

/// What the asking end writes to a stream.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Request {
    pub time_left: Duration,
    pub route: Route,
    pub body: Body,
}

impl Request {
    pub fn encode(&self) -> Vec<u8> {
        let millis = u32::try_from(self.time_left.as_millis()).unwrap_or(u32::MAX);
        let frame = Telegram::Request { route: self.route, body: self.body }.to_frame();
        [&millis.to_be_bytes()[..], &frame].concat()
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let (&millis, telegram) = bytes.split_first_chunk()?;
        let Ok(Telegram::Request { route, body }) = Telegram::parse(telegram) else { return None };
        Some(Self {
            time_left: Duration::from_millis(u32::from_be_bytes(millis).into()),
            route,
            body,
        })
    }
}

/// A reply is one body, with a final status that fits the request.
pub fn decode_reply(bytes: &[u8], request: &Body) -> Option<Body> {
    let body = Body::from_prefix(bytes).filter(|body| body.as_bytes() == bytes)?;
    (body.status().is_final() && body.status().fits(request.control())).then_some(body)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_keeps_its_bytes() {
        let bytes = [0, 0, 7, 0xD0, 7, 1, 4, 57, 0xA9, 0x82, 0x89, 2, 3, 0, 0x80, 4, 0x7E];
        let request = Request::decode(&bytes).unwrap();
        assert_eq!(request.time_left, Duration::from_secs(2));
        assert_eq!(request.route.to_string(), "41.2.9 > 7.1.57");
        assert_eq!(request.encode(), bytes);
        assert!(decode_reply(&[2, 1, 42], &request.body).is_some());
        for bad in [&[][..], &[2, 1], &[2, 0, 0], &[0x52, 0], &[1, 0]] {
            assert_eq!(decode_reply(bad, &request.body), None);
        }
    }
}
