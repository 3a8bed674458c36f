//! From a plan to what a gateway's configuration would say.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use pnet_proto::link::{Bits, Settings};
use pnet_proto::wire::NodeAddress;

use super::marks;
use crate::base::value::DataType;
use crate::router::{
    Access, Limits, Listener, Medium, NodePath, PortRules, ReadKey, RoutingTable, Wiring,
};
use crate::tests::plants::address::{
    DEVICE, PLC_PORT, Party, STREAM_PORT, UDP_PORT, alias_address, gateway_address, node_address,
    port_number,
};
use crate::tests::plants::payload::{BUFFER, LOAD, Payload};
use crate::tests::plants::plan::{GatewayPlan, Plan, SPARE_SLOTS, StationPlan, VariablePlan};
use crate::tests::plants::twins::{Pointing, TWIN_PEERS, TWIN_PORTS, Twins};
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
pub fn udp_peers(plan: &Plan, gateway: usize, pointing: Pointing) -> Vec<(NodeAddress, Party)> {
    let mut peers = vec![(node_address(DEVICE), Party::Device(gateway))];
    if plan.gateways[gateway].twins == Some(Twins::Peers) {
        for (slot, address) in TWIN_PEERS.into_iter().enumerate() {
            peers.push((
                node_address(address),
                Party::Twin { gateway, twin: pointing.twin_in(slot) },
            ));
        }
    }
    for &peer in &plan.gateways[gateway].udp_peers {
        peers.extend(addresses(peer).map(|address| (address, Party::Gateway(peer))));
    }
    peers
}

/// Which device each address on a port stands for.
pub fn wiring(port: u8, pointing: Pointing) -> Wiring {
    if let Some(slot) = TWIN_PORTS.iter().position(|&twin_port| twin_port == port) {
        return Wiring::new(("twin", pointing.twin_in(slot)));
    }
    let slots = TWIN_PEERS.into_iter().enumerate().filter(|_| port == UDP_PORT);
    let twins =
        slots.map(|(slot, address)| (node_address(address), (address, pointing.twin_in(slot))));
    Wiring::new(port).with_nodes(twins)
}

/// A gateway's table, without the port that is `absent`. Whose requests are urgent is drawn anew each time.
pub fn routing_table(
    plan: &Plan,
    index: usize,
    pointing: Pointing,
    absent: Option<u8>,
    random: &mut Rng,
) -> RoutingTable {
    let gateway = &plan.gateways[index];
    let mut table = RoutingTable { limits: limits(gateway), ..RoutingTable::default() };
    let priorities = priorities(plan, random);
    let access = |port| {
        let mut access = priorities.clone();
        marks::permit_writes(&mut access, plan, gateway, port);
        access
    };
    let alias = (node_address(alias_address(index)), NodePath::new(&gateway.alias));
    for (port, address, medium) in media(plan, index) {
        if Some(port) == absent {
            continue;
        }
        let mut rules = PortRules::new(node_address(address), medium, wiring(port, pointing));
        rules.access = access(Some(port));
        rules.aliases = BTreeMap::from([alias]);
        table.ports.insert(port_number(port), rules);
    }
    for service in [Listener::Api, Listener::ModbusServer] {
        table.services.insert(service, access(None));
    }
    marks::guard(&mut table, gateway, pointing);
    for variable in plan.variables(index, pointing) {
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
    let udp_peers = udp_peers(plan, index, Pointing::default())
        .into_iter()
        .map(|(address, _)| address)
        .collect();
    let stream_peers = gateway.stream_peers.iter().copied().flat_map(addresses).collect();
    let mut media = vec![
        (UDP_PORT, own, Medium::Datagram { peers: udp_peers }),
        (STREAM_PORT, own, Medium::Stream { peers: stream_peers }),
        (PLC_PORT, own, Medium::Registers { hold_off: duration(gateway.plc_hold_off()) }),
    ];
    if gateway.twins == Some(Twins::Plcs) {
        media.extend(
            TWIN_PORTS.map(|port| (port, own, Medium::Registers { hold_off: Duration::ZERO })),
        );
    }
    for station in &gateway.stations {
        let masters = plan.buses[station.bus].masters;
        media.push((station.port, station.address, Medium::Bus { masters }));
    }
    media
}

/// Who goes first.
fn priorities(plan: &Plan, random: &mut Rng) -> Access {
    let mut access = Access::default();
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
    let place = Place { length: Some(5), ..Place::new(0x100 | u32::from(number), DataType::Bytes) };
    Variable {
        poll: plan.poll_interval.map(duration),
        ..Variable::new(name, NodePath::new(&plan.path), place)
    }
}

/// A gateway's variables in their order, and then a buffer, which must not be polled whatever its
/// `poll`. Their names are drawn anew each time, so that a name comes to mean another variable.
pub fn catalog(variables: &[VariablePlan], random: &mut Rng) -> Catalog {
    let mut names: Vec<_> = (0..variables.len()).map(|index| format!("v{index}")).collect();
    if random.bool() {
        random.shuffle(&mut names);
    }
    let mut catalog = Catalog::default();
    for (plan, name) in variables.iter().zip(&names) {
        catalog.add_variable(variable(name, plan, plan.variable.number)).unwrap();
    }
    if let Some(plan) = variables.first() {
        let buffer = Variable { read_has_effect: true, ..variable("buffer", plan, BUFFER) };
        catalog.add_variable(buffer).unwrap();
    }
    catalog
}
