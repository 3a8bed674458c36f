//! Whether a node is the device that the configuration takes it for.

use super::Ask;
use super::read::read_place;
use crate::router::Completion;
use crate::variables::place::DEVICE_NUMBER;

/// A node is another device, so its type's names mean nothing in it.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("the module has the device number {found}, but its [[node]] expects {expected}")]
pub struct WrongDevice {
    pub found: u16,
    pub expected: u16,
}

impl WrongDevice {
    /// A number that is 0 says nothing.
    pub fn of(found: u16, expected: u16) -> Option<Self> {
        (found != expected && found != 0 && expected != 0).then_some(Self { found, expected })
    }
}

/// Asks a node for its device number, and gives how that LOAD ended too. A number that cannot be
/// read is not wrong.
pub async fn check_device<A: Ask>(
    asker: &mut A,
    route: &[u8],
    expected: u16,
) -> Result<(Option<WrongDevice>, Completion), A::Error> {
    let part = read_place(asker, route, DEVICE_NUMBER).await?;
    let found = part.given().and_then(|data| data.try_into().ok()).map(u16::from_be_bytes);
    Ok((found.and_then(|found| WrongDevice::of(found, expected)), part.last))
}
