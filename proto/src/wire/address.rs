//! The numbers that name nodes, ports and variables.

use core::fmt;

/// A node's address on one net: 7 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeAddress(u8);

impl NodeAddress {
    /// Reaches every node, and nobody responds.
    pub const BROADCAST: Self = Self(126);
    /// The highest address that a master on a bus can have.
    pub const LAST_MASTER: Self = Self(32);

    /// An address that a node can have: 1 to 125.
    pub const fn new(address: u8) -> Option<Self> {
        if matches!(address, 1..=125) { Some(Self(address)) } else { None }
    }

    /// The address in a route byte, whatever its source bit. It may be a reserved one.
    pub const fn from_route_byte(byte: u8) -> Self {
        Self(byte & 0x7F)
    }

    /// The address as a number.
    pub const fn get(self) -> u8 {
        self.0
    }
}

impl fmt::Display for NodeAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The number by which routes know one of a gateway's ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PortNumber(u8);

impl PortNumber {
    /// A port number: 1 to 125.
    pub const fn new(number: u8) -> Option<Self> {
        if matches!(number, 1..=125) { Some(Self(number)) } else { None }
    }

    /// The port as a number.
    pub const fn get(self) -> u8 {
        self.0
    }
}

impl fmt::Display for PortNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Names a variable inside a node: channel × 16 + register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SoftwireNumber(u32);

impl SoftwireNumber {
    const SINGLE_BIT: u32 = 1 << 31;

    /// A softwire number. The top bit selects a single bit of the variable.
    pub const fn new(number: u32) -> Self {
        Self(number)
    }

    /// The number as it is sent.
    pub const fn get(self) -> u32 {
        self.0
    }

    /// The channel that holds the variable.
    pub const fn channel(self) -> u32 {
        (self.0 & !Self::SINGLE_BIT) >> 4
    }

    /// The register within the channel.
    pub const fn register(self) -> u8 {
        (self.0 & 0xF) as u8
    }

    /// Whether a single bit is meant.
    pub const fn selects_bit(self) -> bool {
        self.0 & Self::SINGLE_BIT != 0
    }
}

impl fmt::Display for SoftwireNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0x{:02X}", self.0)
    }
}
