//! Judges polled and shared readings: each belongs to its variable, and is young enough.

use pnet_proto::link::Bits;
use pnet_proto::wire::{Body, Status};

use super::{Checker, Violation, is_bare_error};
use crate::tests::plants::address::{MAX_GATEWAYS, Variable};
use crate::tests::plants::payload::{LOAD, Payload};

/// A UART knows to about a character when a request came.
const DOUBT_ABOUT_ARRIVAL: u64 = 11;

/// One time that a node was read.
#[derive(Debug)]
pub(super) struct Reading {
    variable: Variable,
    /// When it last reached each gateway. Its age counts from then, since no gateway knows more.
    reached: [Bits; MAX_GATEWAYS],
}

impl Checker {
    /// A node is read. Gives its reply.
    pub fn take_reading(&mut self, variable: Variable) -> Body {
        let serial = self.readings.len();
        self.readings.push(Reading { variable, reached: [Bits::NEVER; MAX_GATEWAYS] });
        Payload::Reading { number: variable.number, serial }.to_body(LOAD)
    }

    /// A response or an answer arrives at a gateway.
    pub fn reply_reached(&mut self, gateway: usize, reply: &Body) {
        if let Some(serial) = self.serial_in(reply) {
            self.readings[serial].reached[gateway] = self.now;
        }
    }

    /// A gateway's poll, which it made at `began`, has ended.
    pub fn polled(&mut self, gateway: usize, variable: Variable, began: Bits, result: &Body) {
        if self.is_reading_of(variable, result) {
            self.good_polls += 1;
            self.check_age(gateway, began, result);
        } else if !is_bare_error(result) {
            self.suspect(result, format_args!("gateway {gateway}'s poll of {variable:?}"));
        }
    }

    /// A gateway's table has `data` as the good value of a variable, which may be so old.
    pub fn shown_as_good(&mut self, gateway: usize, variable: Variable, data: &[u8], limit: u64) {
        let reply = Body::new(Status(LOAD), data).unwrap();
        let Some(serial) = self.serial_in(&reply).filter(|_| self.is_reading_of(variable, &reply))
        else {
            return self
                .suspect(&reply, format_args!("gateway {gateway}'s table, for {variable:?},"));
        };
        let age = (self.now - self.readings[serial].reached[gateway]).whole();
        if age > limit + DOUBT_ABOUT_ARRIVAL {
            let what = format_args!("gateway {gateway} has {reply:?} at an age of {age} bits");
            self.report(Violation::OldReadingIsGood, what);
        }
    }

    pub(super) fn is_reading_of(&self, variable: Variable, reply: &Body) -> bool {
        self.serial_in(reply).is_some_and(|serial| self.readings[serial].variable == variable)
    }

    /// A gateway gives `reply` for a request that came at `asked`.
    pub(super) fn check_age(&mut self, gateway: usize, asked: Bits, reply: &Body) {
        let Some(serial) = self.serial_in(reply) else { return };
        let age = (asked - self.readings[serial].reached[gateway]).whole();
        self.shared_readings += u64::from(age > 0);
        if age > self.max_ages[gateway] + DOUBT_ABOUT_ARRIVAL {
            let what = format_args!("gateway {gateway} gave {reply:?} at an age of {age} bits");
            self.report(Violation::StaleReading, what);
        }
    }

    fn serial_in(&self, body: &Body) -> Option<usize> {
        match Payload::of(body)? {
            Payload::Reading { serial, .. } if serial < self.readings.len() => Some(serial),
            _ => None,
        }
    }
}
