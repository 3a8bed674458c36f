//! The processor time that it takes to bring a PLC's registers to mosquitto, beside collectd's.

use std::net::{SocketAddr, TcpListener};
use std::process::Command;
use std::time::Instant;

use tempfile::TempDir;

use crate::broker::{Client, Mosquitto};
use crate::rig::*;
use crate::{alternate, row};

const REGISTERS: usize = 2000;
/// Seconds. The store saves every four.
const WARMING_UP: usize = 3;
const MEASURED: usize = 8;

/// A PLC whose registers all have another value each second.
fn start_plc() -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        let mut wire = Wire::new(listener.accept().unwrap().0);
        let start = Instant::now();
        while let Ok(&[3, high, low, 0, count]) = wire.read().as_deref() {
            let first = u16::from_be_bytes([high, low]);
            // In tenths of a second, so that no poll finds the values of the one before.
            let time = (start.elapsed().as_millis() / 100) as u16;
            let values = (0..count.into()).flat_map(|at| (first + at + time).to_be_bytes());
            let _ = wire.write(&Vec::from_iter([3, 2 * count].into_iter().chain(values)));
        }
    });
    address
}

/// In microseconds, for each message that a subscriber gets.
fn cost(subject: &Process, subscriber: &mut Client) -> f64 {
    let mut wait_for = |seconds| {
        (0..seconds * REGISTERS).for_each(|_| drop(subscriber.receive()));
        subject.processor_time()
    };
    let before = wait_for(WARMING_UP);
    (wait_for(MEASURED) - before).as_secs_f64() * 1e6 / (MEASURED * REGISTERS) as f64
}

fn of_the_gateway() -> f64 {
    let (broker, directory) = (Mosquitto::start(), TempDir::new().unwrap());
    let sheet = directory.path().join("registers.csv");
    let rows: String = (0..REGISTERS).map(|at| format!("r{at},{},word\n", 40_001 + at)).collect();
    std::fs::write(&sheet, format!("name,number,type\n{rows}")).unwrap();
    let mut subscriber = Client::subscribed(broker.address, "bench/value/#");
    let gateway = Gateway::ready(&format!(
        "[[modbus_client]]\nport = 4\nendpoint = '{}'\n\
         [[variable_file]]\npath = {sheet:?}\nnode = '4.1'\npoll = '1s'\n{}",
        start_plc(),
        broker.table()
    ));
    cost(&gateway.process, &mut subscriber)
}

fn of_collectd() -> f64 {
    let (broker, directory) = (Mosquitto::start(), TempDir::new().unwrap());
    let data = |at| {
        format!(
            "<Data r{at}>\nRegisterBase {at}\nRegisterType Uint16\nType gauge\nInstance r{at}\n</Data>\n"
        )
    };
    let data: String = (0..REGISTERS).map(data).collect();
    let collect: String = (0..REGISTERS).map(|at| format!("Collect r{at}\n")).collect();
    let text = format!(
        "Hostname bench\nBaseDir {:?}\nInterval 1\nLoadPlugin modbus\nLoadPlugin mqtt\n\
         <Plugin modbus>\n{data}<Host plc>\nAddress \"127.0.0.1\"\nPort \"{}\"\n\
         <Slave 1>\n{collect}</Slave>\n</Host>\n</Plugin>\n\
         <Plugin mqtt>\n<Publish broker>\nHost \"127.0.0.1\"\nPort \"{}\"\n</Publish>\n</Plugin>\n",
        directory.path(),
        start_plc().port(),
        broker.address.port()
    );
    let file = directory.path().join("collectd.conf");
    std::fs::write(&file, text).unwrap();
    let mut subscriber = Client::subscribed(broker.address, "collectd/#");
    let collectd = Process::spawn(Command::new("/usr/sbin/collectd").args(["-f", "-C"]).arg(file));
    cost(&collectd, &mut subscriber)
}

pub fn to_a_broker() {
    let (ours, theirs) = alternate(of_the_gateway, of_collectd);
    row(
        "Processor time for a register, from a PLC to mosquitto and the history",
        format!("{ours:.1} µs ({:.2} ×)", ours / theirs),
        format!("collectd, with no history: {theirs:.1} µs"),
        "0.33 ×",
        ours <= 0.33 * theirs,
    );
}
