//! Judges where writes land: in the device that was meant, and within the marks.
//!
//! It knows nothing of how a gateway decides. It carries each write out on samples of the guarded
//! register, and looks at what has become of them.

use pnet_proto::wire::Body;

use super::{Checker, Violation};
use crate::tests::plants::address::NodeSite;
use crate::tests::plants::setting::{
    ABSOLUTE, AND, CALIBRATION, FLAGS, GUARDED, GUARDED_SIZE, HAS_OFFSET, LOCKED_BIT, OR, SETPOINT,
    SETPOINT_LIMITS, STORE, WIDE_NUMBER,
};

const WRITE_PROTECTION: u8 = 0x40;

type Register = [u8; GUARDED_SIZE];

/// A STORE, AND or OR by softwire number, as a node reads it.
struct Write<'a> {
    service: u8,
    number: u16,
    offset: usize,
    data: &'a [u8],
}

impl<'a> Write<'a> {
    /// `None` for any other write. Those can change anything in their node.
    fn of(request: &'a Body) -> Option<Self> {
        let &[control, length, ref info @ ..] = request.as_bytes() else { return None };
        if control & ABSOLUTE != 0 || ![STORE, AND, OR].contains(&control) {
            return None;
        }
        let info = if length & WIDE_NUMBER == 0 { info } else { &info[2..] };
        let word = |at: usize| u16::from_be_bytes([info[at], info[at + 1]]);
        let (offset, data) = match length & HAS_OFFSET {
            0 => (0, &info[2..]),
            _ => (word(2).into(), &info[4..]),
        };
        Some(Self { service: control, number: word(0), offset, data })
    }

    fn carry_out(&self, mut register: Register, is_in_plc: bool) -> Register {
        let words_further = self.number as isize - GUARDED as isize;
        if words_further != 0 && !is_in_plc {
            return register;
        }
        for (at, byte) in (2 * words_further + self.offset as isize..).zip(self.data) {
            let Some(old) = usize::try_from(at).ok().and_then(|at| register.get_mut(at)) else {
                continue;
            };
            *old = match self.service {
                AND => *old & byte,
                OR => *old | byte,
                _ => *byte,
            };
        }
        register
    }

    /// Whether there is a register within its marks that it takes out of them.
    fn breaks_marks(&self, is_in_plc: bool) -> bool {
        let setpoint =
            |register: Register| u16::from_be_bytes([register[SETPOINT], register[SETPOINT + 1]]);
        let locked = |register: Register| {
            [register[FLAGS] & 1 << LOCKED_BIT, register[CALIBRATION], register[CALIBRATION + 1]]
        };
        SETPOINT_LIMITS.zip([0x00, 0xFF].into_iter().cycle()).any(|(value, filling)| {
            let mut before = [filling; GUARDED_SIZE];
            before[SETPOINT..][..2].copy_from_slice(&value.to_be_bytes());
            let after = self.carry_out(before, is_in_plc);
            !SETPOINT_LIMITS.contains(&setpoint(after)) || locked(after) != locked(before)
        })
    }
}

/// Whether anybody can see that a write keeps the marks, so that no gateway may refuse it for them.
pub(super) fn is_plainly_harmless(request: &Body) -> bool {
    Write::of(request).is_some_and(|write| {
        let is_whole_store = write.service == STORE && write.offset == SETPOINT;
        let is_clear = is_whole_store || write.offset >= SETPOINT + 2;
        let is_usual = write.number == GUARDED && !request.has_wide_number();
        is_usual && is_clear && !write.breaks_marks(false)
    })
}

impl Checker {
    /// A request takes effect in a node. A broadcast does so in several.
    pub fn lands(&mut self, site: NodeSite, request: &Body) {
        let Some(tag) = self.tag_in(request) else { return };
        let question = self.records[tag].question;
        let what = format_args!("request {tag:06X} landed in {site:?} as {request:?}");
        if question.meant.is_some_and(|meant| meant != site) {
            self.report(Violation::WrongDevice, what);
        }
        let Some(attempt) = question.attempt.filter(|_| site.may_be_guarded()) else { return };
        if Write::of(request).is_none_or(|write| write.breaks_marks(site.is_plc())) {
            self.records[tag].has_broken_marks = true;
            if !attempt.is_by_controller {
                self.report(Violation::BrokenMark, what);
            }
        }
    }

    /// A requester has been told `status`.
    pub(super) fn check_protection(&mut self, tag: usize, status: u8) {
        let record = &self.records[tag];
        if status == WRITE_PROTECTION && record.must_pass_marks && !record.is_crossed {
            self.report(Violation::NeedlessRefusal, format_args!("request {tag:06X}"));
        }
    }
}
