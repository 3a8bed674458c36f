//! Why a request by name has failed: a code for programs, and a sentence for people.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::text::shortened;
use crate::router::Forbidden;

/// A sentence may quote what its caller has sent, and is kept with the write's id.
const LONGEST_SENTENCE: usize = 400;

/// The kind of a failure. Later versions may add more.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    BadRequest,
    TokenNeeded,
    WrongToken,
    ForeignOrigin,
    ForeignHost,
    NotPermitted,
    NotWritable,
    UnknownRoute,
    UnknownName,
    WrongMethod,
    TooSlow,
    IdReused,
    WrongDevice,
    Redefined,
    TooLarge,
    NotJson,
    BadValue,
    NotReadable,
    TooOld,
    TimeAhead,
    NodeRefused,
    TooManyWrongTokens,
    TooManyIds,
    StoreFailed,
    Busy,
    Unreachable,
    NotConfirmed,
    MayBeRepeat,
    /// Only over MQTT.
    Retained,
}

/// A request that has failed.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Refusal {
    pub code: Code,
    /// The cause, and the way out.
    pub error: String,
}

impl Code {
    pub fn because(self, sentence: impl ToString) -> Refusal {
        Refusal { code: self, error: shortened(sentence.to_string(), LONGEST_SENTENCE) }
    }
}

impl From<Forbidden> for Refusal {
    fn from(forbidden: Forbidden) -> Self {
        let code = match forbidden {
            Forbidden::NotPermitted(_) | Forbidden::ReadHasEffect(_) => Code::NotPermitted,
            Forbidden::OutsideLimits { .. } => Code::BadValue,
            Forbidden::Locked { .. }
            | Forbidden::CannotBeJudged { .. }
            | Forbidden::MayRunOn { .. } => Code::NotWritable,
        };
        code.because(forbidden)
    }
}
