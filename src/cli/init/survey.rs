//! Runs a gateway for the time of one scan.

use std::net::UdpSocket;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use pnet_proto::wire::{NodeAddress, Status};
use tracing::Level;

use super::file::{Bus, NET};
use crate::base::log;
use crate::base::value::LoadBy;
use crate::cli::Failure;
use crate::cli::scan::scan;
use crate::client::{Client, DEFAULT_TIMEOUT, Problem, Session};
use crate::nodes::Finding;
use crate::{config, daemon};

/// For the port to open, and the gateway to fall in with the other masters.
const JOINING_TIME: Duration = Duration::from_secs(5);

/// What is at each address of the bus.
pub fn findings(bus: &Bus) -> Result<Vec<Finding>, Failure> {
    let free = UdpSocket::bind("127.0.0.1:0").and_then(|socket| socket.local_addr());
    let endpoint = free.map_err(Failure::failed)?.to_string();
    let config = config::parse("the scan", &bus.ports(&endpoint)).map_err(Failure::usage)?.config;
    let (sender, result) = mpsc::channel();
    let _log = log::start(Level::ERROR, log::Format::Text);
    std::thread::spawn(move || {
        let _ = sender.send(scan_once_joined(&endpoint));
        let _ = kill(Pid::this(), Signal::SIGTERM);
    });
    daemon::run(config, None, None).map_err(Failure::failed)?;
    let found =
        result.try_recv().map_err(|_| Failure::failed("stopped, and no file is written"))?;
    found.map_err(|problem| {
        let cause = problem.with_advice();
        Failure::Failed(format!("the scan failed: {cause}; or run `init` without one"))
    })
}

fn scan_once_joined(endpoint: &str) -> Result<Vec<Finding>, Problem> {
    let start = Instant::now();
    loop {
        std::thread::sleep(Duration::from_millis(300));
        let client = Client::connect(endpoint, NodeAddress::from_route_byte(1), DEFAULT_TIMEOUT)?;
        let (mut session, mut findings) = (Session::new(client, LoadBy::default()), Vec::new());
        match scan(&NET, 1..=125, &mut session, None, &mut findings) {
            Err(
                Problem::Client(_) | Problem::Status(Status::PORT_NOT_MASTER | Status::OUT_OF_SYNC),
            ) if start.elapsed() < JOINING_TIME => {}
            result => return result.map(|()| findings),
        }
    }
}
