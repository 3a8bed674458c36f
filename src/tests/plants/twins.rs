//! Twins: two like devices of one gateway, which its reloads keep swapping.
//!
//! There are two *slots*, each with a route of its own, and two names. A reload can swap the devices
//! in the slots, the routes of the names, or both. Only twin 0 is guarded.

use super::address::{NODES, NodeSite, UDP_PORT};

/// The slots of twins that are UDP peers.
pub const TWIN_PEERS: [u8; 2] = [101, 102];
/// The slots of twins that are PLCs.
pub const TWIN_PORTS: [u8; 2] = [6, 7];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Twins {
    /// Their port stays open when they are swapped.
    Peers,
    /// Their ports are opened anew.
    Plcs,
}

impl Twins {
    pub fn path(self, slot: usize) -> Vec<u8> {
        match self {
            Self::Peers => vec![UDP_PORT, TWIN_PEERS[slot]],
            Self::Plcs => vec![TWIN_PORTS[slot], *NODES.start()],
        }
    }

    pub fn site(self, gateway: usize, twin: usize) -> NodeSite {
        match self {
            Self::Peers => NodeSite::TwinPeer { gateway, twin },
            Self::Plcs => NodeSite::TwinPlc { gateway, twin },
        }
    }
}

/// What one configuration says of the twins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pointing {
    pub are_devices_swapped: bool,
    pub are_routes_swapped: bool,
}

impl Pointing {
    pub fn twin_in(self, slot: usize) -> usize {
        slot ^ usize::from(self.are_devices_swapped)
    }

    pub fn slot_of_guarded_twin(self) -> usize {
        self.are_devices_swapped.into()
    }

    pub fn slot_of_name(self, name: usize) -> usize {
        name ^ usize::from(self.are_routes_swapped)
    }
}
