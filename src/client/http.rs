//! Asks a gateway's HTTP listener for one page.

use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

const PATIENCE: Duration = Duration::from_secs(5);
const MAX_REPLY_BYTES: usize = 16 << 20;

/// The whole reply to a GET, with its head, if it comes within five seconds.
///
/// HTTP/1.0 has no chunks, so the reply is all that comes before the connection closes.
pub fn http_get(host: &str, path: &str) -> io::Result<Vec<u8>> {
    let mut stream = Err(io::ErrorKind::AddrNotAvailable.into());
    for address in host.to_socket_addrs()? {
        stream = stream.or_else(|_| TcpStream::connect_timeout(&address, PATIENCE));
    }
    let mut stream = stream?;
    let deadline = Instant::now() + PATIENCE;
    stream.write_all(format!("GET {path} HTTP/1.0\r\nHost: {host}\r\n\r\n").as_bytes())?;
    stream.set_read_timeout(Some(PATIENCE))?;
    let mut reply = Vec::new();
    let mut buffer = [0; 8192];
    while Instant::now() < deadline && reply.len() < MAX_REPLY_BYTES {
        match stream.read(&mut buffer) {
            Ok(0) => return Ok(reply),
            Ok(count) => reply.extend_from_slice(&buffer[..count]),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
            Err(error) => return Err(error),
        }
    }
    Err(io::Error::other("no complete reply came"))
}
