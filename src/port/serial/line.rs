//! The drivers: how characters get onto a line.

use std::io;
use std::time::Instant;

use pnet_proto::link::{Bits, Character, Sent, Span, Transmit};

use super::bridge::Bridge;
use super::device::Device;
use super::escape;
use crate::config::{Driver, Serial};

pub struct Line {
    pub device: Device,
    escaped: Vec<u8>,
}

impl Line {
    pub fn open(config: &Serial) -> Result<Self, String> {
        match config.driver {
            Driver::Virtual => {
                Ok(Self { device: Device::open_raw(&config.device)?, escaped: Vec::new() })
            }
            Driver::Uart => Err("this build has only the virtual driver".into()),
        }
    }

    pub fn send(&mut self, transmit: &Transmit, clock: &Bridge) -> io::Result<Sent> {
        self.escaped.clear();
        for (index, &byte) in transmit.frame.iter().enumerate() {
            escape::encode(Character { byte, address: index == 0 }, &mut self.escaped);
        }
        let earliest = clock.bits(Instant::now());
        if earliest > transmit.start_by {
            return Ok(Sent::Skipped);
        }
        self.device.write(&self.escaped)?;
        let started = Span { earliest, latest: clock.bits(Instant::now()) };
        Ok(Sent::Whole {
            started: started.latest,
            ends: started + Bits::characters(transmit.frame.len()),
        })
    }
}
