//! Notices traffic that contradicts the settings.

use super::{Bits, Settings};
use crate::wire::NodeAddress;

/// A master that should not exist.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Clash {
    /// It has our own address.
    OwnAddress,
    /// It sits in one of our spare slots.
    SpareSlot(NodeAddress),
    /// Its address is above `masters`.
    AboveMasters(NodeAddress),
}

/// Decides when suspect frames prove a clash. One frame can be noise that happened to pass the
/// check. Three within a second are not.
#[derive(Clone, Debug, Default)]
pub(super) struct ClashWatch {
    /// When the last two suspect frames came, the older first.
    seen: [Option<Bits>; 2],
    /// The clash, and when it is over if no more such frames come.
    active: Option<(Clash, Bits)>,
}

impl ClashWatch {
    /// Takes note of a good request or sync from `master`. Returns the clash if that proves one.
    pub fn observe(
        &mut self,
        settings: &Settings,
        master: NodeAddress,
        now: Bits,
    ) -> Option<Clash> {
        let clash = if master == settings.address {
            Clash::OwnAddress
        } else if !settings.is_master(master) {
            Clash::AboveMasters(master)
        } else if settings.is_spare(master) {
            Clash::SpareSlot(master)
        } else {
            return None;
        };
        let second = Bits::new(settings.baud.into());
        let third_in_a_second = self.seen[0].is_some_and(|first| now - first <= second);
        self.seen = [self.seen[1], Some(now)];
        if !third_in_a_second && self.at(now).is_none() {
            return None;
        }
        self.active = Some((clash, now + second));
        Some(clash)
    }

    /// The clash that is in force at `now`. It lasts until a second after its last frame.
    pub fn at(&self, now: Bits) -> Option<Clash> {
        self.active.filter(|&(_, until)| now < until).map(|(clash, _)| clash)
    }

    /// When the last clash ends, or ended.
    pub fn until(&self) -> Bits {
        self.active.map_or(Bits::ZERO, |(_, until)| until)
    }
}
