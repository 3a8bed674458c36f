//! One transaction on one stream, from either end.

use std::time::{Duration, Instant};

use pnet_proto::link::Outcome;
use pnet_proto::wire::{Body, NodeAddress, PortNumber, Status};
use quinn::{Connection, RecvStream, SendStream};
use tokio::time::{timeout, timeout_at};

use super::format::{self, MAX_BYTES, Request};
use crate::engine::Handle;
use crate::router::{self, Client, Destination, Job, Listener, Origin};

/// How long a peer may take to send its request, or to take the reply.
const STREAM_TIME: Duration = Duration::from_secs(5);

/// Sends a job once. Whatever cuts it off after that, it may have been carried out.
pub async fn ask(connection: Connection, job: &Job) -> Outcome {
    let (mut send, mut receive) = match timeout_at(job.start_by.into(), connection.open_bi()).await
    {
        Ok(Ok(stream)) => stream,
        Ok(Err(_)) => return Outcome::NotSent(Status::PORT_NOT_MASTER),
        Err(_) => return Outcome::NotSent(Status::TOO_BUSY),
    };
    let time_left = job.start_by.saturating_duration_since(Instant::now());
    if time_left.is_zero() {
        return Outcome::NotSent(Status::TOO_BUSY);
    }
    // The peer's own status should get here in time. One bad sample must not use up all of it.
    let time_left = time_left - connection.rtt().min(time_left / 2);
    let exchange = async {
        send.write_all(&Request { time_left, route: job.route, body: job.body }.encode())
            .await
            .ok()?;
        send.finish().ok()?;
        receive.read_to_end(MAX_BYTES).await.ok()
    };
    match timeout_at(job.deadline.into(), exchange).await {
        Ok(Some(reply)) => format::decode_reply(&reply, &job.body)
            .map_or(Outcome::Failed(Status::ERROR_DETECT_FAILURE), Outcome::Response),
        _ => {
            // Otherwise QUIC would go on trying to deliver it, and succeed when the network is back.
            let _ = send.reset(0u8.into());
            Outcome::Failed(Status::TIME_OUT)
        }
    }
}

/// The peer that has opened a stream.
pub struct StreamOrigin {
    pub port: PortNumber,
    pub peer: NodeAddress,
    pub connection: Connection,
    /// The earliest that the stream's first packet can have reached this machine.
    pub arrived: Instant,
}

/// Has a peer's request routed, and gives its result.
async fn carry_out(bytes: &[u8], origin: &StreamOrigin, engine: &Handle) -> Body {
    let StreamOrigin { port, peer, arrived, .. } = *origin;
    let Some(Request { time_left, route, body }) = Request::decode(bytes) else {
        return Status::ERROR_DETECT_FAILURE.into();
    };
    // After a reload, the peer's address may stand for another key, with other permissions.
    if origin.connection.close_reason().is_some() {
        return Status::PORT_NOT_MASTER.into();
    }
    let request = router::Request {
        origin: Origin { listener: Listener::Port(port), client: Client::Peer(port, peer) },
        destination: Destination::Route(route),
        by_name: None,
        body,
        arrived,
        deadline: arrived + time_left,
    };
    engine.call(request).await.body
}

/// Serves one stream. If the peer gives it up, the request is cancelled.
pub async fn serve(
    (mut send, mut receive): (SendStream, RecvStream),
    origin: StreamOrigin,
    engine: Handle,
) {
    let Ok(Ok(bytes)) = timeout(STREAM_TIME, receive.read_to_end(MAX_BYTES)).await else { return };
    let reply = tokio::select! {
        biased;
        _ = send.stopped() => return,
        reply = carry_out(&bytes, &origin, &engine) => reply,
    };
    let deliver = async {
        send.write_all(reply.as_bytes()).await.ok()?;
        send.finish().ok()?;
        send.stopped().await.ok()
    };
    if timeout(STREAM_TIME, deliver).await.is_err() {
        let _ = send.reset(0u8.into());
    }
}
