//! The bus in real time, from the gateway's end of the pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::sync::atomic::{AtomicBool, Ordering};

use super::*;
use crate::tools::sim::Simulation;

#[test]
fn a_gateway_can_come_and_go_and_gets_its_responses() {
    static STOP: AtomicBool = AtomicBool::new(false);
    let simulation = Simulation::new(layout(1, 1, &[])).unwrap();
    let device = simulation.device().to_owned();
    let bus = std::thread::spawn(|| simulation.run(&STOP, |_| {}));
    for _ in 0..2 {
        let mut options = File::options();
        options.read(true).write(true).custom_flags(libc::O_NOCTTY);
        let mut line = options.open(&device).unwrap();
        line.write_all(&[0xFF, 0, 0x39, 0x81, 0x02, 0x03, 0x00, 0x10, 0x01, 0x30]).unwrap();
        let mut response = [0; 8];
        line.read_exact(&mut response).unwrap();
        assert_eq!(response, [0xFF, 0, 0x81, 0x39, 0x02, 0x01, 0x00, 0x43]);
    }
    STOP.store(true, Ordering::Relaxed);
    bus.join().unwrap().unwrap();
}
