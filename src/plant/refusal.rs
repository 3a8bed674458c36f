//! Why a request by name has failed: a code for programs, and a sentence for people.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::text::shortened;
use crate::router::Forbidden;

/// A sentence may quote what its caller has sent, and is kept with the write's id.
const LONGEST_SENTENCE: usize = 400;

/// The kind of a failure, here with its HTTP status. Later versions may add more.
///
/// - `bad_request` (400): the JSON, the query or the key is malformed, or has an unknown field.
/// - `token_needed`, `wrong_token` (401): the caller has sent no token, or one that is not known.
/// - `foreign_origin`, `foreign_host` (403): another site's page has asked, or `hosts` lacks the
///   name by which a caller with no token has called.
/// - `not_permitted`, `not_writable` (403): the token's `write`, or the variable's `writable`, does
///   not allow the write, or the read that has an effect.
/// - `unknown_route`, `unknown_name` (404), `wrong_method` (405): there is no such thing.
/// - `too_slow` (408), `too_large` (413), `not_json` (415): the body is at fault.
/// - `id_reused` (409): the key was given to another name or value.
/// - `redefined` (409): the variable has another `revision`.
/// - `wrong_device` (409): the node's device number is not that of its type.
/// - `bad_value` (422): the value has another type, is out of range, or is not finite.
/// - `too_old`, `time_ahead` (422): the clocks differ, or the request was delayed.
/// - `node_refused` (422): the node, or a gateway on the way, has refused the write.
/// - `not_readable` (422): the register's length is unknown, or the route is a broadcast.
/// - `too_many_wrong_tokens` (429): this address has sent ten within a minute.
/// - `busy`, `too_many_ids` (503): a limit is reached, or the write could not be sent in time.
/// - `store_failed` (503): the store cannot be read, or cannot keep a key that has no `time`.
/// - `unreachable` (503): the port is down, or the route leads nowhere.
/// - `not_confirmed` (504): the write was sent, and no good reply came.
/// - `may_be_repeat` (504): the write may have been carried out before.
/// - `retained` (only over MQTT): the command was a retained message.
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
    /// The kind of failure.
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
