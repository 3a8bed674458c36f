//! A command from the API or a broker is carried out once, however often it comes.

use std::sync::{Arc, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use ring::digest::{SHA256, digest};
use tokio::sync::SetOnce;
use tokio::time::timeout;

use super::ledger::{Claim, Digest, Ledger, MOST_AHEAD, MOST_BEHIND, MOST_IDS, Untimely, Verdict};
use super::{Caller, Code, Command, Lasting, NewValue, Plant, Refusal, Write, WriteResult};
use crate::router::{ByName, Certainty};
use crate::store::{Earlier, StoreError, WriteId};

/// For the store, before a write and again after it.
const LONGEST_WAIT: Duration = Duration::from_secs(2);
const ADVICE: &str = "read the variable, and if need be write with a new id and time";

/// A write's result, once it has one.
pub type Promise = Arc<SetOnce<WriteResult>>;

/// A command, with who has given it and when.
struct Order {
    caller: Caller,
    command: Command,
    claim: Claim,
    arrived: Instant,
}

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
        let claim = claim(caller, id, command);
        // Whoever may write nothing takes no room in the ledger.
        let verdict = (self.table.may_write_at_all(caller.origin, caller.token.as_ref()))
            .map(|()| self.lasting.ledger().enter(claim, promise.clone(), (self.lasting.clock)()));
        let admitted = match verdict {
            Ok(Verdict::Repeat(first)) => return first,
            Ok(Verdict::New) => Ok(None),
            Ok(Verdict::Untimely(why)) => Ok(Some(explain(why))),
            Ok(Verdict::IdReused) => Err(id_reused()),
            Ok(Verdict::Full) => Err(Code::TooManyIds.because(format!(
                "{MOST_IDS} ids have come from this caller in ten minutes; write less often"
            ))),
            Err(forbidden) => Err(forbidden.into()),
        };
        let (plant, kept) = (self.clone(), promise.clone());
        let order = Order { caller: caller.clone(), command: command.clone(), claim, arrived };
        tokio::spawn(async move {
            let _ = kept.set(match admitted {
                Ok(untimely) => plant.carry_out_once(&order, untimely).await,
                Err(refusal) => plant.refuse_command(&order.caller, &order.command, refusal),
            });
        });
        promise
    }

    /// For an order that is new to this process. Its id is on disk before the bus is touched, and
    /// its result and its entry in the journal are before its caller hears of them.
    async fn carry_out_once(&self, order: &Order, untimely: Option<Refusal>) -> WriteResult {
        let Some(store) = &self.lasting.store else { return self.carry_out(order, untimely).await };
        let Order { caller, command, claim: Claim { caller: owner, id, content, time }, .. } =
            order;
        let id = id.map(|id| WriteId { caller: *owner, id, content: *content });
        let mut has_failed = false;
        let mut refusal = untimely;
        if let Some(id) = id {
            // With a time it is safe without the store, so it leaves the bus more of its time.
            let patience = self.timeout() / if time.is_some() { 4 } else { 2 };
            let write = by_name(caller, command);
            let claiming = store.claim(id, caller.origin, &write);
            let earlier = timeout(patience.min(LONGEST_WAIT), claiming).await;
            let failure = match earlier.unwrap_or(Err(StoreError::Stalled)) {
                Ok(Some(earlier)) => return self.answer_again(order, id, earlier),
                Ok(None) => None,
                Err(error) => Some(error),
            };
            has_failed = failure.is_some();
            if time.is_none() {
                refusal = refusal_without_time(store.knows_earlier_writes(), failure);
            }
        }
        let result = self.carry_out(order, refusal).await;
        id.inspect(|&id| store.settle(id, &result));
        // A refusal changes nothing, and a flood of them must not wear the disk out.
        if !has_failed && (id.is_some() || result.outcome != Certainty::NotDone) {
            let _ = timeout(LONGEST_WAIT, store.flush()).await;
        }
        result
    }

    async fn carry_out(&self, order: &Order, refusal: Option<Refusal>) -> WriteResult {
        let Order { caller, command, arrived, .. } = order;
        if let Some(refusal) = refusal {
            return self.refuse_command(caller, command, refusal);
        }
        match self.prepare_command(caller, command) {
            Ok(write) => self.send(write, *arrived).await,
            Err(refused) => refused,
        }
    }

    /// For an order whose id an earlier process has had.
    fn answer_again(&self, order: &Order, id: WriteId, earlier: Earlier) -> WriteResult {
        let first = match earlier {
            Earlier::OtherContent => {
                self.lasting.ledger().withdraw(id.caller, id.id);
                return self.refuse_command(&order.caller, &order.command, id_reused());
            }
            Earlier::Settled(result) => serde_json::from_str(&result).ok(),
            Earlier::Unsettled => None,
        };
        first.unwrap_or_else(|| {
            let cause = "the gateway went down while this write was under way";
            Code::MayBeRepeat.because(format!("{cause}; {ADVICE}")).into()
        })
    }

    fn prepare_command(&self, caller: &Caller, command: &Command) -> Result<Write, WriteResult> {
        match self.variable_for(command) {
            Ok(variable) => self.prepare(caller, variable, NewValue::InUnit(&command.value)),
            Err(refusal) => Err(self.refuse_command(caller, command, refusal)),
        }
    }

    /// Ends and records a command that is not carried out.
    pub fn refuse_command(&self, caller: &Caller, command: &Command, why: Refusal) -> WriteResult {
        self.refuse(caller, by_name(caller, command), why)
    }
}

/// A command as it is recorded.
fn by_name(caller: &Caller, command: &Command) -> ByName {
    let (name, value) = (command.name.as_str().into(), command.value.clone());
    ByName { who: caller.who.clone(), name, value, ..ByName::default() }
}

fn id_reused() -> Refusal {
    Code::IdReused.because("this id was given to another name or value; give each write its own")
}

/// Only the store can keep an id without a time from being carried out twice.
fn refusal_without_time(
    knows_earlier_writes: bool,
    failure: Option<StoreError>,
) -> Option<Refusal> {
    const MEND: &str = "write with a new id and a `time`";
    match (knows_earlier_writes, failure) {
        (true, None) => None,
        (true, Some(error)) => Some(Code::StoreFailed.because(format!(
            "the store cannot keep its id, so {MEND}, or mend the store: {error}"
        ))),
        (false, _) => Some(Code::MayBeRepeat.because(format!(
            "the store has failed or been replaced, so this id may have been carried out before; \
             read the variable, and if need be {MEND}"
        ))),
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
fn claim(caller: &Caller, id: Option<&[u8]>, Command { name, value, time, .. }: &Command) -> Claim {
    // 5 and 5.0 are the same. A whole number keeps all its digits.
    let real = value.as_f64().filter(|_| value.is_f64());
    let value = real.map_or_else(|| value.to_string(), |number| number.to_string());
    Claim {
        caller: caller.token.map_or(0, |token| digest_of(&token)),
        id: id.map(digest_of),
        content: digest_of(format!("{:?} {value}", name.to_lowercase()).as_bytes()),
        time: time.map(|time| time.0),
    }
}

/// What a caller is told whose write's time rules it out.
pub fn explain(why: Untimely) -> Refusal {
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
