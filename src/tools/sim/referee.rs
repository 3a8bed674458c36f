//! Checks every frame's timing against the rules of bus access.
//!
//! It counts bits by itself and shares no rule with the link machine, so that it can catch that
//! machine's mistakes.

use std::collections::BTreeMap;

use pnet_proto::link::Bits;
use pnet_proto::wire::NodeAddress;

use super::wire::Heard;

const SHORTEST_GAP: Bits = Bits::new(11);
const LATEST_RESPONSE: Bits = Bits::new(29);
const FIRST_STEP: u64 = 40;
const STEP: u64 = 10;
const TURN: u64 = 7;
const SILENT: u64 = 720;
const RECOVERY_SLOT: u64 = 40;
const SOURCE_BIT: u8 = 0x80;

/// A rule that a frame broke.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Foul {
    #[error("began while another frame was on the line")]
    Collision,
    #[error("left a gap of {} bits before its frame, but 11 are due", .0.whole())]
    ShortGap(Bits),
    #[error("responded after {} bits, but 11 to 29 are allowed", .0.whole())]
    ResponseTime(Bits),
    #[error("began out of turn, after {} idle bits", .0.whole())]
    OutOfTurn(Bits),
}

/// What the referee makes of one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ruling {
    /// For a response, the idle time since its request.
    pub delay: Option<Bits>,
    pub foul: Option<Foul>,
}

/// The frame before the one that is being judged.
#[derive(Clone, Copy, Debug)]
enum Previous {
    Nothing,
    /// Masters may disagree about the turn now: its sender does not know of the damage.
    Damaged,
    Good {
        master: u8,
        is_request: bool,
    },
}

/// Judges each frame by the rules of bus access. It shares no code with the link machine.
#[derive(Clone, Debug)]
pub struct Referee {
    masters: u8,
    spare_slots: BTreeMap<u8, u8>,
    previous: Previous,
    idle_since: Bits,
}

impl Referee {
    /// A referee for a bus with so many master addresses, silent since time 0.
    pub fn new(masters: u8) -> Self {
        Self {
            masters,
            spare_slots: BTreeMap::new(),
            previous: Previous::Nothing,
            idle_since: Bits::ZERO,
        }
    }

    /// Lets `master` start as late as in the turns of so many addresses after its own.
    pub fn grant_spare_slots(&mut self, master: NodeAddress, slots: u8) {
        self.spare_slots.insert(master.get(), slots);
    }

    /// Takes the frames in the order in which they end.
    pub fn judge(&mut self, frame: &Heard) -> Ruling {
        let bytes = frame.bytes.as_slice();
        let idle = frame.start - self.idle_since;
        let master = master_of(bytes).filter(|_| frame.intact);
        let is_request = bytes.first().is_some_and(|first| first & SOURCE_BIT == 0);
        let is_response = master.is_some() && !is_request && bytes.len() > 1;
        let invited = match self.previous {
            Previous::Nothing => false,
            Previous::Damaged => true,
            Previous::Good { master: asker, is_request } => is_request && master == Some(asker),
        };
        let delay = (is_response && invited).then_some(idle);
        let foul = if frame.start < self.idle_since {
            Some(Foul::Collision)
        } else if delay.is_some() {
            (!(SHORTEST_GAP..=LATEST_RESPONSE).contains(&idle)).then_some(Foul::ResponseTime(idle))
        } else if idle < SHORTEST_GAP {
            Some(Foul::ShortGap(idle))
        } else {
            let out_of_turn =
                is_response || master.is_some_and(|master| !self.has_turn(master, idle));
            out_of_turn.then_some(Foul::OutOfTurn(idle))
        };
        self.previous =
            master.map_or(Previous::Damaged, |master| Previous::Good { master, is_request });
        self.idle_since = self.idle_since.max(frame.end());
        Ruling { delay, foul }
    }

    /// Whether `master` may start after so many idle bits.
    fn has_turn(&self, master: u8, idle: Bits) -> bool {
        if !(1..=self.masters).contains(&master) {
            return false;
        }
        // Only the earliest moment is known: a master counts the silence from when it was connected.
        if idle >= Bits::new(SILENT + RECOVERY_SLOT * u64::from(master)) {
            return true;
        }
        let counter = match self.previous {
            Previous::Nothing => return false,
            Previous::Good { master, .. } if self.masters > 1 => master,
            _ => return idle >= Bits::new(FIRST_STEP),
        };
        let masters = i64::from(self.masters);
        let skipped = (i64::from(master) - i64::from(counter) - 1).rem_euclid(masters);
        let first = FIRST_STEP + STEP * skipped.unsigned_abs();
        let round = STEP * u64::from(self.masters);
        let width = TURN + STEP * u64::from(self.spare_slots.get(&master).copied().unwrap_or(0));
        let since_first = idle.whole().checked_sub(first);
        since_first.is_some_and(|since| idle <= Bits::new(first + since / round * round + width))
    }
}

/// The master in whose turn a good frame claims to be sent.
fn master_of(bytes: &[u8]) -> Option<u8> {
    let sum = bytes.iter().fold(0, |sum: u8, &byte| sum.wrapping_add(byte));
    let source = bytes.iter().find(|&byte| byte & SOURCE_BIT != 0)?;
    (sum == 0 || bytes.len() == 1).then_some(source & !SOURCE_BIT)
}
