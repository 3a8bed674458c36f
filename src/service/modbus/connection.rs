//! One client's connection: its requests are dated as they come, and served in their order.

mod copies;

use std::collections::VecDeque;
use std::io;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use socket2::SockRef;
use tokio::io::{AsyncWriteExt, Interest};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::task::consume_budget;
use tokio::time::{timeout, timeout_at};
use tokio_modbus::ExceptionCode;
use tokio_util::bytes::BytesMut;
use tokio_util::codec::Decoder;

use super::Shared;
use super::frame::Operation;
use super::map::Arrival;
use super::read::Read;
use super::write::Writing;
use crate::base::capture::{Packet, PacketDirection, PacketPlace};
use crate::base::modbus::{Frame, FrameCodec};
use crate::base::socket::receive;
use copies::{Served, Target};

/// For the rest of a frame once it has begun, in either direction.
const FRAME_TIME: Duration = Duration::from_secs(5);
/// Requests are read ahead, so that copies are seen while the first is pending.
const READ_AHEAD: usize = 64;

/// What the listener needs to know of a connection. The lowest is the first to be closed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Activity {
    has_pending_request: bool,
    last_request: Option<Instant>,
}

/// A request that has no reply yet.
struct Pending {
    frame: Frame,
    arrival: Arrival,
    /// The reply to the request of which it is a copy.
    reply: Option<Frame>,
}

/// What has been read from a client.
struct Inbox {
    host: IpAddr,
    /// Its two ends, for a capture.
    place: PacketPlace,
    shared: Arc<Shared>,
    activity: watch::Sender<Activity>,
    /// The start of a frame.
    bytes: BytesMut,
    requests: VecDeque<Pending>,
    /// When the socket was last seen empty.
    empty_at: Option<Instant>,
    /// The date of what is read, from when the socket has something until it is empty again.
    backlog: Option<Instant>,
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
    ///
    /// The kernel keeps one time stamp for all that waits: that of the last packet. So it dates the
    /// newest request, and says of the others only that they came no later.
    fn fill(&mut self, stream: &TcpStream) -> io::Result<()> {
        let mut buffer = [0; 512];
        // The stamp of the last read, if that ended with a whole request.
        let mut newest_stamp = None;
        while self.has_room() {
            let before = Instant::now();
            let received = match receive(stream, &mut buffer) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    if let Some((newest, stamp)) = self.requests.back_mut().zip(newest_stamp) {
                        newest.arrival.arrived = stamp;
                        newest.arrival.order = stamp;
                    }
                    self.empty_at = Some(before);
                    self.backlog = None;
                    return Err(error);
                }
                result => result?,
            };
            if received.len == 0 {
                self.has_ended = true;
                // The stamp may be that of the hang-up, which is too late to count a deadline from.
                if let Some((newest, stamp)) = self.requests.back_mut().zip(newest_stamp) {
                    newest.arrival.order = stamp;
                }
                break;
            }
            let stamp = received.arrived.map(|stamp| self.not_before_empty(stamp));
            let arrived = self.date_of_backlog(stamp);
            self.take(
                &buffer[..received.len],
                Arrival { host: self.host, arrived, order: arrived },
            );
            newest_stamp = stamp.filter(|_| self.bytes.is_empty());
        }
        Ok(())
    }

    /// Nothing that is read now came before the socket was last empty.
    fn not_before_empty(&self, moment: Instant) -> Instant {
        self.empty_at.map_or(moment, |empty| empty.max(moment))
    }

    /// The earliest that bytes with this stamp can have come.
    fn date_of_backlog(&mut self, stamp: Option<Instant>) -> Instant {
        let earliest = self.backlog.unwrap_or_else(|| self.shared.pauses.earliest_arrival());
        let date = self.not_before_empty(stamp.map_or(earliest, |stamp| stamp.min(earliest)));
        *self.backlog.insert(date)
    }

    fn take(&mut self, bytes: &[u8], arrival: Arrival) {
        if self.bytes.is_empty() {
            self.last_progress = Instant::now();
        }
        self.bytes.extend_from_slice(bytes);
        while let Some(decoded) = FrameCodec.decode(&mut self.bytes).transpose() {
            let Ok(frame) = decoded else { return self.has_ended = true };
            self.capture(PacketDirection::In, &frame);
            self.last_progress = Instant::now();
            let last_request = Some(self.last_progress);
            self.activity.send_replace(Activity { has_pending_request: true, last_request });
            self.requests.push_back(Pending { frame, arrival, reply: None });
        }
    }

    fn capture(&self, direction: PacketDirection, frame: &Frame) {
        self.shared
            .tap
            .record(|| Packet::new(Instant::now(), direction, self.place, &frame.to_bytes()));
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
        // A read that follows a write has to show what that has done.
        let is_read = || Target::of(request).is_none();
        let may_be_copies = (self.requests.iter_mut())
            .take_while(|later| !(is_read() && Target::of(&later.frame).is_some()));
        let same_number =
            may_be_copies.filter(|later| later.frame.transaction == request.transaction);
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
/// is cancelled. What it has sent already came no earlier than `waiting_since`.
pub async fn serve(
    stream: TcpStream,
    host: IpAddr,
    shared: Arc<Shared>,
    waiting_since: Instant,
    activity: watch::Sender<Activity>,
) {
    let _ = stream.set_nodelay(true);
    let (Ok(local), Ok(remote)) = (stream.local_addr(), stream.peer_addr()) else { return };
    let mut maps = shared.map.subscribe();
    let inbox = Inbox {
        host,
        place: PacketPlace::ModbusTcp { local, remote, is_server: true },
        shared,
        activity,
        bytes: BytesMut::new(),
        requests: VecDeque::new(),
        empty_at: None,
        backlog: Some(waiting_since),
        last_progress: Instant::now(),
        has_ended: false,
    };
    tokio::select! {
        biased;
        _ = maps.wait_for(|map| !map.admits(host)) => {}
        _ = serve_requests(stream, inbox) => {}
    }
}

async fn serve_requests(mut stream: TcpStream, mut inbox: Inbox) -> io::Result<()> {
    let stopping = inbox.shared.stopping.clone();
    let mut served = Served::default();
    inbox.look(&stream)?;
    loop {
        let Some(request) = inbox.requests.pop_front() else {
            inbox.activity.send_modify(|activity| activity.has_pending_request = false);
            if inbox.has_ended {
                return Ok(());
            }
            let Some(result) = stopping.run_until_cancelled(inbox.listen(&stream)).await else {
                return Ok(());
            };
            result?;
            continue;
        };
        let reply_to_copy = (request.reply.clone())
            .or_else(|| served.reply_to_copy(&request.frame, request.arrival.arrived));
        let reply = match reply_to_copy {
            Some(reply) => reply,
            None => {
                let reply = carry_out(&request, &mut inbox, &stream).await?;
                served.note(&request.frame, &reply, Instant::now());
                reply
            }
        };
        let bytes = reply.to_bytes();
        inbox.capture(PacketDirection::Out, &reply);
        let sent =
            stream.try_write(&bytes).or_else(|error| unless_blocked(Err(error)).map(|()| 0))?;
        if sent < bytes.len() {
            timeout(FRAME_TIME, stream.write_all(&bytes[sent..])).await??;
        }
        // A client that never pauses must leave the thread to the others too.
        consume_budget().await;
    }
}

/// Works out the reply, and goes on reading meanwhile.
async fn carry_out(request: &Pending, inbox: &mut Inbox, stream: &TcpStream) -> io::Result<Frame> {
    let is_write = Target::of(&request.frame).is_some();
    if is_write {
        // Without TCP_NODELAY, a client's kernel holds a copy back until the write is acknowledged.
        // Ours would leave that to the reply, after which the copy may pass for a new request.
        let _ = SockRef::from(stream).set_tcp_quickack(true);
    }
    let shared = inbox.shared.clone();
    let map = shared.map.borrow().clone();
    let mut read = Read::new(&map, request.arrival);
    let writing = Writing { map: &map, order: &shared.write_order, arrival: request.arrival };
    let reply = {
        let mut work = pin!(respond(&request.frame, &mut read, writing));
        loop {
            tokio::select! {
                biased;
                reply = &mut work => break reply,
                result = inbox.listen(stream), if inbox.has_room() => result?,
            }
        }
    };
    let reply = reply.unwrap_or_else(|code| request.frame.exception(code));
    // Work that never had to wait may still have taken long: this thread can lose the processor
    // while the engine's thread has the node answer. To serve a copy from memory does no harm.
    if is_write || read.has_asked_a_node {
        inbox.look(stream)?;
    }
    inbox.share_with_copies(&request.frame, &reply);
    Ok(reply)
}

async fn respond(
    request: &Frame,
    read: &mut Read<'_>,
    writing: Writing<'_>,
) -> Result<Frame, ExceptionCode> {
    if request.is_for_bits() && !writing.map.has_bits() {
        return Err(ExceptionCode::IllegalFunction);
    }
    Ok(match request.operation()? {
        Operation::ReadRegisters(wanted) => request.reply_with(&read.registers(wanted).await?),
        Operation::ReadCoils(wanted) => request.reply_with_bits(&read.bits(wanted, false).await?),
        Operation::ReadInputs(wanted) => request.reply_with_bits(&read.bits(wanted, true).await?),
        Operation::WriteRegisters { first, values } => {
            writing.registers(first, &values).await?;
            request.confirmation()
        }
        Operation::MaskRegister { address, keep, set } => {
            writing.bits(address, keep, set).await?;
            request.confirmation()
        }
        Operation::WriteCoils { first, values } => {
            writing.coils(first, &values).await?;
            request.confirmation()
        }
    })
}
