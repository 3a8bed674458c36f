//! The running ports, by number.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use pnet_proto::link::Outcome;
use pnet_proto::wire::{Body, PortNumber, Status, Telegram};
use tokio::sync::mpsc;

use crate::config::Config;
use crate::port::serial::{Command, SerialPort};
use crate::port::udp::UdpPort;
use crate::port::{Message, Uplink};
use crate::router::{Job, Path};

enum Port {
    Serial(SerialPort),
    Udp(UdpPort),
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
        match self.0.get(&port) {
            Some(Port::Serial(serial)) if serial.send(Command::Submit(job)) => Ok(()),
            _ => Err(Outcome::NotSent(Status::TOO_BUSY)),
        }
    }

    /// Gives the buses up to `time` to send the answers that wait for a turn.
    pub async fn close(self, time: Duration) {
        let until = Instant::now() + time;
        let buses = || {
            self.0
                .values()
                .filter_map(|it| if let Port::Serial(bus) = it { Some(bus) } else { None })
        };
        buses().for_each(|bus| _ = bus.send(Command::Finish));
        while Instant::now() < until && !buses().all(SerialPort::has_ended) {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }
}
