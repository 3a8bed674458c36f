//! The system calls that no crate wraps. All `unsafe` code is here.
//!
//! Request numbers and flags come from `libc`, since they differ between architectures.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, IntoRawFd, OwnedFd};

pub use libc::termios2;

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

pub fn termios(fd: impl AsFd) -> io::Result<termios2> {
    // SAFETY: TCGETS2 fills a termios2, which is all integers, so that zeros are a valid one.
    unsafe { ioctl(fd, libc::TCGETS2, std::mem::zeroed()) }
}

/// Takes effect at once, without waiting for output to drain.
pub fn set_termios(fd: impl AsFd, settings: termios2) -> io::Result<()> {
    // SAFETY: TCSETS2 reads a termios2.
    unsafe { ioctl(fd, libc::TCSETS2, settings) }.map(drop)
}

/// Whether somebody has claimed the terminal. That does not keep root from opening it.
pub fn is_exclusive(fd: impl AsFd) -> io::Result<bool> {
    // SAFETY: TIOCGEXCL writes an int.
    Ok(unsafe { ioctl::<c_int>(fd, libc::TIOCGEXCL, 0) }? != 0)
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
