//! The serial port on USB. It packs and unpacks, so that the bus's task never has to.

use core::ops::Range;

use heapless::spsc::{Consumer, Producer};
use pnet_proto::adapter::{
    self, Command, Decoder, Encoder, MAX_PACKET, OtherVersion, PRODUCT, Packet, Report,
};
use rp2040_hal::usb::UsbBus;
use usb_device::bus::UsbBusAllocator;
use usb_device::device::{
    StringDescriptors, UsbDevice, UsbDeviceBuilder, UsbDeviceState, UsbVidPid,
};
use usbd_serial::{CdcAcmClass, USB_CLASS_CDC};

use crate::timer::{self, Task};

/// Raspberry Pi's number for any RP2040 that is a serial port. The product's name tells ours apart.
const ID: UsbVidPid = UsbVidPid(0x2E8A, 0x000A);
const USB_PACKET: u8 = 64;
/// A short packet ends the host's transfer, so nothing waits for more. It also keeps clear of the
/// full ones with which the hub of a Raspberry Pi 4 can hang the controller (erratum RP2040-E15).
const LONGEST_WRITE: usize = 48;
/// An open port always has something to report. If none of it leaves for so many microseconds,
/// the controller has hung, or the host is past caring.
const STUCK: u32 = 30_000_000;

/// The bus's end of the two queues.
pub struct Queues {
    pub commands: Consumer<'static, Packet<Command>>,
    pub reports: Producer<'static, Report>,
    /// Whether USB's task has something to do now.
    pub usb_has_work: bool,
}

impl adapter::Usb for Queues {
    fn command(&mut self) -> Option<Packet<Command>> {
        self.usb_has_work |= self.commands.ready();
        self.commands.dequeue()
    }

    fn room(&self) -> usize {
        self.reports.capacity() - self.reports.len()
    }

    fn report(&mut self, report: Report) {
        self.usb_has_work |= self.reports.enqueue(report).is_ok();
    }
}

/// Bytes, of which some have yet to be passed on.
struct Buffer<const N: usize> {
    bytes: [u8; N],
    left: Range<usize>,
}

impl<const N: usize> Buffer<N> {
    const EMPTY: Self = Self { bytes: [0; N], left: 0..0 };
}

/// The serial device that the host sees, and USB's end of the two queues.
pub struct Port {
    device: UsbDevice<'static, UsbBus>,
    serial: CdcAcmClass<'static, UsbBus>,
    /// Whether a program had the port open, as far as the bus's task has been told.
    was_open: bool,
    /// When a packet last left, or the port was last closed.
    last_progress: u32,
    incoming: Buffer<{ USB_PACKET as usize }>,
    decoder: Decoder<Command>,
    commands: Producer<'static, Packet<Command>>,
    reports: Consumer<'static, Report>,
    encoder: Encoder,
    outgoing: Buffer<MAX_PACKET>,
}

impl Port {
    pub fn new(
        bus: &'static UsbBusAllocator<UsbBus>,
        serial_number: &'static str,
        commands: Producer<'static, Packet<Command>>,
        reports: Consumer<'static, Report>,
    ) -> Self {
        let serial = CdcAcmClass::new(bus, USB_PACKET.into());
        let names = StringDescriptors::default()
            .manufacturer("pnet-gateway")
            .product(PRODUCT)
            .serial_number(serial_number);
        let device = UsbDeviceBuilder::new(bus, ID)
            .strings(&[names])
            .and_then(|builder| builder.max_packet_size_0(USB_PACKET))
            // An isolated transceiver's converter takes a good part of that.
            .and_then(|builder| builder.max_power(250))
            .expect("the descriptors are valid")
            .device_class(USB_CLASS_CDC)
            .build();
        Self {
            device,
            serial,
            was_open: false,
            last_progress: timer::micros(),
            incoming: Buffer::EMPTY,
            decoder: Decoder::default(),
            commands,
            reports,
            encoder: Encoder::default(),
            outgoing: Buffer::EMPTY,
        }
    }

    /// Answers the controller, and moves commands and reports as far as they go without waiting.
    pub fn serve(&mut self) {
        self.device.poll(&mut [&mut self.serial]);
        let is_configured = self.device.state() == UsbDeviceState::Configured;
        self.watch_host(is_configured && self.serial.dtr());
        if is_configured {
            self.receive();
            self.send();
        }
        if !self.was_open {
            self.last_progress = timer::micros();
        }
    }

    /// Whether the port is open, and nothing has left it for [`STUCK`] microseconds.
    pub fn is_stuck(&self) -> bool {
        timer::micros().wrapping_sub(self.last_progress) > STUCK
    }

    /// Queues a `Release` when the port closes, and tries again next time if that does not fit.
    /// Linux lowers DTR when the port is closed, even for a program that was killed.
    fn watch_host(&mut self, is_open: bool) {
        let release = Packet { message: Command::Release, follows: true };
        if is_open || !self.was_open || self.queue_command(release) {
            self.was_open = is_open;
        }
    }

    /// Wakes the bus's task for a command. Returns `false` if the queue was full.
    fn queue_command(&mut self, packet: Packet<Command>) -> bool {
        let fits = self.commands.enqueue(packet).is_ok();
        Task::Bus.wake();
        fits
    }

    /// Reads once at the most, so that a flood leaves reports and the watchdog their turn.
    fn receive(&mut self) {
        self.unpack();
        let Buffer { bytes, left } = &mut self.incoming;
        if Range::is_empty(left) {
            *left = 0..self.serial.read_packet(bytes).unwrap_or(0);
            self.unpack();
        }
    }

    /// Decodes the bytes that have been read, until they end or the queue of commands is full.
    fn unpack(&mut self) {
        while self.commands.ready() {
            let Buffer { bytes, left } = &mut self.incoming;
            let mut rest = &bytes[left.clone()];
            let packet = self.decoder.decode(&mut rest);
            left.start = left.end - rest.len();
            match packet {
                Some(Ok(packet)) => _ = self.queue_command(packet),
                // That host learns of the mismatch from the reports.
                Some(Err(OtherVersion(_))) => {}
                None => return,
            }
        }
    }

    /// Writes the next piece of a report. One packet is under way at a time, and its end brings an
    /// interrupt.
    fn send(&mut self) {
        let Buffer { bytes, left } = &mut self.outgoing;
        if Range::is_empty(left) {
            let Some(report) = self.reports.dequeue() else { return };
            *left = 0..self.encoder.encode(&report, bytes).len();
        }
        let packet = &bytes[left.start..left.end.min(left.start + LONGEST_WRITE)];
        if let Ok(len) = self.serial.write_packet(packet) {
            left.start += len;
            self.last_progress = timer::micros();
        }
    }
}
