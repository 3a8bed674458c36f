//! What a gateway's configuration says of guarded variables, and of who is a controller.

use pnet_proto::wire::SoftwireNumber;

use crate::base::value::{ByteOrder, DataType, LoadBy, Number, Packing};
use crate::router::{Access, Grant, Marks, NodePath, Permission, ProxiedVariable, RoutingTable};
use crate::tests::plants::address::{Party, STREAM_PORT, gateway_address, node_address};
use crate::tests::plants::plan::{self, GatewayPlan, Plan};
use crate::tests::plants::setting::{
    CALIBRATION, FLAGS, GUARDED, GUARDED_SIZE, LOCKED_BIT, PROXIED, SETPOINT, SETPOINT_LIMITS,
};
use crate::tests::plants::twins::Pointing;
use crate::variables::{Catalog, Place, Variable, WriteLimits};

/// Adds the marks and the `own_swno` to a table that has its ports.
pub fn guard(table: &mut RoutingTable, gateway: &GatewayPlan, pointing: Pointing) {
    let twin = gateway.twins.map(|twins| twins.path(pointing.slot_of_guarded_twin()));
    let mut catalog = Catalog::default();
    for (count, path) in gateway.guarded.iter().chain(&twin).enumerate() {
        for variable in variables(&format!("node{count}"), NodePath::new(path)) {
            catalog.add_variable(variable).unwrap();
        }
    }
    table.marks = Marks::new(catalog.describe_nodes(), &table.ports, LoadBy::Length).into();
    let whole_register = ProxiedVariable {
        node: NodePath::new(&gateway.alias),
        number: SoftwireNumber::new(GUARDED.into()),
        offset: None,
        size: GUARDED_SIZE,
        packing: Packing {
            kind: DataType::Bytes,
            order: ByteOrder::default(),
            fills_registers: false,
        },
        load_by: LoadBy::Length,
    };
    table.proxied.insert(PROXIED.into(), whole_register);
}

/// The three that have marks, and one without any that overlaps them.
fn variables(node: &str, route: NodePath) -> [Variable; 4] {
    let at = |name: &str, offset: usize, kind| {
        let place = Place { offset: Some(offset as u32), ..Place::new(GUARDED.into(), kind) };
        Variable::new(&format!("{node}.{name}"), route, place)
    };
    let [min, max] =
        [SETPOINT_LIMITS.start(), SETPOINT_LIMITS.end()].map(|&it| Some(Number::Whole(it.into())));
    let mut whole = at("whole", 0, DataType::Bytes);
    whole.place.length = Some(GUARDED_SIZE as u16);
    let locked = Some(false);
    [
        Variable { limits: WriteLimits::new(min, max), ..at("setpoint", SETPOINT, DataType::Word) },
        Variable { writable: locked, bit: Some(LOCKED_BIT), ..at("flag", FLAGS, DataType::Byte) },
        Variable { writable: locked, ..at("calibration", CALIBRATION, DataType::Word) },
        whole,
    ]
}

/// Everybody may write at a gateway's port, or at a service if there is no `port`. Some are controllers.
pub fn permit_writes(access: &mut Access, plan: &Plan, gateway: &GatewayPlan, port: Option<u8>) {
    let permission = |is_controller| Permission { is_controller, ..Permission::default() };
    let station = gateway.stations.iter().find(|station| Some(station.port) == port);
    let others = 0..plan.gateways.len();
    if let Some(station) = station {
        let gateways = plan.buses[station.bus].gateways.iter();
        let gateways = gateways.map(|&(_, address)| (address, plan.trusts_gateways));
        let masters = plan.requesters.iter().filter_map(|requester| match requester.place {
            plan::Place::Master { bus, address } if bus == station.bus => {
                Some((address, requester.is_controller))
            }
            _ => None,
        });
        for (address, is_controller) in gateways.chain(masters) {
            access.writing_nodes.insert(node_address(address), permission(is_controller));
        }
    } else if port == Some(STREAM_PORT) {
        for address in others.map(gateway_address) {
            access.writing_nodes.insert(node_address(address), permission(plan.trusts_gateways));
        }
    } else {
        let hosts = (0..plan.requesters.len()).filter(|&at| plan.requesters[at].is_controller);
        let gateways = others.filter(|_| plan.trusts_gateways);
        for controller in hosts.map(Party::Host).chain(gateways.map(Party::Gateway)) {
            let to = controller.endpoint().ip().into();
            access.writers.push(Grant { to, permission: permission(true) });
        }
        let to = "10.0.0.0/8".parse().unwrap();
        access.writers.push(Grant { to, permission: permission(false) });
    }
}
