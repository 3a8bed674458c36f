//! The serial ports and adapters of this machine, from sysfs. None of them is opened.

use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::port::serial::Driver;

#[derive(Serialize)]
pub struct SerialPort {
    /// By a name that stays the same when it is plugged in again, if it has one.
    pub device: PathBuf,
    pub kind: String,
}

pub fn serial_ports() -> Vec<SerialPort> {
    let entries = |directory| Path::new(directory).read_dir().into_iter().flatten().flatten();
    let lasting: Vec<_> = entries("/dev/serial/by-id").map(|entry| entry.path()).collect();
    let describe = |entry: std::fs::DirEntry| {
        let class = entry.path();
        // Linux lists more 8250 ports than there are. The ones without a chip have type 0.
        let has_chip = std::fs::read_to_string(class.join("type")).is_ok_and(|it| it.trim() != "0");
        let is_there = has_chip || (class.join("device").exists() && !class.join("type").exists());
        let device = Some(Path::new("/dev").join(entry.file_name())).filter(|_| is_there)?;
        let is_on_usb = class.canonicalize().ok()?.to_string_lossy().contains("/usb");
        let kind = match Driver::of(&device) {
            Driver::Adapter => "a pnet-adapter",
            _ if is_on_usb => "a serial port on USB",
            _ => "a serial port",
        };
        let link = lasting.iter().find(|link| link.canonicalize().is_ok_and(|it| it == device));
        Some(SerialPort { device: link.cloned().unwrap_or(device), kind: kind.into() })
    };
    let mut ports: Vec<_> = entries("/sys/class/tty").filter_map(describe).collect();
    ports.sort_by(|a, b| a.device.cmp(&b.device));
    ports
}
