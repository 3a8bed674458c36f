//! Modbus RTU on a serial line. A reply does not say which request it is for, so only time and
//! silence keep a late one from the next request.
//!
//! This file joins the [`receiver`], which judges what is heard, to the [`line`](mod@line) and the clock.
//!
//! A request waits until the line has been silent for three and a half characters. A reply is found
//! by its unit, function, length and CRC, also amid noise. A damaged reply gives `80` as soon as
//! the line falls silent, and the line does not rest. Noise that looks like no reply never ends a
//! request early. A CRC lets one in 65,536 random corruptions pass, and nothing can tell those from
//! a good reply.
//!
//! The reply to a write of one register or coil is a copy of the request, and so is an echo. Every
//! read shows whether the line echoes. If such a write comes before any read, the gateway first
//! asks its unit for no registers at all, which changes nothing and takes at most 500 ms. So an
//! echo never confirms a write. `echo = true` saves that question.

mod echo;
mod frame;
mod line;
mod receiver;
#[cfg(test)]
mod tests;
mod timing;

use std::io;

use pnet_proto::wire::PortNumber;
use tokio::time::{Instant, timeout_at};

use super::link::{Link, LinkError, NoReply, Patience};
use super::settings::RtuSettings;
use crate::base::capture::{Packet, PacketDirection, PacketPlace, Tap};
use crate::port::serial::DeviceError;
use echo::{Echo, EchoWatch};
use frame::MAX_FRAME;
pub use line::Lease;
use line::Line;
use receiver::{Receiver, Verdict};
use timing::Timing;

/// A read of no registers, which can have no effect. A unit answers it with an exception.
const READ_OF_NOTHING: [u8; 5] = [3, 0, 0, 0, 0];

/// The serial line of one port.
pub struct RtuTarget {
    pub port: PortNumber,
    pub settings: RtuSettings,
    pub lease: Lease,
    pub tap: Tap,
}

/// An open serial line.
pub struct RtuLink {
    line: Line,
    timing: Timing,
    echo: EchoWatch,
    tap: Tap,
    /// When the last character, ours or another's, ended.
    busy_until: Instant,
    /// What has come between requests, until it is captured in one piece.
    stray: Vec<u8>,
}

impl RtuLink {
    /// Waits for bytes until `end`. 0 means that none have come.
    async fn read_until(&mut self, end: Instant, buffer: &mut [u8]) -> io::Result<usize> {
        let len = match timeout_at(end, self.line.read(buffer)).await {
            Ok(read) => read?,
            Err(_) => self.line.read_now(buffer)?,
        };
        if len > 0 {
            self.busy_until = Instant::now();
        }
        Ok(len)
    }

    /// Throws away what comes, until the line has been silent for the gap between frames.
    async fn await_gap(&mut self) -> io::Result<()> {
        let mut buffer = [0; MAX_FRAME];
        loop {
            let len = self.read_until(self.busy_until + self.timing.gap, &mut buffer).await?;
            if len == 0 || self.stray.len() + len > MAX_FRAME {
                self.record(PacketDirection::In, self.busy_until, &self.stray);
                self.stray.clear();
            }
            if len == 0 {
                return Ok(());
            }
            self.stray.extend_from_slice(&buffer[..len]);
        }
    }

    /// Feeds `receiver` until it has a verdict, or until `end`. Bytes are early before `earliest`.
    async fn listen(
        &mut self,
        receiver: &mut Receiver,
        earliest: Instant,
        end: Instant,
    ) -> io::Result<Option<Verdict>> {
        let mut buffer = [0; MAX_FRAME];
        loop {
            let silent_at = self.busy_until + self.timing.silence();
            let awaits_silence = receiver.is_in_burst() && silent_at < end;
            let until = if awaits_silence { silent_at } else { end };
            let verdict = match self.read_until(until, &mut buffer).await? {
                0 if awaits_silence => receiver.fall_silent(),
                0 => None,
                len => receiver.hear(&buffer[..len], self.busy_until < earliest),
            };
            if verdict.is_some() || Instant::now() >= end {
                return Ok(verdict);
            }
        }
    }

    fn record(&self, direction: PacketDirection, at: Instant, bytes: &[u8]) {
        for piece in bytes.chunks(MAX_FRAME) {
            self.tap.record(|| Packet::new(at.into(), direction, PacketPlace::ModbusRtu, piece));
        }
    }

    /// Captures the reply apart from the noise around it, so that Wireshark can decode it.
    fn record_heard(&self, heard: &[u8], verdict: Option<&Verdict>) {
        let reply = match verdict {
            Some(Verdict::Reply(reply)) => reply.clone(),
            _ => 0..0,
        };
        for part in [0..reply.start, reply.clone(), reply.end..heard.len()] {
            self.record(PacketDirection::In, self.busy_until, &heard[part]);
        }
    }
}

impl Link for RtuLink {
    type Target = RtuTarget;

    async fn open(target: &mut RtuTarget) -> Result<Self, LinkError> {
        let line = Line::open(&target.settings, &target.lease).await?;
        Ok(Self {
            timing: Timing::new(&target.settings, line.keeps_bit_rate),
            line,
            echo: EchoWatch::new(target.port, target.settings.echo),
            tap: target.tap.clone(),
            busy_until: Instant::now(),
            stray: Vec::new(),
        })
    }

    fn ends_at_once(target: &RtuTarget) -> LinkError {
        let cause = io::Error::other("it hangs up as soon as it is open");
        DeviceError::in_use(&target.settings.device, cause).into()
    }

    async fn lost(&mut self) {
        let mut first = [0];
        while self.await_gap().await.is_ok() && self.line.read(&mut first).await.is_ok() {
            self.busy_until = Instant::now();
            self.stray.extend(first);
        }
    }

    async fn clear(&mut self) -> bool {
        self.await_gap().await.is_ok()
    }

    /// The reply to a write of one register or coil is a copy of it, and so is an echo.
    fn probe_before(&self, function: u8) -> Option<&'static [u8]> {
        let is_in_doubt = matches!(function, 5 | 6 | 22) && self.echo.expected() == Echo::Unknown;
        is_in_doubt.then_some(&READ_OF_NOTHING)
    }

    async fn ask(&mut self, unit: u8, pdu: &[u8], patience: Patience) -> Result<Vec<u8>, NoReply> {
        let request = frame::build(unit, pdu);
        let began = Instant::now();
        self.line.write(&request).map_err(|_| NoReply::Silence)?;
        self.record(PacketDirection::Out, began, &request);
        self.busy_until = Instant::now() + self.timing.of(request.len());

        let earliest = began + self.timing.earliest_copy(request.len());
        let end = patience.end(self.busy_until);
        let mut receiver = Receiver::new(request, self.echo.expected());
        let verdict = self.listen(&mut receiver, earliest, end).await.unwrap_or(None);
        let has_met_silence = pdu == READ_OF_NOTHING && !receiver.has_heard_anything();
        self.echo.learn(match receiver.shown_echo() {
            // Its echo would have come, even if its unit ignores it.
            Echo::Unknown if has_met_silence => Echo::Absent,
            shown => shown,
        });
        self.record_heard(receiver.heard(), verdict.as_ref());
        match verdict {
            Some(Verdict::Reply(reply)) => Ok(frame::pdu(&receiver.heard()[reply]).to_vec()),
            Some(Verdict::Damaged) => Err(NoReply::Damaged),
            None if receiver.has_heard_anything() => Err(NoReply::Garbage),
            None => Err(NoReply::Silence),
        }
    }

    fn recover(&mut self) -> bool {
        self.line.discard_output().is_ok()
    }
}
