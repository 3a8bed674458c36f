//! Asks a gateway's HTTP listener for one page.

use std::error::Error;
use std::io;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Empty, Limited};
use hyper::client::conn::http1;
use hyper::{Request, header};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;

const PATIENCE: Duration = Duration::from_secs(5);
const MAX_BODY_BYTES: usize = 128 << 20;

/// The body of the reply to a GET, if it comes within five seconds. `None` if that is no success.
pub fn http_get(host: &str, path: &str) -> io::Result<Option<Bytes>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let reply = runtime.block_on(async { tokio::time::timeout(PATIENCE, get(host, path)).await });
    // The lookup of a name may still be under way.
    runtime.shutdown_background();
    reply.unwrap_or(Err("no complete reply came".into())).map_err(io::Error::other)
}

async fn get(host: &str, path: &str) -> Result<Option<Bytes>, Box<dyn Error + Send + Sync>> {
    let stream = TokioIo::new(TcpStream::connect(host).await?);
    let (mut sender, connection) = http1::handshake(stream).await?;
    tokio::spawn(connection);
    let request = Request::get(path).header(header::HOST, host).body(Empty::<Bytes>::new())?;
    let reply = sender.send_request(request).await?;
    if !reply.status().is_success() {
        return Ok(None);
    }
    Ok(Some(Limited::new(reply.into_body(), MAX_BODY_BYTES).collect().await?.to_bytes()))
}
