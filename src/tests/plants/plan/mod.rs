//! A plant's layout, its traffic and its luck.

mod guards;
mod layout;
mod traffic;

use std::collections::BTreeSet;

use super::SECOND;
use super::address::Variable;
use super::fault::{Breach, Fault};
use super::twins::{Pointing, Twins};

pub const SPARE_SLOTS: u8 = 2;
/// The least time that anything takes on the network.
pub const LATENCY: u64 = 10;

/// All that is decided before a plant runs.
#[derive(Clone, Debug)]
pub struct Plan {
    pub seed: u64,
    pub duration: u64,
    pub timeout: u64,
    pub buses: Vec<BusPlan>,
    pub gateways: Vec<GatewayPlan>,
    pub requesters: Vec<RequesterPlan>,
    /// Whether some requesters' requests are urgent.
    pub has_priorities: bool,
    /// Whether each gateway takes the others for controllers.
    pub trusts_gateways: bool,
    /// By [`Fault`].
    pub odds: [Option<u32>; Fault::ODDS.len()],
    pub breach: Option<Breach>,
}

/// A bus, and the gateways on it.
#[derive(Clone, Debug, Default)]
pub struct BusPlan {
    pub masters: u8,
    /// With the address of each.
    pub gateways: Vec<(usize, u8)>,
    /// How long its modules go on saying "wait".
    pub module_time: u64,
}

/// A gateway. Beside its buses each has a UDP port with a device, a stream port and a PLC.
#[derive(Clone, Debug, Default)]
pub struct GatewayPlan {
    pub timeout: u64,
    /// For one client, and for one port. `None` is the default.
    pub queues: Option<(usize, usize)>,
    pub load_retries: u8,
    pub stations: Vec<StationPlan>,
    pub udp_peers: Vec<usize>,
    pub stream_peers: Vec<usize>,
    /// Its PLC is on a line like Modbus RTU, where a reply does not name its request.
    pub has_plc_on_line: bool,
    /// The least that its device and its PLC take for a request.
    pub device_time: u64,
    /// Where its alias leads.
    pub alias: Vec<u8>,
    pub variables: Vec<VariablePlan>,
    /// For how long a reading of any of its variables may be shared, if at all.
    pub max_age: Option<u64>,
    /// The ways to the nodes whose marks it has.
    pub guarded: BTreeSet<Vec<u8>>,
    pub twins: Option<Twins>,
    pub twin_poll_interval: u64,
}

/// A gateway's place on a bus.
#[derive(Clone, Copy, Debug)]
pub struct StationPlan {
    pub port: u8,
    pub bus: usize,
    pub address: u8,
    pub uart: bool,
}

/// A variable in a gateway's configuration.
#[derive(Clone, Debug)]
pub struct VariablePlan {
    pub variable: Variable,
    /// The way to its node, starting with a port.
    pub path: Vec<u8>,
    pub poll_interval: Option<u64>,
}

/// Someone who makes requests.
#[derive(Clone, Debug)]
pub struct RequesterPlan {
    pub place: Place,
    pub targets: Vec<Target>,
    /// The mean time between its requests.
    pub interval: u64,
    /// How many requests it may have open to one target.
    pub tasks: u8,
    /// It is a host that uses a task number again after 1.25 timeouts without an answer.
    pub keeps_tasks: bool,
    pub is_controller: bool,
}

/// Where a requester's requests go.
#[derive(Clone, Debug)]
pub struct Target {
    pub destinations: Vec<u8>,
    /// Most requests are plain LOADs of this.
    pub variable: Option<Variable>,
    pub aim: Aim,
}

/// What a target is there to try.
#[derive(Clone, Copy, Debug)]
pub enum Aim {
    Routing,
    /// It gets settings. The way leads through so many gateways, and may be an `own_swno`.
    Guarded {
        gateways: usize,
        is_proxied: bool,
    },
    /// `which` is a name for a service, and a slot for others. Its path completes the destinations.
    Twin {
        gateway: usize,
        which: usize,
    },
}

/// Where a requester is, and so how it asks.
#[derive(Clone, Copy, Debug)]
pub enum Place {
    /// By UDP.
    Host {
        gateway: usize,
    },
    /// Through a service of the gateway, which submits and cancels.
    Caller {
        gateway: usize,
    },
    /// Through the API, which gives each write an id and a time, and never cancels.
    Api {
        gateway: usize,
    },
    Master {
        bus: usize,
        address: u8,
    },
}

impl Place {
    pub fn asks_by_name(self) -> bool {
        matches!(self, Self::Caller { .. } | Self::Api { .. })
    }
}

impl Plan {
    /// A plant with nothing in it yet, and no faults.
    pub fn empty(seed: u64) -> Self {
        Self {
            seed,
            duration: 15 * SECOND,
            timeout: 2 * SECOND,
            buses: Vec::new(),
            gateways: Vec::new(),
            requesters: Vec::new(),
            has_priorities: false,
            trusts_gateways: false,
            odds: [None; Fault::ODDS.len()],
            breach: None,
        }
    }

    /// The most that the network adds to [`LATENCY`], one way. There and back it may take a quarter
    /// of the timeout, or 3/16 where gateways stand still.
    pub fn longest_delay(&self) -> u64 {
        if self.breach == Some(Breach::SlowNetwork) {
            return 2 * self.timeout;
        }
        let pauses = Fault::PauseInSleep as usize..=Fault::PauseWhileSending as usize;
        let has_pauses = self.odds[pauses].iter().any(Option::is_some);
        let round_trip = if has_pauses { self.timeout * 3 / 16 } else { self.timeout / 4 };
        round_trip / 2 - 2 * LATENCY
    }

    /// A gateway's variables, with one for each name of its twins.
    pub fn variables(&self, gateway: usize, pointing: Pointing) -> Vec<VariablePlan> {
        let plan = &self.gateways[gateway];
        let mut variables = plan.variables.clone();
        if let Some(twins) = plan.twins {
            variables.extend([0, 1].map(|name| pointing.slot_of_name(name)).map(|slot| {
                VariablePlan {
                    variable: Variable {
                        site: twins.site(gateway, pointing.twin_in(slot)),
                        number: 0,
                    },
                    path: twins.path(slot),
                    poll_interval: Some(plan.twin_poll_interval),
                }
            }));
        }
        variables
    }

    /// Puts the newest gateway on a bus.
    pub fn add_station(&mut self, port: u8, bus: usize, uart: bool) {
        let gateway = self.gateways.len() - 1;
        let plan = &mut self.buses[bus];
        let spare = if uart { SPARE_SLOTS } else { 0 };
        let address = plan.masters + spare + 1;
        plan.masters = address + spare;
        plan.gateways.push((gateway, address));
        self.gateways[gateway].stations.push(StationPlan { port, bus, address, uart });
    }
}

impl GatewayPlan {
    pub fn has_uart_at(&self, port: u8) -> bool {
        self.stations.iter().any(|station| station.port == port && station.uart)
    }

    /// How long its PLC's line stays unused after a request that got no reply.
    pub fn plc_hold_off(&self) -> u64 {
        if self.has_plc_on_line { self.timeout / 4 } else { 0 }
    }
}

impl Target {
    /// A node of which no variable is read.
    pub fn at(destinations: Vec<u8>) -> Self {
        Self { destinations, variable: None, aim: Aim::Routing }
    }
}
