//! Takes connections, and bounds their number and their time. Each carries one request.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::response::unasked;
use super::routes::Routes;
use super::visit::{Door, Visit};
use crate::base::listen::{Accepted, Acceptor};
use crate::plant::{Code, Refusal};

/// The most connections beside those that hold a permit.
const MOST_UNDER_API: usize = 256;
const MOST_UNDER_METRICS_ALONE: usize = 64;
const MAX_HEAD_BYTES: usize = 16 << 10;
const HEAD_TIME: Duration = Duration::from_secs(5);
/// For a whole answer, however slow the line.
const CONNECTION_TIME: Duration = Duration::from_secs(15 * 60);
/// A client that takes nothing for so long is gone.
const DEAF_TIME: Duration = Duration::from_secs(60);
/// What the kernel may hold for a slow reader.
const SEND_BUFFER: usize = 64 << 10;
/// To close with unread input would reset the connection, and the client might lose the answer.
const LINGER_TIME: Duration = Duration::from_millis(500);
const LINGER_BYTES: u64 = 4 << 20;
/// The first byte of a TLS handshake.
const TLS_HANDSHAKE: u8 = 0x16;

struct Connection {
    routes: Routes,
    visit: Arc<Visit>,
    /// Cancelled to make room for a newer one.
    crowded_out: CancellationToken,
}

/// When there are too many the oldest is closed, so that clients who say nothing cannot keep
/// others out. `answering` has those that may carry a write.
pub async fn accept(mut acceptor: Acceptor, door: Door, routes: Routes, answering: TaskTracker) {
    let mut tasks = JoinSet::new();
    let mut open = VecDeque::<Arc<Connection>>::new();
    // The date of the connections that wait, from the first until none is left.
    let mut backlog = None;
    loop {
        let Accepted { stream, from, was_waiting } = acceptor.accept().await;
        backlog = backlog.filter(|_| was_waiting);
        let waiting_since = *backlog.get_or_insert_with(|| door.earliest_arrival());
        while tasks.try_join_next().is_some() {}
        open.retain(|other| Arc::strong_count(other) > 1 && !other.visit.has_permit());
        let most = if door.rules().has_api() { MOST_UNDER_API } else { MOST_UNDER_METRICS_ALONE };
        if open.len() >= most
            && let Some(oldest) = open.pop_front()
        {
            oldest.crowded_out.cancel();
        }
        let connection = Arc::new(Connection {
            routes: routes.clone(),
            visit: Visit::new(door.clone(), from.ip().to_canonical(), waiting_since).into(),
            crowded_out: CancellationToken::new(),
        });
        open.push_back(connection.clone());
        let answering = answering.clone();
        tasks.spawn(async move { connection.serve(stream, &answering).await });
        tokio::task::yield_now().await;
    }
}

impl Connection {
    async fn serve(&self, mut stream: TcpStream, answering: &TaskTracker) {
        let socket = SockRef::from(&stream);
        let _ = socket.set_tcp_user_timeout(Some(DEAF_TIME));
        let _ = socket.set_tcp_nodelay(true);
        let _ = socket.set_send_buffer_size(SEND_BUFFER);
        let Some(tls) = self.visit.door.rules().tls.clone() else {
            return self.converse(stream, answering).await;
        };
        let handshake = async {
            let mut first = [0];
            if stream.peek(&mut first).await.ok()? == 1 && first != [TLS_HANDSHAKE] {
                let refusal = Code::BadRequest.because("this address speaks HTTPS; use https://");
                self.close(&mut stream, Some(refusal)).await;
                return None;
            }
            tls.accept(stream).await.ok()
        };
        let handshake = self.crowded_out.run_until_cancelled(timeout(HEAD_TIME, handshake));
        if let Some(Ok(Some(stream))) = handshake.await {
            self.converse(stream, answering).await;
        }
    }

    async fn converse(
        &self,
        mut stream: impl AsyncRead + AsyncWrite + Unpin,
        answering: &TaskTracker,
    ) {
        let was_asked = AtomicBool::new(false);
        let post = std::sync::OnceLock::new();
        let service = service_fn(|request: hyper::Request<_>| {
            was_asked.store(true, Ordering::Relaxed);
            if request.method() == hyper::Method::POST {
                post.get_or_init(|| answering.token());
            }
            let answer = self.routes.respond(self.visit.clone(), request);
            async { Ok::<_, Infallible>(answer.await) }
        });
        // Without keep-alive, no browser sends a POST again of its own accord.
        let exchange = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIME)
            .max_buf_size(MAX_HEAD_BYTES)
            .keep_alive(false)
            .half_close(true)
            .serve_connection(TokioIo::new(&mut stream), service);
        tokio::select! { _ = exchange => {}, () = self.loses_its_turn() => {} }
        drop(post);
        let is_turned_away = self.crowded_out.is_cancelled() && !was_asked.into_inner();
        let refusal = || Code::Busy.because("too many connections are open; try again");
        self.close(&mut stream, is_turned_away.then(refusal)).await;
    }

    async fn loses_its_turn(&self) {
        self.crowded_out.run_until_cancelled(sleep(CONNECTION_TIME)).await;
        if self.visit.has_permit() {
            std::future::pending().await
        }
    }

    async fn close(
        &self,
        stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
        why: Option<Refusal>,
    ) {
        let farewell = async {
            stream.write_all(why.as_ref().map(unasked).unwrap_or_default().as_bytes()).await?;
            stream.shutdown().await?;
            tokio::io::copy(&mut stream.take(LINGER_BYTES), &mut tokio::io::sink()).await
        };
        // One that is crowded out gets what can be sent at once.
        tokio::select! {
            biased;
            _ = timeout(LINGER_TIME, farewell) => {}
            () = self.crowded_out.cancelled() => {}
        }
    }
}
