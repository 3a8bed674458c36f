//! From a plan to what a gateway's configuration would say.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use pnet_proto::link::{Bits, Settings};
use pnet_proto::wire::{NodeAddress, ValueType};

use crate::router::{
    Access, Grant, Limits, Listener, Medium, NodePath, Permission, PortRules, ReadKey,
    RoutingTable, Wiring,
};
use crate::tests::plants::address::{
    DEVICE, PLC_PORT, Party, STREAM_PORT, UDP_PORT, alias_address, gateway_address, node_address,
    port_number,
};
use crate::tests::plants::payload::{BUFFER, LOAD, Payload};
use crate::tests::plants::plan::{GatewayPlan, Plan, SPARE_SLOTS, StationPlan, VariablePlan};
use crate::tests::plants::{BAUD, SECOND};
use crate::tools::sim::station::Timing;
use crate::tools::sim::uart::Uart;
use crate::variables::{Catalog, Place, Variable};

const UART_LAG: u64 = 3;

fn duration(bits: u64) -> Duration {
    Bits::new(bits).to_duration(BAUD)
}

/// The settings of a gateway's link machine, and how well its driver knows the line.
pub fn link_settings(
    plan: &Plan,
    gateway: usize,
    station: &StationPlan,
    random: &mut Rng,
) -> (Settings, Timing) {
    let masters = plan.buses[station.bus].masters;
    let mut settings = Settings::new(node_address(station.address), masters, BAUD);
    settings.timeout = Bits::new(plan.gateways[gateway].timeout);
    settings.patience = Bits::new(SECOND / 20);
    settings.add_alias(node_address(alias_address(gateway)));
    if !station.uart {
        return (settings, Timing::Exact);
    }
    settings.exact_times = false;
    settings.lag = Bits::new(UART_LAG);
    settings.spare_slots = SPARE_SLOTS;
    settings.echo = random.u8(..4) == 0;
    (settings, Timing::Uart(Uart::new(UART_LAG, random.u64(..)).with_stalls(5000, 300)))
}

/// The two addresses at which a gateway is asked.
fn addresses(gateway: usize) -> [NodeAddress; 2] {
    [gateway_address(gateway), alias_address(gateway)].map(node_address)
}

/// Every peer of a gateway's UDP port, and who has that address.
pub fn udp_peers(plan: &Plan, gateway: usize) -> Vec<(NodeAddress, Party)> {
    let mut peers = vec![(node_address(DEVICE), Party::Device(gateway))];
    for &peer in &plan.gateways[gateway].udp_peers {
        peers.extend(addresses(peer).map(|address| (address, Party::Gateway(peer))));
    }
    peers
}

/// A gateway's table. Whose requests are urgent is drawn anew each time.
pub fn routing_table(plan: &Plan, index: usize, random: &mut Rng) -> RoutingTable {
    let gateway = &plan.gateways[index];
    let mut table = RoutingTable { limits: limits(gateway), ..RoutingTable::default() };
    let access = access(plan, random);
    let alias = (node_address(alias_address(index)), NodePath::new(&gateway.alias));
    for (port, address, medium) in media(plan, index) {
        let mut rules = PortRules::new(node_address(address), medium, Wiring::default());
        rules.access = access.clone();
        rules.aliases = BTreeMap::from([alias]);
        table.ports.insert(port_number(port), rules);
    }
    table.services.insert(Listener::Api, access.clone());
    table.services.insert(Listener::ModbusServer, access);
    for variable in &gateway.variables {
        let node = NodePath::new(&variable.path);
        let load = Payload::Load { number: variable.variable.number }.to_body(LOAD);
        if let Some(max_age) = gateway.max_age {
            table.shared.insert(ReadKey::of(node, &load).unwrap(), duration(max_age));
        }
        if random.u8(..4) == 0 {
            let number = u16::from_be_bytes([load.info()[0], load.info()[1]]);
            table.urgent.insert((node, number.into()));
        }
    }
    table
}

fn limits(gateway: &GatewayPlan) -> Limits {
    let default = Limits::default();
    let (client_queue, port_queue) =
        gateway.queues.unwrap_or((default.client_queue, default.port_queue));
    let timeout = duration(gateway.timeout);
    Limits { timeout, client_queue, port_queue, load_retries: gateway.load_retries }
}

/// Each port of a gateway, with its address there.
fn media(plan: &Plan, index: usize) -> Vec<(u8, u8, Medium)> {
    let gateway = &plan.gateways[index];
    let own = gateway_address(index);
    let udp_peers = udp_peers(plan, index).into_iter().map(|(address, _)| address).collect();
    let stream_peers = gateway.stream_peers.iter().copied().flat_map(addresses).collect();
    let mut media = vec![
        (UDP_PORT, own, Medium::Datagram { peers: udp_peers }),
        (STREAM_PORT, own, Medium::Stream { peers: stream_peers }),
        (PLC_PORT, own, Medium::Registers { hold_off: duration(gateway.plc_hold_off()) }),
    ];
    for station in &gateway.stations {
        let masters = plan.buses[station.bus].masters;
        media.push((station.port, station.address, Medium::Bus { masters }));
    }
    media
}

/// Everybody may write, and a few go first.
fn access(plan: &Plan, random: &mut Rng) -> Access {
    let mut access = Access::default();
    access
        .writers
        .push(Grant { to: "10.0.0.0/8".parse().unwrap(), permission: Permission::default() });
    access.writing_nodes.extend((1..=125).map(|node| (node_address(node), Permission::default())));
    if plan.has_priorities {
        let hosts = (0..plan.requesters.len()).map(Party::Host);
        let parties = hosts.chain((0..plan.gateways.len()).map(Party::Gateway));
        let urgent = parties.filter(|_| random.u8(..4) == 0);
        access.urgent_hosts = urgent.map(|party| party.endpoint().ip().into()).collect();
        access.urgent_nodes = (1..=50).filter(|_| random.u8(..4) == 0).map(node_address).collect();
    }
    access
}

fn variable(name: &str, plan: &VariablePlan, number: u8) -> Variable {
    let place =
        Place { length: Some(5), ..Place::new(0x100 | u32::from(number), ValueType::Bytes) };
    Variable {
        poll: plan.poll_interval.map(duration),
        ..Variable::new(name, NodePath::new(&plan.path), place)
    }
}

/// A gateway's variables in their order, and then a buffer, which must not be polled whatever its
/// `poll`. Their names are drawn anew each time, so that a name comes to mean another variable.
pub fn catalog(gateway: &GatewayPlan, random: &mut Rng) -> Catalog {
    let mut names: Vec<_> = (0..gateway.variables.len()).map(|index| format!("v{index}")).collect();
    if random.bool() {
        random.shuffle(&mut names);
    }
    let mut catalog = Catalog::default();
    for (plan, name) in gateway.variables.iter().zip(&names) {
        catalog.add_variable(variable(name, plan, plan.variable.number)).unwrap();
    }
    if let Some(plan) = gateway.variables.first() {
        let buffer = Variable { read_has_effect: true, ..variable("buffer", plan, BUFFER) };
        catalog.add_variable(buffer).unwrap();
    }
    catalog
}
