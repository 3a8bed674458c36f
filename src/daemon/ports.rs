//! The running ports, by number.

use std::collections::BTreeMap;

use pnet_proto::link::Outcome;
use pnet_proto::wire::{Body, PortNumber, Status, Telegram};
use tokio::sync::mpsc;

use crate::config::Config;
use crate::port::quic::QuicPort;
use crate::port::serial::{Command, SerialPort};
use crate::port::udp::UdpPort;
use crate::port::{Message, Uplink};
use crate::router::{Job, Path};

enum Port {
    Serial(SerialPort),
    Udp(UdpPort),
    Quic(QuicPort),
}

pub struct Ports(BTreeMap<PortNumber, Port>);

impl Ports {
    pub fn start(
        config: &Config,
        daemon: &mpsc::Sender<(PortNumber, Message)>,
    ) -> Result<Self, String> {
        let uplink = |port| Uplink { port, daemon: daemon.clone() };
        let mut ports = BTreeMap::new();
        for serial in &config.serial {
            let port = serial.port;
            let aliases = config.route.iter().filter(|it| it.port == port).map(|it| it.address);
            let started = SerialPort::start(serial, config.gateway.timeout, aliases, uplink(port))
                .map_err(|error| format!("port {port}: cannot start its thread: {error}"))?;
            ports.insert(port, Port::Serial(started));
        }
        for udp in &config.udp {
            ports.insert(udp.port, Port::Udp(UdpPort::start(udp, uplink(udp.port))));
        }
        for quic in &config.quic {
            ports.insert(quic.port, Port::Quic(QuicPort::start(quic, uplink(quic.port))));
        }
        Ok(Self(ports))
    }

    pub fn send(&mut self, port: PortNumber, path: Path, telegram: &Telegram) {
        if let Some(Port::Udp(udp)) = self.0.get_mut(&port) {
            udp.send(path, telegram);
        }
    }

    pub fn answer(&mut self, port: PortNumber, ticket: u64, body: Body) {
        if let Some(Port::Serial(serial)) = self.0.get(&port) {
            serial.send(Command::Answer { ticket, body });
        }
    }

    /// Gives the outcome at once if the port cannot take the job.
    pub fn submit(&mut self, port: PortNumber, job: Job) -> Result<(), Outcome> {
        match self.0.get_mut(&port) {
            Some(Port::Quic(quic)) => quic.submit(job),
            Some(Port::Serial(serial)) if serial.send(Command::Submit(job)) => Ok(()),
            _ => Err(Outcome::NotSent(Status::TOO_BUSY)),
        }
    }

    /// Tells each bus to end once it has sent the answers that wait for a turn.
    pub fn finish(&self) {
        for port in self.0.values() {
            if let Port::Serial(serial) = port {
                serial.send(Command::Finish);
            }
        }
    }

    pub fn have_finished(&self) -> bool {
        self.0.values().all(|port| match port {
            Port::Serial(serial) => serial.has_ended(),
            Port::Quic(quic) => quic.is_idle(),
            Port::Udp(_) => true,
        })
    }
}
