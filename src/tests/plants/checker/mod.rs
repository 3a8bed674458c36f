//! Judges the promises from what requesters, nodes and cables saw.
//!
//! It shares no logic with the engine, and reads statuses and services by their published numbers.
//! This file judges what requesters are told. [`debts`] judges when gateways answer, [`writes`] when
//! they send writes on, [`marks`] where those land, and [`readings`] what they share. [`watchdogs`]
//! judges the plants that have a PLC.

mod debts;
mod marks;
mod readings;
mod verdict;
pub mod watchdogs;
mod writes;

use std::collections::BTreeMap;
use std::fmt;

use pnet_proto::link::Bits;
use pnet_proto::wire::Body;

use super::address::{NodeSite, Variable};
use super::payload::{LOAD, LONG_LOAD, Payload};
use super::plan::Plan;
use super::setting::Setting;
use debts::Ledger;
pub use debts::Standing;
use readings::Reading;
pub use verdict::{Excuse, Violation};
use writes::Writes;

/// The statuses that say "not carried out". The plant's nodes give none of them after they began.
const REFUSALS: [u8; 6] = [0x10, 0x38, 0x40, 0x50, 0x98, 0xA0];
const TIME_OUT: u8 = 0x08;

/// What a requester asks for.
#[derive(Clone, Copy, Debug)]
pub struct Question {
    pub requester: usize,
    pub service: u8,
    pub is_broadcast: bool,
    /// If it is a plain LOAD, which has no tag.
    pub variable: Option<Variable>,
    pub attempt: Option<Attempt>,
    /// The twin that its name stood for, if it was made by name.
    pub meant: Option<NodeSite>,
}

/// A write that marks may forbid.
#[derive(Clone, Copy, Debug)]
pub struct Attempt {
    pub setting: Setting,
    pub is_by_controller: bool,
    /// How many it passes.
    pub gateways: usize,
}

/// All that was seen of one request.
#[derive(Clone, Debug)]
pub struct Record {
    pub question: Question,
    pub asked: Bits,
    /// The status that its requester got, and when.
    pub told: Option<(u8, Bits)>,
    /// When a node last carried it out.
    pub carried_out: Option<Bits>,
    /// The last gateway that sent it on.
    pub sent_by: Option<usize>,
    pub is_cancelled: bool,
    pub has_broken_marks: bool,
    /// No gateway has a reason to refuse it for its marks.
    must_pass_marks: bool,
    /// Its host was out of step when it was told. See [`Excuse::CrossedInFlight`].
    is_crossed: bool,
    /// An alias on a bus has told it to wait.
    has_waited_at_alias: bool,
}

impl Record {
    pub fn writes(&self) -> bool {
        ![LOAD, LONG_LOAD].contains(&self.question.service)
    }

    pub fn succeeded(&self) -> bool {
        self.told.is_some_and(|(status, _)| status == self.question.service)
    }

    pub fn was_written_after_time_out(&self) -> bool {
        let is_late = |(status, at)| status == TIME_OUT && self.carried_out > Some(at);
        self.writes() && self.told.is_some_and(is_late)
    }
}

/// A reply that is not its request's own.
#[derive(Debug)]
struct WrongReply {
    reply: Body,
    description: String,
}

/// The judge of one plant.
pub struct Checker {
    pub now: Bits,
    /// By tag.
    pub records: Vec<Record>,
    /// The first of each kind.
    pub violations: BTreeMap<Violation, String>,
    /// How often each [`Excuse`] was needed.
    pub excuses: [u64; Excuse::BOUNDS.len()],
    /// How many polls have brought a reading.
    pub good_polls: u64,
    /// How many answers held a reading that was there before their request.
    pub shared_readings: u64,
    /// By gateway.
    ledgers: Vec<Ledger>,
    max_ages: Vec<u64>,
    trusts_gateways: bool,
    writes: Writes,
    /// By serial number.
    readings: Vec<Reading>,
    /// They are judged last, since a reply can overtake the end of the frame that it was cut from.
    wrong_replies: Vec<WrongReply>,
    /// What the damaged frames held that passed their check.
    forgeries: Vec<Body>,
    is_tracing: bool,
}

impl Checker {
    pub fn new(plan: &Plan, is_tracing: bool) -> Self {
        Self {
            now: Bits::ZERO,
            records: Vec::new(),
            violations: BTreeMap::new(),
            excuses: [0; Excuse::BOUNDS.len()],
            good_polls: 0,
            shared_readings: 0,
            ledgers: plan.gateways.iter().map(|gateway| Ledger::new(gateway.timeout)).collect(),
            max_ages: plan.gateways.iter().map(|gateway| gateway.max_age.unwrap_or(0)).collect(),
            trusts_gateways: plan.trusts_gateways,
            writes: Writes::default(),
            readings: Vec::new(),
            wrong_replies: Vec::new(),
            forgeries: Vec::new(),
            is_tracing,
        }
    }

    pub fn trace(&self, line: fmt::Arguments) {
        if self.is_tracing {
            println!("{:>8} {line}", self.now.whole());
        }
    }

    /// A requester makes a new request. Gives its tag and its body.
    pub fn asked(&mut self, question: Question) -> (usize, Body) {
        let tag = self.records.len();
        let body = match (question.attempt, question.variable) {
            (Some(attempt), _) => attempt.setting.to_body(tag),
            (None, Some(Variable { number, .. })) => Payload::Load { number }.to_body(LOAD),
            (None, None) => {
                Payload::Tagged { number: tag as u8 % 2, tag }.to_body(question.service)
            }
        };
        let must_pass_marks = question.attempt.is_some_and(|attempt| {
            let is_known_throughout = self.trusts_gateways || attempt.gateways == 1;
            attempt.is_by_controller && is_known_throughout || marks::is_plainly_harmless(&body)
        });
        self.records.push(Record {
            question,
            asked: self.now,
            told: None,
            carried_out: None,
            sent_by: None,
            is_cancelled: false,
            has_broken_marks: false,
            must_pass_marks,
            is_crossed: false,
            has_waited_at_alias: false,
        });

        self.trace(format_args!("request {tag:06X}: {question:?} {body:?}"));
        (tag, body)
    }

    /// Whether a reply names this very request.
    pub fn is_echo_of(&self, tag: usize, reply: &Body) -> bool {
        self.tag_in(reply) == Some(tag)
    }

    /// A requester takes `reply` for the outcome of a request.
    pub fn told(&mut self, tag: usize, reply: &Body, is_out_of_step: bool) {
        self.trace(format_args!("request {tag:06X} ends with {reply:?}"));
        let status = reply.as_bytes()[0];
        let record = &mut self.records[tag];
        record.told = Some((status, self.now));
        record.is_crossed = is_out_of_step;
        let question = record.question;
        let is_own = match question.variable {
            _ if is_bare_error(reply) => true,
            _ if status != question.service => false,
            Some(variable) => self.is_reading_of(variable, reply),
            None if question.is_broadcast => reply.info().is_empty(),
            None => self.is_echo_of(tag, reply),
        };
        if !is_own && is_out_of_step {
            self.excuse(Excuse::CrossedInFlight);
        } else if !is_own {
            self.suspect(reply, format_args!("request {tag:06X}"));
        }
        self.check_refusal(tag);
        self.check_protection(tag, status);
    }

    /// A node begins to carry out a request.
    pub fn carried_out(&mut self, request: &Body) {
        let Some(tag) = self.tag_in(request) else { return };
        let record = &mut self.records[tag];
        if record.carried_out.replace(self.now).is_some() && record.writes() {
            self.report(Violation::RepeatedWrite, format_args!("request {tag:06X}"));
        }
        self.check_refusal(tag);
    }

    /// An alias on a bus tells a request to wait.
    pub fn waits_at_alias(&mut self, request: &Body) {
        if let Some(tag) = self.tag_in(request) {
            self.records[tag].has_waited_at_alias = true;
        }
    }

    fn check_refusal(&mut self, tag: usize) {
        let record = &self.records[tag];
        let Some((status, _)) = record.told else { return };
        if record.carried_out.is_none() || !REFUSALS.contains(&status) {
            return;
        }
        if record.is_crossed {
            return self.excuse(Excuse::CrossedInFlight);
        }
        if record.has_waited_at_alias && !record.writes() {
            return self.excuse(Excuse::ForgottenLoad);
        }
        let violation = match record.is_cancelled {
            true => Violation::FalseCancellation,
            false => Violation::FalseRefusal,
        };
        self.report(violation, format_args!("request {tag:06X} got {status:02X}"));
    }

    /// The start of a damaged frame makes a good telegram with this body.
    pub fn damage_passed(&mut self, body: Body) {
        self.forgeries.push(body);
    }

    fn suspect(&mut self, reply: &Body, whose: fmt::Arguments) {
        let description = format!("{whose} got {reply:?} at bit {}", self.now.whole());
        self.trace(format_args!("SUSPECT: {description}"));
        self.wrong_replies.push(WrongReply { reply: *reply, description });
    }

    /// The run is over.
    pub fn close(&mut self) {
        for gateway in 0..self.ledgers.len() {
            self.settle_debts(gateway);
        }
        for WrongReply { reply, description } in std::mem::take(&mut self.wrong_replies) {
            if self.forgeries.contains(&reply) {
                self.excuse(Excuse::DamagePassedCheck);
            } else {
                self.violations.entry(Violation::WrongAnswer).or_insert(description);
            }
        }
    }

    fn tag_in(&self, body: &Body) -> Option<usize> {
        Payload::tag_in(body).filter(|&tag| tag < self.records.len())
    }

    pub fn excuse(&mut self, excuse: Excuse) {
        self.trace(format_args!("excuse: {excuse:?}"));
        self.excuses[excuse as usize] += 1;
    }

    pub fn report(&mut self, violation: Violation, what: fmt::Arguments) {
        self.trace(format_args!("VIOLATION {violation:?}: {what}"));
        let now = self.now.whole();
        self.violations.entry(violation).or_insert_with(|| format!("at bit {now}: {what}"));
    }
}

/// Whether a reply is an error code and nothing else, and so could be any request's.
fn is_bare_error(reply: &Body) -> bool {
    reply.as_bytes()[0] & 7 == 0 && reply.info().is_empty()
}
