//! Ports: each only moves telegrams in and out, and tells the daemon what happened.

pub mod serial;
pub mod udp;

use pnet_proto::wire::PortNumber;
use tokio::sync::mpsc;

use crate::router::Input;

#[derive(Debug)]
pub enum Message {
    Input(Input),
    Up,
    /// With the cause, and the way out.
    Down(String),
}

/// A port's line to the daemon.
#[derive(Clone, Debug)]
pub struct Uplink {
    pub port: PortNumber,
    pub daemon: mpsc::Sender<(PortNumber, Message)>,
}

impl Uplink {
    /// Waits for room. Once the daemon is gone nobody needs to know.
    async fn send(&self, message: Message) {
        let _ = self.daemon.send((self.port, message)).await;
    }
}
