//! The system calls that no crate wraps. All `unsafe` code is here.
//!
//! Request numbers and flags come from `libc`, since they differ between architectures.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::fs::File;
use std::io;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, IntoRawFd, OwnedFd};
use std::time::Duration;

pub use libc::termios2;
use nix::sys::signal::{
    SaFlags, SigAction, SigEvent, SigHandler, SigSet, SigevNotify, Signal, sigaction,
};
use nix::sys::timer::{Expiration, Timer, TimerSetTimeFlags};
use nix::time::ClockId;

/// The kernel's `serial_rs485`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C)]
pub struct Rs485 {
    pub flags: u32,
    pub delays_ms: [u32; 2],
    rest: [u32; 5],
}

impl Rs485 {
    pub const ENABLED: u32 = 1;
    pub const RTS_ON_SEND: u32 = 1 << 1;
    pub const RTS_AFTER_SEND: u32 = 1 << 2;
    pub const RX_DURING_TX: u32 = 1 << 4;

    /// Whether these settings have the RS-485 mode on.
    pub fn is_enabled(&self) -> bool {
        self.flags & Self::ENABLED != 0
    }
}

/// The kernel's `serial_icounter_struct`.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct LineCounters {
    signals_and_characters: [u32; 6],
    pub framing: u32,
    pub overrun: u32,
    parity: u32,
    pub breaks: u32,
    pub buffer_overrun: u32,
    reserved: [u32; 9],
}

/// # Safety
///
/// `T` must have the layout that the kernel reads or writes for `request`.
unsafe fn ioctl<T>(fd: impl AsFd, request: libc::Ioctl, mut value: T) -> io::Result<T> {
    // SAFETY: the descriptor is open, and the caller vouches for the layout.
    let result = unsafe { libc::ioctl(fd.as_fd().as_raw_fd(), request, &raw mut value) };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(value) }
}

/// Falls back on an older way where a request is unknown, as some are to qemu-user.
fn or_if_unknown<T>(result: io::Result<T>, older: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    match result {
        Err(error) if error.raw_os_error() == Some(libc::ENOSYS) => older(),
        result => result,
    }
}

pub fn termios(fd: impl AsFd) -> io::Result<termios2> {
    // SAFETY: TCGETS2 fills a termios2, and TCGETS its start. It is all integers, so that zeros are
    // a valid one.
    let get = |request| unsafe { ioctl(&fd, request, std::mem::zeroed()) };
    or_if_unknown(get(libc::TCGETS2), || get(libc::TCGETS))
}

/// Takes effect at once, without waiting for output to drain.
pub fn set_termios(fd: impl AsFd, settings: termios2) -> io::Result<()> {
    // SAFETY: TCSETS2 reads a termios2, and TCSETS its start.
    let set = |request| unsafe { ioctl(&fd, request, settings) }.map(drop);
    or_if_unknown(set(libc::TCSETS2), || set(libc::TCSETS))
}

/// Whether somebody has claimed the terminal. That does not keep root from opening it.
pub fn is_exclusive(fd: impl AsFd) -> io::Result<bool> {
    // SAFETY: TIOCGEXCL writes an int.
    let flag = unsafe { ioctl::<c_int>(fd, libc::TIOCGEXCL, 0) };
    Ok(or_if_unknown(flag, || Ok(0))? != 0)
}

pub fn clear_exclusive(fd: impl AsFd) -> io::Result<()> {
    // SAFETY: TIOCNXCL ignores its argument.
    unsafe { ioctl(fd, libc::TIOCNXCL, ()) }
}

/// Whether the last stop bit has left.
pub fn transmitter_is_empty(fd: impl AsFd) -> io::Result<bool> {
    // SAFETY: TIOCSERGETLSR writes an int, whose bit 0 is TIOCSER_TEMT everywhere.
    Ok(unsafe { ioctl::<c_int>(fd, libc::TIOCSERGETLSR, 0) }? & 1 != 0)
}

pub fn set_rts(fd: impl AsFd, on: bool) -> io::Result<()> {
    let request = if on { libc::TIOCMBIS } else { libc::TIOCMBIC };
    // SAFETY: both requests read an int.
    unsafe { ioctl::<c_int>(fd, request, libc::TIOCM_RTS) }.map(drop)
}

pub fn rs485(fd: impl AsFd) -> io::Result<Rs485> {
    // SAFETY: TIOCGRS485 fills a serial_rs485.
    unsafe { ioctl(fd, libc::TIOCGRS485, Rs485::default()) }
}

/// Whether the driver has an RS-485 mode. This changes nothing, and moves no pin.
pub fn has_rs485(fd: impl AsFd) -> bool {
    // SAFETY: the descriptor is open. A driver with the mode finds that it cannot read the null
    // pointer, and one without it refuses the request before that.
    let result = unsafe {
        libc::ioctl(fd.as_fd().as_raw_fd(), libc::TIOCSRS485, std::ptr::null_mut::<Rs485>())
    };
    result < 0 && io::Error::last_os_error().raw_os_error() == Some(libc::EFAULT)
}

/// Gives back what the driver has made of the settings.
pub fn set_rs485(fd: impl AsFd, settings: Rs485) -> io::Result<Rs485> {
    // SAFETY: TIOCSRS485 reads and writes a serial_rs485.
    unsafe { ioctl(fd, libc::TIOCSRS485, settings) }
}

pub fn line_counters(fd: impl AsFd) -> io::Result<LineCounters> {
    // SAFETY: TIOCGICOUNT fills a serial_icounter_struct.
    unsafe { ioctl(fd, libc::TIOCGICOUNT, LineCounters::default()) }
}

/// Takes a descriptor out of the type that owns it.
pub fn take_descriptor(owner: impl IntoRawFd) -> OwnedFd {
    // SAFETY: `into_raw_fd` gives up an open descriptor that nothing else owns.
    unsafe { OwnedFd::from_raw_fd(owner.into_raw_fd()) }
}

/// An open terminal, whose closing waits only so long for unsent bytes.
///
/// Linux waits for the port's `closing_wait`, which only root may change, and not every driver can
/// drop its bytes. But a signal ends that wait.
pub struct Terminal {
    file: ManuallyDrop<File>,
    longest_close: Duration,
}

impl Terminal {
    pub fn new(file: File, longest_close: Duration) -> Self {
        Self { file: ManuallyDrop::new(file), longest_close }
    }
}

impl Deref for Terminal {
    type Target = File;

    fn deref(&self) -> &File {
        &self.file
    }
}

impl DerefMut for Terminal {
    fn deref_mut(&mut self) -> &mut File {
        &mut self.file
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _timer = interrupt_every(self.longest_close);
        // SAFETY: nothing uses the file after this.
        unsafe { ManuallyDrop::drop(&mut self.file) }
    }
}

/// Interrupts the calling thread's system calls, until the timer is dropped.
fn interrupt_every(period: Duration) -> nix::Result<Timer> {
    extern "C" fn do_nothing(_: c_int) {}
    // Nothing else here uses this signal, and by default it is ignored.
    let signal = Signal::SIGURG;
    let action =
        SigAction::new(SigHandler::Handler(do_nothing), SaFlags::SA_RESTART, SigSet::empty());
    // SAFETY: a handler that does nothing can run at any moment.
    unsafe { sigaction(signal, &action) }?;
    let thread_id = nix::unistd::gettid().as_raw();
    let event = SigEvent::new(SigevNotify::SigevThreadId { signal, thread_id, si_value: 0 });
    let mut timer = Timer::new(ClockId::CLOCK_MONOTONIC, event)?;
    timer.set(Expiration::Interval(period.into()), TimerSetTimeFlags::empty())?;
    Ok(timer)
}

/// How the calling thread is to fare against the others that have no real-time priority.
#[derive(Clone, Copy)]
pub enum Urgency {
    /// It is run as soon as it wakes, in slices of 0.1 ms. Linux heeds that from 6.12 on.
    Prompt,
    /// It gives way.
    Background,
}

/// Needs no privilege. If it is refused all the same, only speed is lost.
pub fn set_urgency(urgency: Urgency) {
    let nice = rustix::process::getpriority_process(None).unwrap_or(0);
    let (nice, slice) = match urgency {
        Urgency::Prompt => (nice, 100_000),
        Urgency::Background => ((nice + 10).min(19), 0),
    };
    // SAFETY: a sched_attr is all integers and has its own size in it, and the call only reads.
    unsafe {
        let mut wish: libc::sched_attr = std::mem::zeroed();
        wish.size = size_of_val(&wish) as u32;
        wish.sched_flags = libc::SCHED_FLAG_KEEP_POLICY as u64;
        (wish.sched_nice, wish.sched_runtime) = (nice, slice);
        libc::syscall(libc::SYS_sched_setattr, 0, &raw const wish, 0);
    }
}

/// Has the C library give each large block back to the system when it is freed. Left to itself, it
/// keeps ever larger ones, for each thread apart.
pub fn release_large_blocks_at_once() {
    // SAFETY: it only sets a limit, under the library's own lock.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 << 10);
    }
}

/// Gives the memory back to the system that the C library has kept, as after reading a long file.
pub fn release_free_memory() {
    // SAFETY: it touches only memory that is free.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Puts the calling thread ahead of every ordinary one.
pub fn schedule_in_real_time(priority: c_int) -> io::Result<()> {
    // SAFETY: a sched_param is all integers, the thread is our own, and the call only reads.
    let error = unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = priority;
        libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &parameters)
    };
    if error == 0 { Ok(()) } else { Err(io::Error::from_raw_os_error(error)) }
}
