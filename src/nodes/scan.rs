//! Finds the nodes on a net.
//!
//! It asks one address at a time: a bus does no more, so further requests would only run out their
//! time in the gateway's queue, and use up the room that this asker has there.

use std::ops::RangeInclusive;

use pnet_proto::wire::Status;

use super::{Ask, Finding, Presence, identify, load};
use crate::variables::Node;
use crate::variables::place::NUMBER_OF_SWNO;

/// Why a scan says nothing of some addresses.
#[derive(Debug, PartialEq)]
pub enum ScanError<E> {
    Asker(E),
    /// The net cannot be reached.
    Status(Status),
}

/// Identifies each address behind `net`, and adds it to `findings`, which keeps what it has if the
/// scan breaks off. `declared` gives the `[[node]]` at an address. `on_step` is called for each.
pub async fn scan<'a, A: Ask>(
    asker: &mut A,
    net: &[u8],
    addresses: RangeInclusive<u8>,
    declared: impl Fn(u8) -> Option<&'a Node>,
    findings: &mut Vec<Finding>,
    mut on_step: impl FnMut(&[Finding]),
) -> Result<(), ScanError<A::Error>> {
    // A gateway that is gone would make its net look empty, and slowly.
    let gateway = net.split_last().map_or(net, |(_port, gateway)| gateway);
    let gateway = load(asker, gateway, NUMBER_OF_SWNO).await.map_err(ScanError::Asker)?;
    if matches!(gateway.last.status(), Status::NO_RESPONSE | Status::TIME_OUT) {
        return Err(ScanError::Status(Status::TIME_OUT));
    }
    for address in addresses {
        let route = [net, &[address]].concat();
        findings.push(identify(asker, &route, declared(address)).await.map_err(ScanError::Asker)?);
        on_step(findings);
    }
    let is_down = |finding: &Finding| finding.presence == Presence::PortDown;
    let unlisted = findings.iter().filter(|it| it.presence == Presence::NoSuchPeer).count();
    // Only a port with a list of peers can have lost one of them alone.
    let down = findings.iter().find(|finding| unlisted == 0 && is_down(finding));
    if let Some(status) = down.and_then(|finding| finding.status) {
        findings.retain(|finding| !is_down(finding));
        return Err(ScanError::Status(Status(status)));
    }
    if unlisted == findings.len() {
        return Err(ScanError::Status(Status::NODE_ADDRESS_ERROR));
    }
    Ok(())
}
