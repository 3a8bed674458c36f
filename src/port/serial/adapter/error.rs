//! Why an adapter cannot be used.

use pnet_proto::adapter::{RATES, VERSION};

use crate::port::serial::device::DeviceError;

/// Each is final: the adapter has to be opened anew.
#[derive(Debug, thiserror::Error)]
pub enum AdapterError {
    #[error(transparent)]
    Device(#[from] DeviceError),
    #[error("{device} {fault}")]
    Session { device: String, fault: SessionFault },
}

/// What is wrong with what a device says. It follows the device's name in a sentence.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum SessionFault {
    #[error("is no pnet-adapter; correct its name, or choose another driver")]
    OtherDevice,
    #[error(
        "does not say that it is a pnet-adapter; correct its name, or flash the firmware as in \
         docs/hardware.md"
    )]
    NoGreeting,
    #[error(
        "speaks version {0} of the adapter protocol, but this program speaks version {VERSION}; \
         flash the firmware of this release, as in docs/hardware.md"
    )]
    OtherVersion(u8),
    #[error("has stopped responding; unplug it, and plug it in again")]
    Silent,
    #[error(
        "has restarted, or some of its reports were lost; check its cable, and that no other \
         program uses it"
    )]
    Restarted,
    #[error("has ended the session; check its cable, and that no other program uses it")]
    Ended,
}

/// A bit rate that an adapter does not have.
#[derive(Debug, thiserror::Error)]
#[error("an adapter cannot run at {0} bit/s; choose {low} or {high}", low = RATES[0], high = RATES[1])]
pub struct RateError(u32);

/// Checks that an adapter can run at `baud`.
pub fn check_baud(baud: u32) -> Result<(), RateError> {
    if RATES.contains(&baud) { Ok(()) } else { Err(RateError(baud)) }
}
