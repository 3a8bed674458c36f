//! Why there is no connection to the broker, in words that say what to do.

use std::io;

use super::login::LoginError;

/// One of MQTT 5's reason codes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ReasonCode(pub u8);

impl ReasonCode {
    pub const TAKEN_OVER: Self = Self(0x8E);
    pub const TOO_LARGE: Self = Self(0x95);
    pub const NO_RETAIN: Self = Self(0x9A);
    pub const NO_QOS: Self = Self(0x9B);

    /// Whether the broker wants less in the same time.
    pub fn is_too_much(self) -> bool {
        matches!(self.0, 0x93 | 0x96 | 0x97)
    }

    /// Whether it leaves open if the same message could be taken later.
    pub fn is_vague(self) -> bool {
        matches!(self.0, 0x80 | 0x83 | 0x91)
    }
}

/// Why the broker refuses a login or a message, or closes the connection.
#[derive(Debug, thiserror::Error)]
#[error("{code}{}", words.as_ref().map_or(String::new(), |words| format!(". It says: {words}")))]
pub struct Objection {
    pub code: ReasonCode,
    /// The broker's own.
    pub words: Option<String>,
}

impl From<ReasonCode> for Objection {
    fn from(code: ReasonCode) -> Self {
        Self { code, words: None }
    }
}

impl std::fmt::Display for ReasonCode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self.0 {
            0x00 => "it gives no reason",
            0x01 | 0x84 => "it does not speak MQTT 5",
            0x80 | 0x83 => "it names no cause; see its log",
            0x85 => "it does not take this client id; set `client_id` to one that it does",
            0x86 => "the user name or the password is wrong; check `username` and `password_file`",
            0x87 => "not authorized; check its access rules, `client_id`, `username` and `password_file`",
            0x88 | 0x89 => "it is unavailable or busy",
            0x8A => "this client is banned",
            0x8B => "it is shutting down",
            0x8D => "it has heard nothing for too long",
            0x8E => "another client has taken the session over",
            0x8F | 0x90 => "it does not take this topic",
            0x95 => "the message is larger than it takes",
            0x93 | 0x96 | 0x97 | 0x9F => "its quota or rate limit is exceeded",
            0x9C | 0x9D => "it has moved; change `broker`",
            0xA2 => "it takes no wildcard in a subscription",
            code => return write!(f, "reason code 0x{code:02X}"),
        })
    }
}

/// Each goes on from "the broker at ... ".
#[derive(Debug, thiserror::Error)]
pub enum Disconnection {
    #[error("is not tried: {0}")]
    Files(#[from] LoginError),
    #[error("cannot be reached: {0}; check that it runs, and `broker`")]
    Unreachable(io::Error),
    #[error("gives no TLS: {}", explain_tls(.0))]
    Tls(io::Error),
    #[error("refuses this gateway: {0}")]
    Refused(Objection),
    #[error("has closed the connection: {0}")]
    Dismissed(Objection),
    #[error("has closed the connection")]
    Closed,
    #[error(
        "has closed the connection at once; check mqtt:// or mqtts://, and that it speaks MQTT 5"
    )]
    ClosedAtOnce,
    #[error("is cut off: {0}")]
    Broken(io::Error),
    #[error("does not answer: it hangs, or the network is down")]
    Silent,
    #[error("has sent what is not MQTT 5: {0}; check the port in `broker`")]
    Garbled(String),
}

impl Disconnection {
    /// Whether the broker has closed the connection and not said why.
    pub fn is_unexplained(&self) -> bool {
        matches!(self, Self::Closed | Self::Dismissed(Objection { code: ReasonCode(0), .. }))
    }
}

/// The cause and the mend. For the usual faults of a certificate, rustls has only a name.
fn explain_tls(error: &io::Error) -> String {
    let text = error.to_string();
    let usual = [
        (
            "CaUsedAsEndEntity",
            "its certificate is marked as an authority's, as `openssl req -x509` does by default; \
             make the broker's own as mqtt.md shows",
        ),
        (
            "UnsupportedCertVersion",
            "its certificate is of version 1, which cannot name a host; make one as mqtt.md shows",
        ),
        ("UnknownIssuer", "its certificate's authority is not known; name that one's file in `ca`"),
        ("BadSignature", "its certificate is not signed by the authority in `ca`; copy that anew"),
    ];
    match usual.into_iter().find(|(name, _)| text.contains(name)) {
        Some((name, words)) => format!("{words} ({name})"),
        None => {
            format!(
                "{text}; check `ca`, `certificate`, the host and port in `broker`, and the clock"
            )
        }
    }
}
