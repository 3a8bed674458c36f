//! The virtual token: whose turn it is follows from the last frame and the idle time since.

use super::time::Window;
use super::{Bits, Settings, Span};
use crate::wire::NodeAddress;

/// The idle time after a frame at which the next master's turn begins.
const FIRST_STEP: Bits = Bits::new(40);
/// The idle time after which a turn passes on again.
const STEP: Bits = Bits::new(10);
/// How late in its turn a master may start.
const TURN: Bits = Bits::new(7);
/// How early in its turn a master may start. Other masters' clocks may be a little behind ours.
const GUARD: Bits = Bits::new(2);
/// From here on, a master with nothing to say sends a sync.
pub(super) const SYNC_DUE: Bits = Bits::new(360);
/// After this much silence no master is in step any more.
pub(super) const SILENT: Bits = Bits::new(720);
/// On a silent bus, each address has a slot this long.
const RECOVERY_SLOT: Bits = Bits::new(40);
/// The part of that slot which leaves the next master time to see a character.
const RECOVERY_TURN: Bits = Bits::new(20);
/// The slots of all 32 master addresses.
const RECOVERY_ROUND: Bits = Bits::new(32 * 40);

/// What a station knows of whose turn it is: who had the last one, and since when the line is idle.
#[derive(Clone, Debug)]
pub(super) struct Token {
    /// The master in whose turn the last frame was sent. `None` while out of sync.
    counter: Option<NodeAddress>,
    idle_since: Span,
    /// The station was connected during this silence, so others may have counted it for longer.
    is_newcomer: bool,
}

impl Token {
    /// A token that is out of sync, on a line that counts as idle from `now`.
    pub const fn new(now: Bits) -> Self {
        Self { counter: None, idle_since: Span::at(now), is_newcomer: true }
    }

    pub const fn in_sync(&self) -> bool {
        self.counter.is_some()
    }

    pub const fn idle_since(&self) -> Span {
        self.idle_since
    }

    /// A frame ended in the turn of `master`, or of someone unknown.
    pub fn frame_ended(&mut self, master: Option<NodeAddress>, ended: Span) {
        self.counter = master;
        self.was_busy_until(ended);
    }

    /// Moves the start of the idle time on to `ended`, but never back. The counter stays.
    pub fn was_busy_until(&mut self, ended: Span) {
        self.idle_since = self.idle_since.or_later(ended);
        self.is_newcomer = false;
    }

    /// Our first turn that is not over at `now`. With `has_work` false, the first that needs a sync.
    pub fn next_turn(&self, settings: &Settings, now: Bits, has_work: bool) -> Window {
        let idle = self.idle_since;
        let recovery = SILENT + RECOVERY_SLOT * settings.address.get().into();
        if settings.is_sole_master() {
            let wait = match self.counter {
                None => recovery,
                Some(_) if has_work => FIRST_STEP,
                Some(_) => SYNC_DUE,
            };
            return Window { opens: idle.latest + wait, closes: Bits::NEVER };
        }

        let elapsed = now - idle.earliest;
        if let Some(counter) = self.counter {
            let round = STEP * settings.masters.into();
            let width = TURN + STEP * settings.spare_slots.min(settings.masters - 1).into();
            let further_steps = match settings.steps(counter, settings.address) {
                0 => settings.masters - 1,
                steps => steps - 1,
            };
            let first = FIRST_STEP + STEP * further_steps.into();
            let not_before = (elapsed - width).max(if has_work { Bits::ZERO } else { SYNC_DUE });
            let start = first + round * (not_before - first).periods(round);
            if start < SILENT {
                return idle.window(start + GUARD, start + width);
            }
        }

        // A newcomer's slot could fall on any other master's, so it lets all of theirs go by.
        let passed_slots = if self.is_newcomer { settings.masters } else { 0 };
        let recovery = recovery + RECOVERY_SLOT * passed_slots.into();
        let mut window = idle.window(recovery, recovery + RECOVERY_TURN);
        if window.closes < now {
            // Everyone else has let a slot go by too, so the exact start of the silence no longer
            // matters. Insisting on it would keep a station that was held up silent for ever.
            let first = idle.latest + recovery + RECOVERY_ROUND;
            let rounds = (now - RECOVERY_TURN - first).periods(RECOVERY_ROUND);
            window = Span::at(first + RECOVERY_ROUND * rounds).window(Bits::ZERO, RECOVERY_TURN);
        }
        window
    }
}
