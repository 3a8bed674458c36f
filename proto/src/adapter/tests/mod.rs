extern crate std;

mod machine;
mod packets;

use crate::link::{Bits, Job, JobId, Settings};
use crate::wire::{Body, NodeAddress, Route};

const BAUD: u32 = 76_800;

/// Master 5 of 8.
fn settings() -> Settings {
    Settings::new(NodeAddress::from_route_byte(5), 8, BAUD)
}

fn store() -> Body {
    Body::from_prefix(&[0x01, 0x03, 0x00, 0x87, 0xFF]).unwrap()
}

/// A STORE from master 5 to node 57.
fn job(id: u64, start_by: Bits) -> Job {
    Job::new(JobId(id), Route::new(&[57], &[5]).unwrap(), store(), start_by)
}
