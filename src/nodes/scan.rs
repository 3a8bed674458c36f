//! Finds the nodes on a net.
//!
//! It asks one address at a time: a bus does no more, so further requests would only run out their
//! time in the gateway's queue, and use up the room that this asker has there.

use std::ops::RangeInclusive;

use pnet_proto::wire::Status;

use super::{Ask, Finding, Presence, identify, load};
use crate::variables::Node;
use crate::variables::place::NUMBER_OF_SWNO;

/// How often an address is asked at most.
const ROUNDS: usize = 3;

/// Why a scan says nothing of some addresses.
#[derive(Debug, PartialEq)]
pub enum ScanError<E> {
    Asker(E),
    /// The net cannot be reached.
    Status(Status),
}

/// Identifies each address behind `net`, and adds it to `findings`, which keeps what it has if the
/// scan breaks off. `declared` gives the `[[node]]` at an address. `on_step` is called for each.
///
/// On a bus with faults, a late response looks like silence, and garbles that of the next address.
/// A lost one may leave no trace. So each address without a clear reply is asked again, and a third
/// time if that round too shows a fault.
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
    let mut asks_the_silent = true;
    for _ in 1..ROUNDS {
        let mut was_faulty = false;
        for index in 0..findings.len() {
            let Finding { address, presence, has_faltered, .. } = findings[index];
            let is_open = match presence {
                Presence::Silent => asks_the_silent,
                Presence::PortDown => true,
                _ => has_faltered && !findings[index].is_complete(),
            };
            if is_open {
                let route = [net, &[address]].concat();
                let again = identify(asker, &route, declared(address)).await;
                let again = again.map_err(ScanError::Asker)?;
                was_faulty |= again.has_faltered || again.device.is_some();
                take_the_better(&mut findings[index], again);
                on_step(findings);
            }
        }
        asks_the_silent = was_faulty;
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

/// [`identify()`], for whoever scans step by step: an address without a clear reply is asked again
/// at once, and a third time if that shows a fault.
pub async fn identify_surely<A: Ask>(
    asker: &mut A,
    route: &[u8],
    declared: Option<&Node>,
) -> Result<Finding, A::Error> {
    let mut finding = identify(asker, route, declared).await?;
    for round in 1..ROUNDS {
        let is_first_silence = round == 1 && finding.presence == Presence::Silent;
        if is_first_silence || (finding.has_faltered && !finding.is_complete()) {
            take_the_better(&mut finding, identify(asker, route, declared).await?);
        }
    }
    Ok(finding)
}

/// A node's own word counts for more than silence, and silence for more than a damaged reply.
fn take_the_better(known: &mut Finding, again: Finding) {
    let worth = |it: &Finding| (it.is_complete(), it.device.is_some(), it.presence.is_vacant());
    // A node that was silent before has lost a reply.
    let was_missed = known.presence == Presence::Silent && again.device.is_some();
    let has_faltered = known.has_faltered || again.has_faltered || was_missed;
    if worth(&again) >= worth(known) {
        *known = again;
    }
    known.has_faltered = has_faltered;
}
