//! A gateway that runs on a release's `plant.toml`.

use super::release::Release;
use crate::rig::{Gateway, Process, Socket, eventually};

/// Modules 57 and 58 behind port 1, and on port 2 the UDP peer 32, which the test plays.
pub struct Plant {
    pub gateway: Gateway,
    pub peer: Socket,
    _sim: Process,
}

impl Plant {
    /// Adds the tables in `more` to the file, and waits until ports 1 and 2 are up.
    pub fn start(release: &Release, more: &str) -> Self {
        let sim = release.start("sim --json --link bus --module 57 --module 58");
        sim.says("ready");
        let peer = Socket::new();
        let mut program = release.command("");
        program.env("PNET_UDP__0__PEERS__0__ENDPOINT", peer.address().to_string());
        let gateway = Gateway::launch(&(release.text("plant.toml") + more), |_| program);
        for port in [r#"pnet_port_up{port="1"}"#, r#"pnet_port_up{port="2"}"#] {
            eventually(|| (gateway.metric(&[port]) == 1.0).then_some(()));
        }
        Self { gateway, peer, _sim: sim }
    }

    /// Makes a command such as `read` ask this gateway.
    pub fn aim(&self, line: &str) -> String {
        format!("{line} --gateway {} --timeout 60s", self.gateway.address(2))
    }
}
