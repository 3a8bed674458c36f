//! Captures traffic to pcapng. Ports hand packets to a [`Tap`], and a thread writes them.

mod files;
mod format;
mod modbus;
mod reader;
mod settings;
mod writer;

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use metrics::Counter;
use pnet_proto::wire::{Frame, NodeAddress, PortNumber};
use tracing::error;

use super::meters;
use files::Files;
pub use reader::{CaptureReader, ReadError};
pub use settings::{CaptureSettings, Size};
use writer::Writer;

const QUEUE: usize = 4096;
/// Reloads that can wait for a slow disk.
const ORDERS: usize = 16;
/// A disk that hangs must not keep the program from ending.
const LAST_WRITES: Duration = Duration::from_secs(2);
/// Holds any P-NET frame, and as much of a datagram as a port reads.
const MAX_PNET_BYTES: usize = Frame::MAX_TELEGRAM + 2;
/// Holds any Modbus frame too.
const MAX_BYTES: usize = 260;

const OFF: u8 = 0;
const WITHOUT_SYNCS: u8 = 1;
const WITH_SYNCS: u8 = 2;

/// Seen from this program. The numbers are those of pcapng.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PacketDirection {
    In = 1,
    Out = 2,
}

/// What a frame's bytes do not show. The numbers are stored in files.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framing {
    Normal = 0,
    NoAddressBit = 1,
    /// We gave it up after its first character.
    Cut = 2,
}

/// Where a packet was seen.
#[derive(Clone, Copy, Debug)]
pub enum PacketPlace {
    Bus(Framing),
    Udp {
        local: SocketAddr,
        remote: SocketAddr,
    },
    /// The packet is a whole frame, with its header. `is_server` says which end `local` is.
    ModbusTcp {
        local: SocketAddr,
        remote: SocketAddr,
        is_server: bool,
    },
    /// The packet is a frame with its CRC, or noise, on a line whose client is the gateway.
    ModbusRtu,
}

/// A frame or a datagram, copied so that it can wait for the writer.
#[derive(Debug)]
pub struct Packet {
    at: Instant,
    direction: PacketDirection,
    medium: PacketPlace,
    buffer: [u8; MAX_BYTES],
    len: usize,
}

impl Packet {
    pub fn new(at: Instant, direction: PacketDirection, medium: PacketPlace, bytes: &[u8]) -> Self {
        let room = match medium {
            PacketPlace::Bus(_) | PacketPlace::Udp { .. } => MAX_PNET_BYTES,
            PacketPlace::ModbusTcp { .. } | PacketPlace::ModbusRtu => MAX_BYTES,
        };
        let len = bytes.len().min(room);
        let mut buffer = [0; MAX_BYTES];
        buffer[..len].copy_from_slice(&bytes[..len]);
        Self { at, direction, medium, buffer, len }
    }

    fn bytes(&self) -> &[u8] {
        &self.buffer[..self.len]
    }

    fn is_sync(&self) -> bool {
        let (PacketPlace::Bus(Framing::Normal), &[byte]) = (self.medium, self.bytes()) else {
            return false;
        };
        (1..=NodeAddress::LAST_MASTER.get()).contains(&(byte ^ 0x80))
    }
}

/// The Modbus server, and the bus of `monitor`, have no port number.
type Entry = (Option<PortNumber>, Packet);

/// What the taps and the writer have in common.
#[derive(Debug, Default)]
struct Shared {
    mode: AtomicU8,
    /// Made for the first capture, so that a gateway without one does not pay for it.
    queue: OnceLock<(SyncSender<Entry>, Counter)>,
    /// Keeps senders off a full channel, where one would spin while the writer is preempted.
    queued: AtomicUsize,
    overflowed: AtomicBool,
}

/// Where one port hands in its traffic. It never blocks, locks or allocates.
#[derive(Clone, Debug, Default)]
pub struct Tap {
    port: Option<PortNumber>,
    shared: Arc<Shared>,
}

impl Tap {
    /// The same capture, for one port.
    pub fn of_port(&self, port: PortNumber) -> Self {
        Self { port: Some(port), shared: self.shared.clone() }
    }

    /// Calls `packet` only while a capture is on.
    #[inline]
    pub fn record(&self, packet: impl FnOnce() -> Packet) {
        let mode = self.shared.mode.load(Ordering::Relaxed);
        if mode != OFF {
            self.enqueue(packet(), mode);
        }
    }

    fn enqueue(&self, packet: Packet, mode: u8) {
        let Shared { queue, queued, overflowed, .. } = &*self.shared;
        let Some((queue, dropped)) = queue.get() else { return };
        if mode == WITHOUT_SYNCS && packet.is_sync() {
            return;
        }
        let has_room = queued.fetch_add(1, Ordering::AcqRel) < QUEUE;
        if !has_room || queue.try_send((self.port, packet)).is_err() {
            queued.fetch_sub(1, Ordering::AcqRel);
            overflowed.store(true, Ordering::Relaxed);
            dropped.increment(1);
        }
    }
}

/// A capture's file could not be opened.
#[derive(Debug, thiserror::Error)]
#[error("cannot capture to {}: {cause}", file.display())]
pub struct CaptureError {
    file: PathBuf,
    cause: io::Error,
}

/// Starts switched off. Dropping it writes what is left.
#[derive(Debug, Default)]
pub struct Capture {
    shared: Arc<Shared>,
    /// Orders for the writer, and a channel that closes when it has ended.
    writer: Option<(SyncSender<Option<CaptureSettings>>, Receiver<()>)>,
}

impl Capture {
    /// A capture whose file is open already.
    pub fn open(settings: &CaptureSettings) -> Result<Self, CaptureError> {
        let failed = |cause| CaptureError { file: settings.file.clone(), cause };
        let mut capture = Self::default();
        capture.spawn(Some(Files::open(settings).map_err(failed)?)).map_err(failed)?;
        capture.switch(Some(settings));
        Ok(capture)
    }

    /// A tap with no port number.
    pub fn tap(&self) -> Tap {
        Tap { port: None, shared: self.shared.clone() }
    }

    /// Turns it on or off, or changes it, without waiting for the disk. Failures are logged.
    pub fn configure(&mut self, settings: Option<&CaptureSettings>) {
        if settings.is_some()
            && self.writer.is_none()
            && let Err(error) = self.spawn(None)
        {
            return error!("cannot start the capture's thread: {error}; reload to try again");
        }
        match self.writer.as_ref().map(|(orders, _)| orders.try_send(settings.cloned())) {
            Some(Err(_)) => error!("the capture is unchanged, since its disk does not respond"),
            _ => self.switch(settings),
        }
    }

    fn switch(&self, settings: Option<&CaptureSettings>) {
        let mode =
            settings.map_or(OFF, |wanted| if wanted.syncs { WITH_SYNCS } else { WITHOUT_SYNCS });
        self.shared.mode.store(mode, Ordering::Relaxed);
    }

    fn spawn(&mut self, files: Option<Files>) -> io::Result<()> {
        let (queue, entries) = sync_channel(QUEUE);
        let ((orders, inbox), (running, ended)) = (sync_channel(ORDERS), sync_channel(0));
        let writer = Writer::new(self.shared.clone(), entries, files);
        std::thread::Builder::new().name("capture".into()).spawn(move || {
            writer.run(&inbox);
            drop(running);
        })?;
        let _ = self.shared.queue.set((queue, meters::capture_dropped("queue_full")));
        self.writer = Some((orders, ended));
        Ok(())
    }
}

impl Drop for Capture {
    fn drop(&mut self) {
        self.switch(None);
        if let Some((orders, ended)) = self.writer.take() {
            drop(orders);
            let _ = ended.recv_timeout(LAST_WRITES);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicU64;

    use super::*;

    #[test]
    fn a_tap_that_is_off_does_not_even_make_the_packet() {
        let mut made = false;
        Capture::default().tap().record(|| {
            made = true;
            packet()
        });
        assert!(!made);
    }

    #[test]
    fn a_writer_that_is_stuck_costs_packets_which_are_counted_and_holds_nobody_up() {
        let tap = Tap::default();
        let dropped = Arc::new(AtomicU64::new(0));
        let (queue, entries) = sync_channel(QUEUE);
        tap.shared.queue.set((queue, Counter::from_arc(dropped.clone()))).unwrap();
        tap.shared.mode.store(WITH_SYNCS, Ordering::Relaxed);
        (0..QUEUE + 7).for_each(|_| tap.record(packet));
        assert_eq!((entries.try_iter().count(), dropped.load(Ordering::Relaxed)), (QUEUE, 7));
    }

    fn packet() -> Packet {
        Packet::new(Instant::now(), PacketDirection::In, PacketPlace::Bus(Framing::Normal), &[0x81])
    }
}
