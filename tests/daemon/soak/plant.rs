//! The devices, the gateways' files, and the routes through them.
//!
//! ```text
//! clients -- near gateway, 41 == plain UDP and QUIC == far gateway, 32 -- node 7, a PLC, a bus
//!                 |
//!              node 7
//! ```

use std::net::SocketAddr;
use std::time::Duration;

use fastrand::Rng;
use tempfile::TempDir;

use super::TIMEOUT;
use crate::rig::*;

/// Where the near gateway's port 2 listens, and likewise the others.
pub const NEAR_UDP: u16 = 24_001;
pub const NEAR_MODBUS: u16 = 24_002;
const FAR_UDP: u16 = 24_003;
const FAR_QUIC: u16 = 24_004;

/// One of the gateways. Clients talk to the near one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Side {
    Near,
    Far,
}

/// One of the devices.
#[derive(Clone, Copy, Debug)]
pub enum Place {
    NearNode,
    FarNode,
    Plc,
    BusNode,
}

/// What a client speaks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Protocol {
    Udp,
    Modbus,
}

/// A way from a client to a device.
#[derive(Debug)]
pub struct Route {
    pub name: &'static str,
    pub protocol: Protocol,
    /// The destinations after the near gateway.
    pub hops: &'static [u8],
    pub place: Place,
}

impl Route {
    const fn new(
        name: &'static str,
        protocol: Protocol,
        hops: &'static [u8],
        place: Place,
    ) -> Self {
        Self { name, protocol, hops, place }
    }

    /// How many gateways it crosses.
    pub fn gateways(&self) -> u32 {
        self.hops.len() as u32 / 2
    }
}

pub const ROUTES: [Route; 9] = [
    Route::new("UDP, near node", Protocol::Udp, &[2, 7], Place::NearNode),
    Route::new("UDP, UDP link, far node", Protocol::Udp, &[2, 32, 2, 7], Place::FarNode),
    Route::new("UDP, UDP link, PLC", Protocol::Udp, &[2, 32, 4, 1], Place::Plc),
    Route::new("UDP, UDP link, bus", Protocol::Udp, &[2, 32, 1, 57], Place::BusNode),
    Route::new("UDP, QUIC link, far node", Protocol::Udp, &[3, 8, 2, 7], Place::FarNode),
    Route::new("UDP, QUIC link, bus", Protocol::Udp, &[3, 8, 1, 57], Place::BusNode),
    Route::new("Modbus, near node", Protocol::Modbus, &[2, 7], Place::NearNode),
    Route::new("Modbus, UDP link, far node", Protocol::Modbus, &[2, 32, 2, 7], Place::FarNode),
    Route::new("Modbus, QUIC link, PLC", Protocol::Modbus, &[3, 8, 4, 1], Place::Plc),
];

/// How many clients use each route.
pub const CLIENTS_A_ROUTE: usize = 2;

/// The softwire number that is a client's own. The Modbus server has it in the same register.
pub fn number_of(client: usize) -> u16 {
    0x100 + 2 * client as u16
}

/// All that outlasts a gateway.
pub struct Plant {
    near_node: (Device, SocketAddr),
    far_node: (Device, SocketAddr),
    plc: (Device, SocketAddr),
    bus_node: Device,
    near_key: Key,
    far_key: Key,
    /// Holds the bus.
    directory: TempDir,
}

/// Mostly quick, sometimes slow and sometimes silent. No reply takes longer than the manual allows.
fn erratic(mut random: Rng) -> impl FnMut() -> Option<Duration> {
    move || match random.u8(..200) {
        0 => None,
        1..4 => Some(TIMEOUT.mul_f64(0.6 * random.f64())),
        _ => Some(Duration::from_millis(random.u64(..10))),
    }
}

impl Plant {
    pub fn new(random: &mut Rng) -> Self {
        let directory = TempDir::new().unwrap();
        // A response must not begin before its request has ended.
        let after_the_request = || Some(Duration::from_millis(15));
        Self {
            near_node: Device::udp_node(erratic(random.fork())),
            far_node: Device::udp_node(erratic(random.fork())),
            plc: Device::tcp_plc(erratic(random.fork())),
            bus_node: Device::bus_node(&directory.path().join("bus"), after_the_request),
            near_key: Key::new(),
            far_key: Key::new(),
            directory,
        }
    }

    pub fn device(&self, place: Place) -> &Device {
        match place {
            Place::NearNode => &self.near_node.0,
            Place::FarNode => &self.far_node.0,
            Place::Plc => &self.plc.0,
            Place::BusNode => &self.bus_node,
        }
    }

    /// A gateway's file.
    pub fn config(&self, side: Side) -> String {
        let ports = match side {
            Side::Near => self.near_ports(),
            Side::Far => self.far_ports(),
        };
        ports + &timeout_of(TIMEOUT)
    }

    fn near_ports(&self) -> String {
        let listen = lasting_address(NEAR_MODBUS);
        let mut config = [
            udp_port(41, NEAR_UDP),
            peers(&[(7, self.near_node.1), (32, lasting_address(FAR_UDP))]),
            self.near_key.dialling_port(lasting_address(FAR_QUIC), &self.far_key),
            format!("[modbus_server]\nlisten = \"{listen}\"\nallow_write = [\"127.0.0.0/8\"]\n"),
        ]
        .concat();
        for client in 0..ROUTES.len() * CLIENTS_A_ROUTE {
            let hops = format!("{:?}", ROUTES[client / CLIENTS_A_ROUTE].hops);
            let number = number_of(client);
            config +=
                &variable(&format!("v{client}"), &hops, number.into(), "long-integer", number);
        }
        config
    }

    fn far_ports(&self) -> String {
        [
            udp_port(32, FAR_UDP),
            peers(&[(7, self.far_node.1)]),
            self.far_key.listening_port(&lasting_address(FAR_QUIC).to_string(), &self.near_key),
            format!("[[modbus_client]]\nport = 4\nendpoint = \"{}\"\n", self.plc.1),
            sole_master(&self.directory.path().join("bus")),
        ]
        .concat()
    }
}

fn udp_port(address: u8, listen: u16) -> String {
    let listen = lasting_address(listen);
    format!(
        "[[udp]]\nport = 2\naddress = {address}\nlisten = \"{listen}\"\n\
         allow_write = [\"127.0.0.0/8\"]\n"
    )
}
