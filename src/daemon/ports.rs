//! The running ports, by number.

use std::collections::BTreeMap;

use pnet_proto::link::Outcome;
use pnet_proto::wire::{Body, PortNumber, Status, Telegram};
use tokio::sync::mpsc;

use crate::config::Config;
use crate::observe::capture::Capture;
use crate::port::modbus::ModbusPort;
use crate::port::quic::QuicPort;
use crate::port::serial::{Command, SerialPort};
use crate::port::udp::UdpPort;
use crate::port::{Message, Uplink};
use crate::router::{Job, Path};

enum Port {
    Serial(SerialPort),
    Udp(UdpPort),
    Quic(QuicPort),
    Modbus(ModbusPort),
}

pub struct Ports {
    running: BTreeMap<PortNumber, Port>,
    daemon: mpsc::Sender<(PortNumber, Message)>,
    capture: Capture,
}

impl Ports {
    pub fn new(daemon: mpsc::Sender<(PortNumber, Message)>) -> Self {
        Self { running: BTreeMap::new(), daemon, capture: Capture::default() }
    }

    /// Keeps each port that can go on under `config`, closes the rest, and says which it opened.
    pub fn configure(&mut self, config: &Config) -> Vec<PortNumber> {
        self.capture.configure(config.capture.as_ref());
        // All close first, since one may take over another's device.
        self.running.retain(|_, port| match port {
            Port::Serial(port) => config.serial.iter().any(|serial| port.can_serve(serial)),
            Port::Udp(port) => config.udp.iter().any(|udp| port.can_serve(udp)),
            Port::Quic(port) => config.quic.iter().any(|quic| port.can_serve(quic)),
            Port::Modbus(port) => config.modbus_client.contains(&port.config),
        });
        let mut opened = Vec::new();
        let mut uplink = |port| {
            opened.push(port);
            Uplink { port, daemon: self.daemon.clone(), tap: self.capture.tap(Some(port)) }
        };
        for serial in &config.serial {
            let aliases = config.route.iter().filter(|it| it.port == serial.port);
            let settings = serial.settings(config.gateway.timeout, aliases.map(|it| it.address));
            let node = config.node(serial.address);
            match self.running.get(&serial.port) {
                Some(Port::Serial(port)) => _ = port.send(Command::Adopt(settings, node)),
                _ => {
                    let port = SerialPort::start(serial, settings, node, uplink(serial.port));
                    self.running.extend(port.map(|port| (serial.port, Port::Serial(port))));
                }
            }
        }
        for udp in &config.udp {
            let start = || Port::Udp(UdpPort::start(udp.listen, uplink(udp.port)));
            if let Port::Udp(port) = self.running.entry(udp.port).or_insert_with(start) {
                port.set_peers(&udp.peers);
            }
        }
        for quic in &config.quic {
            let start = || Port::Quic(QuicPort::start(quic, uplink(quic.port)));
            self.running.entry(quic.port).or_insert_with(start);
        }
        for plc in &config.modbus_client {
            let start = || Port::Modbus(ModbusPort::start(plc, config, uplink(plc.port)));
            if let Port::Modbus(port) = self.running.entry(plc.port).or_insert_with(start) {
                port.adopt(config);
            }
        }
        opened
    }

    /// Whether every bus thread has gone round its loop since this last said so.
    pub fn have_all_progressed(&self) -> bool {
        let progressed = self.buses().all(SerialPort::has_progressed);
        if progressed {
            self.buses().for_each(SerialPort::expect_progress);
        }
        progressed
    }

    fn buses(&self) -> impl Iterator<Item = &SerialPort> {
        self.running.values().filter_map(|port| match port {
            Port::Serial(serial) => Some(serial),
            _ => None,
        })
    }

    pub fn send(&mut self, port: PortNumber, path: Path, telegram: &Telegram) {
        if let Some(Port::Udp(udp)) = self.running.get_mut(&port) {
            udp.send(path, telegram);
        }
    }

    pub fn answer(&mut self, port: PortNumber, ticket: u64, body: Body) {
        if let Some(Port::Serial(serial)) = self.running.get(&port) {
            serial.send(Command::Answer { ticket, body });
        }
    }

    /// Gives the outcome at once if the port cannot take the job.
    pub fn submit(&mut self, port: PortNumber, job: Job) -> Result<(), Outcome> {
        match self.running.get_mut(&port) {
            Some(Port::Quic(quic)) => quic.submit(job),
            Some(Port::Modbus(modbus)) => modbus.submit(job),
            Some(Port::Serial(serial)) if serial.send(Command::Submit(job)) => Ok(()),
            _ => Err(Outcome::NotSent(Status::TOO_BUSY)),
        }
    }

    /// Tells each bus to end once it has sent the answers that wait for a turn.
    pub fn finish(&self) {
        self.buses().for_each(|bus| _ = bus.send(Command::Finish));
    }

    pub fn have_finished(&self) -> bool {
        self.running.values().all(|port| match port {
            Port::Serial(serial) => serial.has_ended(),
            Port::Quic(quic) => quic.is_idle(),
            Port::Udp(_) | Port::Modbus(_) => true,
        })
    }
}
