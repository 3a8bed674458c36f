//! The serial device under Modbus RTU. Opening and closing one can take a while, so both are done
//! away from the engine's thread.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use nix::sys::termios::{self, FlowArg, FlushArg};
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::base::sys;
use crate::port::modbus::settings::{Parity, RtuSettings};
use crate::port::serial::{Device, DeviceError, Resting};

/// Taken for as long as a port has its device open, or is still closing it.
#[derive(Clone, Default)]
pub struct Lease(Arc<Mutex<()>>);

impl Lease {
    /// A thread that ends once the device is closed, if it is not yet.
    pub fn watch(self) -> Option<JoinHandle<()>> {
        if self.0.try_lock().is_ok() {
            return None;
        }
        let thread = thread::Builder::new().name("rtu-closing".into());
        thread.spawn(move || drop(self.0.blocking_lock())).ok()
    }
}

/// The device is closed before the lease is given back.
struct LeasedDevice {
    device: Device,
    _lease: OwnedMutexGuard<()>,
}

/// Has its device closed on another thread. It is empty only while it is dropped.
struct Holder(Option<LeasedDevice>);

impl Drop for Holder {
    fn drop(&mut self) {
        let device = self.0.take();
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn_blocking(move || drop(device));
        }
    }
}

/// An open serial device, none of whose methods blocks.
pub struct Line {
    /// A second descriptor, for the runtime to wait on. It is dropped first, since it is the last
    /// closing that takes time.
    input: pipe::Receiver,
    holder: Holder,
    /// False of a device whose bytes may travel faster than `baud` says.
    pub keeps_bit_rate: bool,
}

impl Line {
    pub async fn open(settings: &RtuSettings, lease: &Lease) -> Result<Self, DeviceError> {
        let failed = |error| DeviceError::at_opening(&settings.device, error);
        let lease = lease.0.clone().lock_owned().await;
        let wanted = settings.clone();
        let opening = tokio::task::spawn_blocking(move || {
            let kind = Kind::of(&wanted.device);
            let device = open_device(&wanted, kind)?;
            Ok((LeasedDevice { device, _lease: lease }, kind))
        });
        let (device, kind) = opening.await.unwrap_or_else(|error| Err(failed(error.into())))?;
        let descriptor = device.device.as_fd().try_clone_to_owned();
        let holder = Holder(Some(device));
        let input = descriptor.and_then(pipe::Receiver::from_owned_fd_unchecked).map_err(failed)?;
        Ok(Self { input, holder, keeps_bit_rate: kind == Kind::Uart })
    }

    /// Waits for at least one byte. Nothing is lost if the future is dropped.
    pub async fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.input.read(buffer).await? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            len => Ok(len),
        }
    }

    /// Asks the kernel, which may have bytes that the runtime does not know of yet. 0 means none.
    pub fn read_now(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.device()?.read(buffer)
    }

    /// Hands a whole frame to the kernel.
    pub fn write(&mut self, frame: &[u8]) -> io::Result<()> {
        self.device()?.write(frame)
    }

    /// Throws away what has been written and has not left.
    pub fn discard_output(&mut self) -> io::Result<()> {
        Ok(termios::tcflush(self.device()?, FlushArg::TCOFLUSH)?)
    }

    fn device(&mut self) -> io::Result<&mut Device> {
        let leased = self.holder.0.as_mut().ok_or(io::ErrorKind::NotConnected)?;
        Ok(&mut leased.device)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Pseudo,
    /// `/dev/ttyACM*`, which need have no serial line behind it.
    UsbModem,
    Uart,
}

impl Kind {
    /// Goes by Linux's fixed major numbers.
    fn of(path: &Path) -> Self {
        match path.metadata().map(|found| libc::major(found.rdev())) {
            Ok(136..=143) => Self::Pseudo,
            Ok(166) => Self::UsbModem,
            _ => Self::Uart,
        }
    }
}

fn open_device(settings: &RtuSettings, kind: Kind) -> Result<Device, DeviceError> {
    let path = &settings.device;
    let device = match kind {
        Kind::Pseudo => Device::open_raw(path)?,
        // RTS stays as Linux sets it, since some converters draw their power from it.
        _ => Device::open_uart(path, Resting { rts_is_raised: true, may_echo: false })?,
    };
    set_up(&device, settings).map_err(|error| DeviceError::at_opening(path, error))?;
    Ok(device)
}

fn set_up(device: &Device, settings: &RtuSettings) -> io::Result<()> {
    let mut mode = sys::termios(device)?;
    mode.c_cflag &= libc::HUPCL;
    mode.c_cflag |= libc::CS8 | libc::CREAD | libc::CLOCAL | libc::BOTHER;
    mode.c_cflag |= match settings.parity {
        Parity::Even => libc::PARENB,
        Parity::Odd => libc::PARENB | libc::PARODD,
        Parity::None => 0,
    };
    mode.c_cflag |= if settings.stop_bits == 2 { libc::CSTOPB } else { 0 };
    // A character with the wrong parity is read as 0, so that its frame keeps its length.
    mode.c_iflag = libc::INPCK;
    mode.c_oflag = 0;
    mode.c_lflag = 0;
    mode.c_ispeed = settings.baud;
    mode.c_ospeed = settings.baud;
    mode.c_cc[libc::VMIN] = 1;
    mode.c_cc[libc::VTIME] = 0;
    sys::set_termios(device, mode)?;
    termios::tcflush(device, FlushArg::TCIOFLUSH)?;
    Ok(termios::tcflow(device, FlowArg::TCOON)?)
}
