//! Judges promise 4: which of the referee's fouls a frame's sender could not have avoided.

use std::ops::Range;

use pnet_proto::link::Bits;
use pnet_proto::wire::NodeAddress;

use super::checker::Excuse;
use crate::tools::sim::referee::{Foul, Referee};
use crate::tools::sim::wire::Heard;

/// A station may take so long to see that a frame has begun.
const UNSEEN: Bits = Bits::characters(2);
/// No turn begins sooner after a frame.
const FIRST_TURN: Bits = Bits::new(40);
/// After so much silence the masters start afresh, each in a slot of its own.
const SILENT: Bits = Bits::new(720);
/// A master that has missed its slot has another, a round of 32 slots later. It counts to that from
/// the moment at which it saw the silence begin, which may be later than others did.
const SECOND_SLOTS: Bits = Bits::new(720 + 32 * 40);

/// What has happened to a frame on the wire.
#[derive(Clone, Copy, Debug)]
pub struct Harm {
    /// It is damaged, and yet some may take it for a sync or a good telegram.
    pub is_misleading: bool,
    pub is_cut: bool,
}

/// A frame that nobody could foresee.
#[derive(Debug)]
struct Intrusion {
    time: Range<Bits>,
    excuse: Excuse,
}

/// The referee of one bus, and what its masters cannot know.
#[derive(Debug)]
pub struct FoulWatch {
    referee: Referee,
    /// The last frame left the masters in disagreement about the turn.
    is_turn_disputed: bool,
    /// The last two frames overlapped. Whoever sent one was deaf to the end of the other.
    has_collided: bool,
    /// A frame that begins after this ends a silence of which the masters have different counts.
    disputed_from: Bits,
    /// The last master that was connected during this silence.
    newcomer: Option<NodeAddress>,
    intrusions: Vec<Intrusion>,
}

impl FoulWatch {
    pub fn new(masters: u8) -> Self {
        Self {
            referee: Referee::new(masters),
            is_turn_disputed: false,
            has_collided: false,
            // Each master counts the first silence from when it was connected.
            disputed_from: Bits::ZERO,
            newcomer: None,
            intrusions: Vec::new(),
        }
    }

    pub fn grant_spare_slots(&mut self, master: NodeAddress, slots: u8) {
        self.referee.grant_spare_slots(master, slots);
    }

    /// A master is connected. It waits for those who saw the silence begin, but cannot know of
    /// another that did not.
    pub fn note_connection(&mut self, master: NodeAddress, now: Bits) {
        if self.newcomer.replace(master).is_some_and(|other| other != master) {
            self.disputed_from = self.disputed_from.min(now);
        }
    }

    /// A node responds far too late, over this time.
    pub fn note_late_response(&mut self, time: Range<Bits>) {
        self.intrusions.push(Intrusion { time, excuse: Excuse::LateNode });
    }

    /// The rule that a frame broke, with its excuse if it has one.
    pub fn judge(&mut self, frame: &Heard, harm: Harm) -> Option<(Foul, Option<Excuse>)> {
        let foul = self.referee.judge(frame).foul;
        let ruling = foul.map(|foul| (foul, self.excuse_for(foul, frame)));
        self.intrusions.retain(|intrusion| frame.start < intrusion.time.end);
        let time = frame.start..frame.end();
        if self.is_turn_disputed {
            self.intrusions.push(Intrusion { time, excuse: Excuse::DisputedTurn });
        } else if frame.start >= self.disputed_from {
            self.intrusions.push(Intrusion { time, excuse: Excuse::DisputedSilence });
        }
        self.disputed_from = frame.end() + if harm.is_cut { SILENT } else { SECOND_SLOTS };
        self.newcomer = None;
        self.has_collided = foul == Some(Foul::Collision);
        self.is_turn_disputed = harm.is_misleading || self.has_collided;
        ruling
    }

    fn excuse_for(&self, foul: Foul, frame: &Heard) -> Option<Excuse> {
        let could_not_see = |intrusion: &&Intrusion| {
            intrusion.time.start < frame.end() && frame.start < intrusion.time.start + UNSEEN
        };
        if let Some(intrusion) = self.intrusions.iter().find(could_not_see) {
            return Some(intrusion.excuse);
        }
        let was_deaf = matches!(foul, Foul::OutOfTurn(idle) if idle < FIRST_TURN);
        (was_deaf && self.has_collided).then_some(Excuse::DisputedTurn)
    }
}
