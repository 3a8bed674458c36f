//! Arguments that several commands take.

use std::time::Duration;

use pnet_proto::wire::{NodeAddress, Route};

use crate::base::value::{ParseError, parse_number};

/// Why an argument cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum ArgumentError {
    #[error("'{0}' is no address; use a number from 1 to 125")]
    Address(String),
    #[error(transparent)]
    Hop(#[from] ParseError),
    #[error("a route can cross at most nine gateways")]
    RouteTooLong,
    #[error("give each gateway's address and its port, and no node: 41.1")]
    NotANet,
    #[error("give a time from 1ms to 24h, such as 500ms or 2s")]
    Duration,
}

/// Reads a node's address, which is no broadcast.
pub fn parse_address(text: &str) -> Result<NodeAddress, ArgumentError> {
    let number = parse_number(text, 1..=125).map_err(|_| ArgumentError::Address(text.into()))?;
    Ok(NodeAddress::from_route_byte(number))
}

/// Reads a route such as `41.1.57`.
pub fn parse_route(text: &str) -> Result<Box<[u8]>, ArgumentError> {
    let last = text.matches('.').count();
    // Only a gateway confirms a broadcast, so 126 cannot stand alone.
    let highest = |index| if index == last && index > 0 { 126 } else { 125 };
    let hops =
        text.split('.').enumerate().map(|(index, hop)| parse_number(hop, 1..=highest(index)));
    let hops: Box<[u8]> = hops.collect::<Result<_, _>>()?;
    // Any source and task number take the same room.
    if last > 0 && Route::new(&hops, &[1, 1]).ok().and_then(|route| route.answer()).is_none() {
        return Err(ArgumentError::RouteTooLong);
    }
    Ok(hops)
}

/// Reads the way to a net: a route without its node.
pub fn parse_net(text: &str) -> Result<Box<[u8]>, ArgumentError> {
    match parse_route(&format!("{text}.1"))?.split_last() {
        Some((_, net)) if net.len().is_multiple_of(2) => Ok(net.into()),
        _ => Err(ArgumentError::NotANet),
    }
}

/// Reads a duration with its unit, or a bare number of seconds.
pub fn parse_duration(text: &str) -> Result<Duration, ArgumentError> {
    let duration = match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(text).ok(),
    };
    let usable = Duration::from_millis(1)..=Duration::from_secs(24 * 60 * 60);
    duration.filter(|duration| usable.contains(duration)).ok_or(ArgumentError::Duration)
}
