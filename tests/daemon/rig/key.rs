//! Keys for QUIC links.

use std::net::SocketAddr;
use std::path::PathBuf;

use tempfile::TempDir;

use super::command;

/// A key file, which lasts as long as this.
pub struct Key {
    directory: TempDir,
    /// What the other end's file needs.
    pub public: String,
}

impl Key {
    pub fn new() -> Self {
        let directory = TempDir::new().unwrap();
        let public = command(&format!("keygen {}/key", directory.path().display())).1;
        Self { directory, public: public.trim().into() }
    }

    pub fn file(&self) -> PathBuf {
        self.directory.path().join("key")
    }

    /// Port 3, with this key and one peer, whose keys are in `peer`.
    pub fn port(&self, address: u8, listen: &str, peer: &str) -> String {
        let key = self.file();
        format!(
            "[[quic]]\nport = 3\naddress = {address}\nlisten = \"{listen}\"\nkey = {key:?}\n\
             peers = [{{ {peer} }}]\n"
        )
    }

    /// Port 3 at address 8, where the owner of `caller` may dial in and write.
    pub fn listening_port(&self, listen: &str, caller: &Key) -> String {
        self.port(
            8,
            listen,
            &format!("address = 7, public_key = {:?}, write = true", caller.public),
        )
    }

    /// Port 3 at address 7, which dials the [`listening_port`](Self::listening_port) of `called`.
    pub fn dialling_port(&self, endpoint: SocketAddr, called: &Key) -> String {
        let peer =
            format!("address = 8, public_key = {:?}, endpoint = \"{endpoint}\"", called.public);
        self.port(7, "127.0.0.1:0", &peer)
    }
}
