//! Version 1 of each format that is stored or sent. If one of these tests fails, change the
//! program: people have such files, and other programs send these bytes.
//!
//! The samples are in `tests/inputs/stored`. Its keys are public, so never deploy them. A backup
//! is tried in `backup.rs`, and the adapter's bytes in `proto/src/adapter/tests/packets.rs`.

mod capture;
mod files;
mod quic;
mod wire;

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::rig::*;

/// What `keygen` printed for `test-gateway-v1.key`.
const GATEWAY_PUBLIC_KEY: &str = "IAWWEvl3Yl8HSD6yKiGyjiJgoHo8GXnkp1pLkzeQhYc=";
/// What it printed for `test-peer-v1.key`.
const PEER_PUBLIC_KEY: &str = "2BP05gqalSTJBgqiNWE3KJSYSfy42LgXJAOhldCy6Eo=";

/// STORE 85.5 in softwire number 0x87.
const STORE_LIMIT: &[u8] = &[0x01, 0x06, 0x00, 0x87, 0x42, 0xAB, 0x00, 0x00];
/// LOAD the four bytes of softwire number 0x87.
const LOAD_LIMIT: &[u8] = &[0x02, 0x03, 0x00, 0x87, 0x04];

fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/inputs/stored").join(name)
}

/// Copies the gateway's key to `directory`, with the mode that a key needs and Git does not keep.
fn gateway_key_in(directory: &TempDir) -> PathBuf {
    let copy = directory.path().join("key");
    fs::copy(sample("test-gateway-v1.key"), &copy).unwrap();
    set_mode(&copy, 0o600);
    copy
}

/// Modules 57 and 58 behind port 1, and on port 2 the UDP peer 32, which the test plays.
struct Plant {
    gateway: Gateway,
    peer: Socket,
    _sim: Sim,
}

impl Plant {
    /// Adds the tables in `more` to the configuration, and waits until ports 1 and 2 are up.
    fn start(more: &str) -> Self {
        let sim = Sim::start("--module 57 --module 58");
        let peer = Socket::new();
        let bus = sole_master(&sim.device);
        let peers = peers(&[(32, peer.address())]);
        let gateway = Gateway::start(&format!(
            "{bus}\n[[udp]]\nport = 2\naddress = 41\nlisten = '127.0.0.1:0'\n{peers}\
             allow_write = [{{ from = '127.0.0.1', nodes = [[1, 57]] }}]\n{more}"
        ));
        for port in [r#"pnet_port_up{port="1"}"#, r#"pnet_port_up{port="2"}"#] {
            eventually(|| (gateway.metric(&[port]) == 1.0).then_some(()));
        }
        Self { gateway, peer, _sim: sim }
    }
}
