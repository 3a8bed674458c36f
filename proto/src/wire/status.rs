//! The status byte of a response or an answer.

use core::fmt;

use super::{Control, Instruction};

/// How far a node has got with a request that it understood.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Progress {
    /// Done.
    Ok = 0,
    /// The node is busy.
    Busy = 1,
    /// The node has found an error in the variable's data.
    DataError = 2,
    /// Not done yet: the master repeats its request on later turns.
    Wait = 4,
    /// An acknowledge: the answer follows as a telegram of its own.
    AnswerComesLater = 5,
}

/// A status byte: either an error code, or an instruction with its [`Progress`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Status(pub u8);

macro_rules! error_codes {
    ($($constant:ident = $code:literal, $name:literal;)*) => {
        impl Status {
            $(#[doc = concat!("The error code \"", $name, "\".")]
            pub const $constant: Self = Self($code);)*

            const fn error_name(self) -> &'static str {
                match self.0 {
                    $($code => $name,)*
                    _ => "unknown error code",
                }
            }
        }
    };
}

error_codes! {
    NO_RESPONSE = 0x00, "no response";
    TIME_OUT = 0x08, "time out";
    TOO_BUSY = 0x10, "too busy";
    WAIT_TOO_LONG = 0x18, "wait too long";
    BUFFER_FULL_OR_EMPTY = 0x20, "buffer full or empty";
    DATA_FORMAT_ERROR = 0x28, "data format error";
    SOFTWIRE_NUMBER_ERROR = 0x30, "softwire number error";
    NODE_ADDRESS_ERROR = 0x38, "node address error";
    WRITE_PROTECTION = 0x40, "write protection";
    INFO_LENGTH_ERROR = 0x48, "info length error";
    INSTRUCTION_ERROR = 0x50, "instruction error";
    ERROR_DETECT_FAILURE = 0x80, "error detect failure";
    OVERRUN_OR_FRAMING_ERROR = 0x88, "overrun or framing error";
    NET_SHORT_CIRCUIT = 0x90, "net short circuit";
    PORT_NOT_MASTER = 0x98, "port not master";
    OUT_OF_SYNC = 0xA0, "out of sync";
    HANDSHAKE_ERROR = 0xA8, "RS-232 handshake error";
}

impl Status {
    const EARLIER_ERROR: u8 = 0x80;

    /// The status that reports `progress` with the instruction in `control`.
    pub const fn new(control: Control, progress: Progress) -> Self {
        Self((progress as u8) << 4 | control.0 & 7)
    }

    /// The instruction that the status repeats. An error code has none.
    pub const fn instruction(self) -> Option<Instruction> {
        Instruction::from_low_bits(self.0)
    }

    /// Whether the byte is an error code.
    pub const fn is_error(self) -> bool {
        self.instruction().is_none()
    }

    /// The progress, unless the byte is an error code or has no published meaning.
    pub const fn progress(self) -> Option<Progress> {
        if self.is_error() {
            return None;
        }
        Some(match self.0 >> 4 & 7 {
            0 => Progress::Ok,
            1 => Progress::Busy,
            2 => Progress::DataError,
            4 => Progress::Wait,
            5 => Progress::AnswerComesLater,
            _ => return None,
        })
    }

    /// Whether the request was carried out without fault.
    pub const fn is_ok(self) -> bool {
        matches!(self.progress(), Some(Progress::Ok))
    }

    /// Whether the transaction ends here, unlike after "wait" or "answer comes later".
    pub const fn is_final(self) -> bool {
        !matches!(self.progress(), Some(Progress::Wait | Progress::AnswerComesLater))
    }

    /// Whether the node says that it has had an error earlier.
    pub const fn had_earlier_error(self) -> bool {
        !self.is_error() && self.0 & Self::EARLIER_ERROR != 0
    }

    /// Whether this can be the status of a request with that control byte.
    pub const fn fits(self, control: Control) -> bool {
        self.is_error() || self.0 & 7 == control.0 & 7
    }

    /// The status in a few words.
    pub const fn name(self) -> &'static str {
        match self.progress() {
            Some(Progress::Ok) => "ok",
            Some(Progress::Busy) => "busy",
            Some(Progress::DataError) => "data error",
            Some(Progress::Wait) => "wait",
            Some(Progress::AnswerComesLater) => "answer comes later",
            None if self.is_error() => self.error_name(),
            None => "unknown status",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02X} ({})", self.0, self.name())
    }
}
