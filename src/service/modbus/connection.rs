//! One client's connection: its requests are dated as they come, and served in their order.

use std::collections::VecDeque;
use std::io;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use tokio::io::{AsyncWriteExt, Interest};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::{timeout, timeout_at};
use tokio_util::bytes::BytesMut;
use tokio_util::codec::{Decoder, Encoder};

use super::Shared;
use super::frame::{Frame, FrameCodec, Operation};
use super::map::{Asker, Map};
use crate::base::socket::receive;

/// For the rest of a frame once it has begun, in either direction.
const FRAME_TIME: Duration = Duration::from_secs(5);
/// Requests are read ahead, so that copies are seen while the first is pending.
const READ_AHEAD: usize = 64;

/// Counts the times that any connection has had something to read. It tells older from newer.
static ARRIVALS: AtomicU64 = AtomicU64::new(0);

/// A request that has no reply yet.
struct Pending {
    frame: Frame,
    asker: Asker,
    /// The reply to the request of which it is a copy.
    reply: Option<Frame>,
}

/// What has been read from a client.
struct Inbox {
    host: IpAddr,
    shared: Arc<Shared>,
    activity: watch::Sender<Option<Instant>>,
    /// The start of a frame.
    bytes: BytesMut,
    requests: VecDeque<Pending>,
    /// When the socket was last seen empty.
    empty_at: Option<Instant>,
    /// The date of what is read, from when the socket has something until it is empty again.
    backlog: Option<Asker>,
    /// When the last frame was whole or, within a frame, when that began.
    last_progress: Instant,
    /// The client has closed its side, or has sent what cannot be read. It still gets its replies.
    has_ended: bool,
}

impl Inbox {
    fn has_room(&self) -> bool {
        !self.has_ended && self.requests.len() < READ_AHEAD
    }

    /// Takes what the kernel has. `WouldBlock` says that this was all.
    fn fill(&mut self, stream: &TcpStream) -> io::Result<()> {
        let mut buffer = [0; 512];
        // When the newest request came, if nothing has come after it.
        let mut exact_time = None;
        while self.has_room() {
            let before = Instant::now();
            let received = match receive(stream, &mut buffer) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    if let Some((newest, arrived)) = self.requests.back_mut().zip(exact_time) {
                        newest.asker.arrived =
                            self.empty_at.map_or(arrived, |empty| empty.max(arrived));
                    }
                    self.empty_at = Some(before);
                    self.backlog = None;
                    return Err(error);
                }
                result => result?,
            };
            self.has_ended = received.len == 0;
            self.take(&buffer[..received.len]);
            // The kernel keeps one time stamp for all that waits: that of the last packet.
            exact_time = received.arrived.filter(|_| self.bytes.is_empty());
        }
        Ok(())
    }

    fn take(&mut self, bytes: &[u8]) {
        let asker = *self.backlog.get_or_insert_with(|| {
            let earliest = self.shared.pauses.earliest_arrival();
            Asker {
                host: self.host,
                arrived: self.empty_at.map_or(earliest, |empty| empty.max(earliest)),
                order: ARRIVALS.fetch_add(1, Ordering::Relaxed),
            }
        });
        if self.bytes.is_empty() {
            self.last_progress = Instant::now();
        }
        self.bytes.extend_from_slice(bytes);
        while let Some(decoded) = FrameCodec.decode(&mut self.bytes).transpose() {
            let Ok(frame) = decoded else { return self.has_ended = true };
            self.last_progress = Instant::now();
            self.activity.send_replace(Some(self.last_progress));
            self.requests.push_back(Pending { frame, asker, reply: None });
        }
    }

    /// Takes what has come, without waiting. An error means that the client is gone.
    fn look(&mut self, stream: &TcpStream) -> io::Result<()> {
        unless_blocked(self.fill(stream))
    }

    /// The same, once something has come. A client that stays silent for too long has ended.
    async fn listen(&mut self, stream: &TcpStream) -> io::Result<()> {
        let idle_time = self.shared.map.borrow().settings.idle_timeout;
        let patience = if self.bytes.is_empty() { idle_time } else { FRAME_TIME };
        let since = self.last_progress;
        if timeout_at((since + patience).into(), stream.readable()).await.is_ok() {
            return unless_blocked(stream.try_io(Interest::READABLE, || self.fill(stream)));
        }
        // It may be this process that has stood still.
        self.look(stream)?;
        self.has_ended |= self.last_progress == since;
        Ok(())
    }

    /// Gives a reply to the copies of its request too. A client sends one when it loses patience.
    fn share_with_copies(&mut self, request: &Frame, reply: &Frame) {
        let same_number =
            self.requests.iter_mut().filter(|later| later.frame.transaction == request.transaction);
        // A client that has used the number for something else numbers all of its requests alike.
        for copy in same_number.take_while(|later| later.frame == *request) {
            copy.reply = Some(reply.clone());
        }
    }
}

fn unless_blocked(result: io::Result<()>) -> io::Result<()> {
    result.or_else(
        |error| if error.kind() == io::ErrorKind::WouldBlock { Ok(()) } else { Err(error) },
    )
}

/// Serves a connection until it ends, or its host is no longer let in. Whatever is unsent by then
/// is cancelled. `activity` is told the time of each request.
pub async fn serve(
    stream: TcpStream,
    host: IpAddr,
    shared: Arc<Shared>,
    activity: watch::Sender<Option<Instant>>,
) {
    let _ = stream.set_nodelay(true);
    let mut maps = shared.map.subscribe();
    let inbox = Inbox {
        host,
        shared,
        activity,
        bytes: BytesMut::new(),
        requests: VecDeque::new(),
        empty_at: None,
        backlog: None,
        last_progress: Instant::now(),
        has_ended: false,
    };
    tokio::select! {
        biased;
        _ = maps.wait_for(|map| !map.access.admits(host)) => {}
        _ = serve_requests(stream, inbox) => {}
    }
}

async fn serve_requests(mut stream: TcpStream, mut inbox: Inbox) -> io::Result<()> {
    let stopping = inbox.shared.stopping.clone();
    inbox.look(&stream)?;
    loop {
        let Some(request) = inbox.requests.pop_front() else {
            if inbox.has_ended {
                return Ok(());
            }
            let Some(result) = stopping.run_until_cancelled(inbox.listen(&stream)).await else {
                return Ok(());
            };
            result?;
            continue;
        };
        let reply = match request.reply {
            Some(reply) => reply,
            None => carry_out(&request, &mut inbox, &stream).await?,
        };
        let mut bytes = BytesMut::new();
        FrameCodec.encode(&reply, &mut bytes)?;
        timeout(FRAME_TIME, stream.write_all(&bytes)).await??;
    }
}

/// Works out the reply, and goes on reading meanwhile.
async fn carry_out(request: &Pending, inbox: &mut Inbox, stream: &TcpStream) -> io::Result<Frame> {
    let map = inbox.shared.map.borrow().clone();
    let mut work = pin!(respond(&map, &request.frame, request.asker));
    let reply = loop {
        tokio::select! {
            biased;
            reply = &mut work => break reply,
            result = inbox.listen(stream), if inbox.has_room() => result?,
        }
    };
    inbox.look(stream)?;
    inbox.share_with_copies(&request.frame, &reply);
    Ok(reply)
}

async fn respond(map: &Map, request: &Frame, asker: Asker) -> Frame {
    let reply = async {
        match request.operation()? {
            Operation::Read(wanted) => Ok(request.reply_with(&map.read(asker, wanted).await?)),
            Operation::Write { first, values } => {
                map.write(asker, first, &values).await.map(|()| request.confirmation())
            }
        }
    };
    reply.await.unwrap_or_else(|code| request.exception(code))
}
