//! Whether a node is the device that the configuration takes it for.

use pnet_proto::wire::Status;

use super::{Ask, load};
use crate::variables::Fault;
use crate::variables::place::{DEVICE_NUMBER, device_number_in};

/// Asks a node for its device number, and gives the fault if that is not `expected`. A node that
/// will not tell is not wrong. But a question that does not get through is a fault, or one lost
/// frame would pass any device.
pub async fn check_device<A: Ask>(
    asker: &mut A,
    route: &[u8],
    expected: u16,
) -> Result<Option<Fault>, A::Error> {
    let reply = load(asker, route, DEVICE_NUMBER).await?.last;
    Ok(match reply.status() {
        lost @ (Status::NO_RESPONSE
        | Status::TIME_OUT
        | Status::ERROR_DETECT_FAILURE
        | Status::OVERRUN_OR_FRAMING_ERROR
        | Status::TOO_BUSY
        | Status::NODE_ADDRESS_ERROR
        | Status::PORT_NOT_MASTER
        | Status::OUT_OF_SYNC) => Some(Fault::Failed(lost, None)),
        _ => Fault::of_device(device_number_in(&reply.body), Some(expected)),
    })
}
