//! A command from the API or a broker is carried out once, however often it comes.

use std::sync::{Arc, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use ring::digest::{SHA256, digest};
use tokio::sync::SetOnce;

use super::ledger::{Claim, Digest, Ledger, MOST_AHEAD, MOST_BEHIND, MOST_IDS, Untimely, Verdict};
use super::{Caller, Code, Command, Lasting, NewValue, Plant, Refusal, Write, WriteResult};
use crate::router::ByName;

/// A write's result, once it has one.
pub type Promise = Arc<SetOnce<WriteResult>>;

impl Plant {
    /// Starts a write, unless it is a repeat or is refused. It goes on whether or not anybody waits.
    /// `arrived` is the earliest that it can have reached this machine.
    pub fn submit(
        self: &Arc<Self>,
        caller: &Caller,
        id: Option<&[u8]>,
        command: &Command,
        arrived: Instant,
    ) -> Promise {
        let promise = Promise::default();
        // Whoever may write nothing takes no room in the ledger.
        let verdict = self.table.may_write_at_all(caller.origin, caller.token.as_ref()).map(|()| {
            let claim = claim(caller, id, command);
            self.lasting.ledger().enter(claim, promise.clone(), (self.lasting.clock)())
        });
        let refuse = |refusal| Err(self.refuse_command(caller, command, refusal));
        let write = match verdict {
            Ok(Verdict::Repeat(first)) => return first,
            Ok(Verdict::New) => self.prepare_command(caller, command),
            Ok(Verdict::Untimely(why)) => refuse(explain(why)),
            Ok(Verdict::IdReused) => refuse(
                Code::IdReused
                    .because("this id was given to another name or value; give each write its own"),
            ),
            Ok(Verdict::Full) => refuse(Code::TooManyIds.because(format!(
                "{MOST_IDS} ids have come from this caller in ten minutes; write less often"
            ))),
            Err(forbidden) => refuse(forbidden.into()),
        };
        let (plant, kept) = (self.clone(), promise.clone());
        tokio::spawn(async move {
            let _ = kept.set(match write {
                Ok(write) => plant.send(write, arrived).await,
                Err(refused) => refused,
            });
        });
        promise
    }

    fn prepare_command(&self, caller: &Caller, command: &Command) -> Result<Write, WriteResult> {
        let Command { name, value, .. } = command;
        let refusal = match self.find(name) {
            Some((_, variable)) => return self.prepare(caller, variable, NewValue::InUnit(value)),
            None if self.catalog().register(name).is_some() => Code::NotWritable
                .because("that is a register; give it a [[variable]] with `writable = true`"),
            None => Code::UnknownName.because(self.catalog().explain(name, true)),
        };
        Err(self.refuse_command(caller, command, refusal))
    }

    /// Ends and records a command that is not carried out.
    pub fn refuse_command(&self, caller: &Caller, command: &Command, why: Refusal) -> WriteResult {
        let (name, value) = (command.name.as_str().into(), command.value.clone());
        let by_name = ByName { who: caller.who.clone(), name, value, ..ByName::default() };
        self.refuse(caller, by_name, why)
    }
}

impl Lasting {
    fn ledger(&self) -> MutexGuard<'_, Ledger<Promise>> {
        self.ledger.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Forgets old ids, and notices steps of the wall clock. It never ends.
    pub async fn watch_clock(self: Arc<Self>) {
        loop {
            self.ledger().advance((self.clock)());
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    }
}

fn digest_of(bytes: &[u8]) -> Digest {
    digest(&SHA256, bytes).as_ref().first_chunk().copied().map_or(0, Digest::from_be_bytes)
}

/// Each token has ids of its own, and so has the broker. The time is no part of the content: a
/// caller may renew it when it tries again.
fn claim(caller: &Caller, id: Option<&[u8]>, Command { name, value, time }: &Command) -> Claim {
    // 5 and 5.0 are the same.
    let value = value.as_f64().map_or_else(|| value.to_string(), |number| number.to_string());
    Claim {
        caller: caller.token.map_or(0, |token| digest_of(&token)),
        id: id.map(digest_of),
        content: digest_of(format!("{:?} {value}", name.to_lowercase()).as_bytes()),
        time: time.map(|time| time.0),
    }
}

/// What a caller is told whose write's time rules it out.
pub fn explain(why: Untimely) -> Refusal {
    const ADVICE: &str = "read the variable, and if need be write with a new id and time";
    let [ahead, behind] = [MOST_AHEAD, MOST_BEHIND].map(|limit| limit.as_secs());
    match why {
        Untimely::BeforeStart => Code::MayBeRepeat.because(format!(
            "its time is not {ahead} s after the gateway's start or the last step of its clock, so \
             it may have been carried out before; {ADVICE}"
        )),
        Untimely::Forgotten => Code::MayBeRepeat.because(format!(
            "ids as old as its time are forgotten, so it may have been carried out before; {ADVICE}"
        )),
        Untimely::TooOld(age) => Code::TooOld.because(format!(
            "its time is {:.1} s old, and {behind} s is the most; compare the two clocks",
            age.as_secs_f64()
        )),
        Untimely::Ahead(lead) => Code::TimeAhead.because(format!(
            "its time is {:.1} s ahead, and {ahead} s is the most; compare the two clocks",
            lead.as_secs_f64()
        )),
    }
}
