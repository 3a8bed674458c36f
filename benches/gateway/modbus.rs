//! A read of 120 polled registers, beside a bare server that has them in memory.

use std::future::{Ready, ready};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::time::{Duration, Instant};

use tokio_modbus::server::Service;
use tokio_modbus::server::tcp::{Server, accept_tcp_connection};
use tokio_modbus::{ExceptionCode, Request, Response};

use crate::rig::*;
use crate::{percentile, row};

const SAMPLES: usize = 20_000;
/// The two take turns after so many reads.
const RUN: usize = 100;

struct Memory([u16; 120]);

impl Service for Memory {
    type Request = Request<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Ready<Result<Response, ExceptionCode>>;

    fn call(&self, _: Self::Request) -> Self::Future {
        ready(Ok(Response::ReadHoldingRegisters(self.0.to_vec())))
    }
}

/// The baseline, in a process of its own.
pub fn bare_server() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        println!("listening on {}", listener.local_addr().unwrap());
        let connected = |stream: tokio::net::TcpStream, from: SocketAddr| async move {
            stream.set_nodelay(true)?;
            accept_tcp_connection(stream, from, |_| Ok(Some(Memory([7; 120]))))
        };
        Server::new(listener).serve(&connected, drop).await.unwrap();
    });
}

pub fn read_from_memory() {
    let (node, endpoint) = Device::udp_node(|| Some(Duration::ZERO));
    let polled = |index: u16| {
        variable(&format!("v{index}"), "[2, 7]", index.into(), "real", 2 * index) + "poll = '1h'\n"
    };
    let gateway = Gateway::ready(&format!(
        "{UDP}{}{}[modbus_server]\nlisten = '127.0.0.1:0'\nreads = 'polled'",
        peers(&[(7, endpoint)]),
        (0..60).map(polled).collect::<String>()
    ));
    eventually(|| (gateway.metric(&["pnet_variable_good"]) == 60.0).then_some(()));
    let bare =
        Process::spawn(Command::new(std::env::current_exe().unwrap()).arg("--modbus-server"));
    let bare_wire = Wire::new(TcpStream::connect(bare.says("listening on ")).unwrap());
    let mut subjects = [Wire::to(&gateway), bare_wire].map(|wire| (wire, Vec::new()));
    for _ in 0..SAMPLES / RUN {
        for (wire, times) in &mut subjects {
            for _ in 0..RUN {
                let start = Instant::now();
                wire.write(&[3, 0, 0, 0, 120]).unwrap();
                assert_eq!(wire.read().unwrap().len(), 242);
                times.push(start.elapsed().as_secs_f64() * 1e6);
            }
        }
    }
    let [ours, theirs] = subjects.map(|(_, times)| percentile(&times, 50));
    let loads = node.visits().len() - 60;
    row(
        "A Modbus read of 120 polled registers",
        format!("{ours:.1} µs ({:.2} ×), with {loads} LOADs", ours / theirs),
        format!("a bare tokio-modbus server: {theirs:.1} µs"),
        "1.1 ×, and no LOAD",
        ours <= 1.1 * theirs && loads == 0,
    );
}
