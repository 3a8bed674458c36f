//! The one path for writes by name, which the API and MQTT share.

mod command;
pub mod ledger;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use pnet_proto::wire::Body;
use ring::digest::{SHA256, digest};
use tokio::sync::SetOnce;
use tracing::info;

use super::plant::Plant;
use super::refusal::{Code, Refusal, shortened};
use crate::base::clock::both_clocks;
use crate::base::meters;
use crate::base::text::printable;
use crate::base::throttle::Throttle;
use crate::router::{NodePath, Origin, Scope};
use crate::variables::{Store, ValueRefusal};
pub use command::{Command, LONGEST_ID, Time, WriteResult};
use ledger::{Claim, Digest, Ledger, MOST_AHEAD, MOST_BEHIND, MOST_IDS, Untimely, Verdict};

/// A write's result, once it has one.
pub type Promise = Arc<SetOnce<WriteResult>>;

/// Who asks for a write.
pub struct Caller<'a> {
    /// Callers with the same one share their ids.
    pub identity: &'a [u8],
    /// For the log.
    pub description: String,
    pub origin: Origin,
    /// What it may write, if anything.
    pub permission: Option<&'a Scope>,
}

/// It lasts as long as the process, whatever is reloaded.
#[derive(Clone)]
pub struct Writer(Arc<Mutex<Records>>);

struct Records {
    ledger: Ledger<Promise>,
    /// A flood of writes that never left must not crowd those that did out of the log.
    sent: Throttle,
    refused: Throttle,
}

fn digest_of(bytes: &[u8]) -> Digest {
    digest(&SHA256, bytes).as_ref().first_chunk().copied().map_or(0, Digest::from_be_bytes)
}

impl Writer {
    pub fn start() -> Self {
        let writer = Self(Arc::new(Mutex::new(Records {
            ledger: Ledger::new(both_clocks()),
            sent: Throttle::new(5000, Duration::from_millis(1)),
            refused: Throttle::new(50, Duration::from_secs(2)),
        })));
        tokio::spawn(watch_clock(Arc::downgrade(&writer.0)));
        writer
    }

    fn records(&self) -> MutexGuard<'_, Records> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Starts a write, unless it is a repeat or is refused. It goes on whether or not anybody waits.
    pub fn submit(
        &self,
        plant: &Arc<Plant>,
        caller: &Caller<'_>,
        id: Option<&[u8]>,
        command: &Command,
        arrived: Instant,
    ) -> Promise {
        let promise = Promise::default();
        let origin = caller.origin;
        let what = shortened(format!("{} = {}", command.name, command.value), 300);
        let line = format!("{}: {}: write {what}", origin.listener, caller.description);
        let verdict = caller.permission.map(|scope| {
            let claim = claim(caller, id, command);
            (self.records().ledger.enter(claim, promise.clone(), both_clocks()), scope)
        });
        let request = match verdict {
            None => Err(Code::NotPermitted.because("this caller may only read; see its `write`")),
            Some((Verdict::Repeat(first), _)) => return first,
            Some((Verdict::New, scope)) => request_for(plant, scope, command),
            Some((Verdict::Untimely(why), _)) => Err(explain(why)),
            Some((Verdict::IdReused, _)) => Err(Code::IdReused
                .because("this id was given to another name or value; give each write its own")),
            Some((Verdict::Full, _)) => Err(Code::TooManyIds.because(format!(
                "{MOST_IDS} ids have come from this caller in ten minutes; write less often"
            ))),
        };
        let (writer, plant, kept) = (self.clone(), plant.clone(), promise.clone());
        tokio::spawn(async move {
            let (result, was_sent) = match request {
                Ok((node, body)) => {
                    let completion = plant.call(origin, node, body, arrived).await;
                    (WriteResult::from(completion), !completion.is_refusal())
                }
                Err(refusal) => (refusal.into(), false),
            };
            meters::writes_by_name(origin.listener.to_string(), result.outcome.name()).increment(1);
            writer.log(&line, &result, was_sent);
            let _ = kept.set(result);
        });
        promise
    }

    fn log(&self, line: &str, result: &WriteResult, was_sent: bool) {
        let mut records = self.records();
        let throttle = if was_sent { &mut records.sent } else { &mut records.refused };
        if let Some(more) = throttle.admit() {
            let cause = result.error.as_ref().map(|error| format!(": {error}")).unwrap_or_default();
            info!("{}{more}", printable(&format!("{line}: {}{cause}", result.outcome.name())));
        }
    }
}

async fn watch_clock(records: Weak<Mutex<Records>>) {
    while let Some(records) = records.upgrade() {
        Writer(records).records().ledger.advance(both_clocks());
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

/// The time is no part of the content: a caller may renew it when it tries again.
fn claim(caller: &Caller<'_>, id: Option<&[u8]>, Command { name, value, time }: &Command) -> Claim {
    // 5 and 5.0 are the same.
    let value = value.as_f64().map_or_else(|| value.to_string(), |number| number.to_string());
    Claim {
        caller: digest_of(caller.identity),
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

/// The request that gives a variable its value, if all checks pass.
fn request_for(
    plant: &Plant,
    scope: &Scope,
    Command { name, value, .. }: &Command,
) -> Result<(NodePath, Body), Refusal> {
    let catalog = plant.catalog();
    let Some(variable) = catalog.index_of(name).map(|index| &catalog.variables()[index]) else {
        return Err(match catalog.register(name) {
            Some(_) => Code::NotWritable
                .because("that is a register; give it a [[variable]] with `writable = true`"),
            None => Code::UnknownName.because(catalog.explain(name, true)),
        });
    };
    if variable.writable != Some(true) {
        return Err(Code::NotWritable.because("the variable needs `writable = true`"));
    }
    let store = variable.parse_json(value).and_then(|data| variable.store(&data));
    let Store { instruction, bytes } = store.map_err(|why| Code::BadValue.because(why))?;
    let too_long = || Code::BadValue.because(ValueRefusal::WrongType("short enough for one STORE"));
    let body = variable.place.request(instruction, &bytes).ok_or_else(too_long)?;
    let is_in_plc = variable.route.port().is_some_and(|port| plant.plc_ports.contains(&port));
    if !scope.covers(&variable.route, &body, is_in_plc) {
        return Err(Code::NotPermitted.because("this caller's `write` does not cover the variable"));
    }
    Ok((variable.route, body))
}
