//! A write by name: from a variable and its new value to a request, and its result.

use std::hash::BuildHasher;
use std::time::Instant;

use foldhash::quality::FixedState;
use pnet_proto::wire::Body;
use serde_json::Value as Json;

use super::{Caller, Code, Command, Plant, Refusal, WriteResult};
use crate::base::text::hex;
use crate::router::{ByName, NodePath};
use crate::status::WriteRecord;
use crate::variables::{Fault, Store, ValueRefusal, Variable};

/// What a variable is to hold.
#[derive(Clone, Copy, Debug)]
pub enum NewValue<'a> {
    /// As in a reading: a number in the variable's unit, a boolean or a string.
    InUnit(&'a Json),
    /// Before `scale` and `bias`, as [`Reading::value`](crate::variables::Reading::value) has it.
    Raw(&'a [u8]),
    /// The bits of its raw value that are 1 in `mask` go on or off. The others stay as they are.
    Bits { mask: &'a [u8], is_on: bool },
}

/// A write that nothing is known to stand against, and that has not been sent.
#[derive(Debug)]
pub struct Write {
    caller: Caller,
    by_name: ByName,
    node: NodePath,
    body: Body,
}

impl Plant {
    /// Stands for all that a value written to this variable would mean, and where it would go.
    pub fn revision(&self, variable: &Variable) -> String {
        let all = format!("{variable:?} {:?}", self.device_at(&variable.route));
        format!("{:016x}", FixedState::default().hash_one(all))
    }

    /// The variable that a command is for, if it is still what its caller takes it for.
    pub(super) fn variable_for(&self, command: &Command) -> Result<&Variable, Refusal> {
        let Command { name, revision, .. } = command;
        match self.find(name) {
            Some((_, it)) if revision.as_ref().is_none_or(|seen| *seen == self.revision(it)) => {
                Ok(it)
            }
            Some(_) => Err(Code::Redefined
                .because("a reload has changed this variable; look at its definition again")),
            None if self.catalog().register(name).is_some() => Err(Code::NotWritable
                .because("that is a register; give it a [[variable]] with `writable = true`")),
            None => Err(Code::UnknownName.because(self.catalog().explain(name, true))),
        }
    }

    /// What the node would hold after a command, or why that would be refused. Nothing is sent or
    /// recorded.
    pub fn preview(&self, caller: &Caller, command: &Command) -> Result<Json, Refusal> {
        let variable = self.variable_for(command)?;
        let body = request_for(variable, NewValue::InUnit(&command.value))?;
        let by_name = self.by_name(caller, &variable.route);
        self.table.judge(caller.origin, Some(&by_name), &variable.route, &body)?;
        // Scaled back, a real would only have noise in its last digits.
        if variable.is_scaled() && variable.kind().is_real() {
            return Ok(command.value.clone());
        }
        let data =
            variable.parse_json(&command.value).map_err(|why| Code::BadValue.because(why))?;
        Ok(variable.to_json(&data))
    }

    /// Makes a write ready, or records why it is refused. Whoever has several to make prepares
    /// them all first, so that none is sent if one is wrong.
    pub fn prepare(
        &self,
        caller: &Caller,
        variable: &Variable,
        value: NewValue<'_>,
    ) -> Result<Write, WriteResult> {
        let node = variable.route;
        let by_name = ByName {
            name: variable.name.clone(),
            value: match value {
                NewValue::InUnit(value) => value.clone(),
                NewValue::Raw(data) => variable.to_json(data),
                NewValue::Bits { mask, is_on } => {
                    format!("bits {} {}", hex(mask), if is_on { "on" } else { "off" }).into()
                }
            },
            ..self.by_name(caller, &node)
        };
        // The router will judge it in any case. To ask beforehand gives the reason in words.
        let judged = request_for(variable, value).and_then(|body| {
            self.table.judge(caller.origin, Some(&by_name), &node, &body)?;
            Ok(body)
        });
        match judged {
            Ok(body) => Ok(Write { caller: caller.clone(), by_name, node, body }),
            Err(refusal) => Err(self.refuse(caller, by_name, refusal)),
        }
    }

    /// Sends a write at most once, within `timeout` of when its request reached this machine.
    /// Dropping the future cancels it, if it is still unsent.
    pub async fn send(&self, write: Write, arrived: Instant) -> WriteResult {
        let Write { caller, by_name, node, body } = write;
        let refusal = match self.check_identity(&caller, node, arrived).await {
            None => return self.call(&caller, by_name, (node, body), arrived).await.into(),
            Some(fault @ Fault::WrongDevice { .. }) => Code::WrongDevice.because(fault),
            Some(fault) => Code::Unreachable
                .because(format!("not sent: asking the node what it is has ended with {fault}")),
        };
        self.refuse(&caller, by_name, refusal)
    }

    /// Ends a write that will not get to the router.
    pub(super) fn refuse(&self, caller: &Caller, by_name: ByName, refusal: Refusal) -> WriteResult {
        let result = WriteResult::from(refusal);
        self.lasting.log.record(WriteRecord {
            origin: caller.origin,
            by_name: Some(by_name.into()),
            telegram: None,
            outcome: result.outcome,
            refusal: result.error.clone(),
        });
        result
    }
}

/// The request that gives a variable a value. Only a name with `writable = true` can be written.
fn request_for(variable: &Variable, value: NewValue<'_>) -> Result<Body, Refusal> {
    if variable.writable != Some(true) {
        return Err(Code::NotWritable.because("the variable needs `writable = true`"));
    }
    let store = match value {
        NewValue::InUnit(value) => {
            variable.parse_json(value).and_then(|data| variable.store(&data))
        }
        NewValue::Raw(data) => variable.store(data),
        NewValue::Bits { mask, is_on } => variable.store_bits(mask, is_on),
    };
    let Store { instruction, bytes } = store.map_err(|why| Code::BadValue.because(why))?;
    let too_long = || Code::BadValue.because(ValueRefusal::WrongType("short enough for one STORE"));
    variable.place.request(instruction, &bytes).ok_or_else(too_long)
}
