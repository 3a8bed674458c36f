//! What a station needs to know about its bus.

use super::Bits;
use crate::wire::NodeAddress;

/// A station's place on the bus, and the limits of the hardware that it runs on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The station's own address.
    pub address: NodeAddress,
    /// The number of master addresses, as set in every master on the bus.
    pub masters: u8,
    /// Bits a second.
    pub baud: u32,
    /// Master addresses that are left unused on each side of the station's own. Those before it
    /// give time to notice another master; those after it widen its window.
    pub spare_slots: u8,
    /// Whether the line returns what the station sends.
    pub echo: bool,
    /// Whether the station must never send.
    pub listen_only: bool,
    /// Whether characters come with exact times. If not, the station asks to look at the line
    /// often while it matters.
    pub exact_times: bool,
    /// How long a character can stay unseen after its stop bit.
    pub lag: Bits,
    /// How much longer than the protocol says a sole master waits for a response, and for each
    /// character of it.
    pub patience: Bits,
    /// How long an answer waits for the token, or for its master to ask again.
    pub timeout: Bits,
    /// A bit for each node that the station stands in for.
    pub(crate) aliases: u128,
}

impl Settings {
    /// Settings for a station with exact timing, and a timeout of two seconds.
    pub const fn new(address: NodeAddress, masters: u8, baud: u32) -> Self {
        Self {
            address,
            masters,
            baud,
            spare_slots: 0,
            echo: false,
            listen_only: false,
            exact_times: true,
            lag: Bits::ZERO,
            patience: Bits::ZERO,
            timeout: Bits::new(2 * baud as u64),
            aliases: 0,
        }
    }

    /// Makes the station stand in for `node`: it responds to simple LOADs with "wait" until the
    /// host has the result.
    pub const fn add_alias(&mut self, node: NodeAddress) {
        self.aliases |= 1 << node.get();
    }

    pub(super) const fn is_alias(&self, node: NodeAddress) -> bool {
        self.aliases >> node.get() & 1 != 0
    }

    /// Whether the station is the only master, with nobody to disturb.
    pub const fn is_sole_master(&self) -> bool {
        self.masters <= 1
    }

    /// Whether `master` is one of the addresses that must stay unused. They wrap around.
    pub fn is_spare(&self, master: NodeAddress) -> bool {
        let distance = self.steps(self.address, master).min(self.steps(master, self.address));
        self.is_master(master) && (1..=self.spare_slots).contains(&distance)
    }

    /// Whether `node` is one of this bus's master addresses.
    pub(crate) fn is_master(&self, node: NodeAddress) -> bool {
        (1..=self.masters).contains(&node.get())
    }

    /// How many steps the access counter takes from one master to another.
    pub(super) fn steps(&self, from: NodeAddress, to: NodeAddress) -> u8 {
        (i16::from(to.get()) - i16::from(from.get())).rem_euclid(self.masters.max(1).into()) as u8
    }

    /// `patience` for a sole master, and none beside others, whose turns would not wait.
    pub(super) const fn granted_patience(&self) -> Bits {
        if self.is_sole_master() { self.patience } else { Bits::ZERO }
    }
}
