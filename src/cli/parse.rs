//! Arguments that several commands take.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use pnet_proto::wire::{NodeAddress, Route};

use crate::base::slips::{number_advice, parse_time};
use crate::base::value::{ParseError, parse_number};

/// Why an argument cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum ArgumentError {
    #[error("'{0}' is no address; {advice}", advice = number_advice(.0).unwrap_or("use a number from 1 to 125".into()))]
    Address(String),
    #[error(transparent)]
    Number(#[from] ParseError),
    #[error("a route can cross at most nine gateways")]
    RouteTooLong,
    #[error("give each gateway's address and its port, and no node: 41.1")]
    NotANet,
    #[error("give a time from 1ms to 24h, such as 500ms or 2s")]
    Duration,
    #[error("give a host and a port, such as 127.0.0.1:9378, or the page's address with http://")]
    Http,
    #[error("give an IP address and a port, such as 127.0.0.1:34378, or a port alone")]
    Listen,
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

pub fn parse_baud(text: &str) -> Result<u32, ParseError> {
    parse_number(text, 300..=4_000_000)
}

/// Reads where to listen. A port alone is one of this machine's loopback.
pub fn parse_listen(text: &str) -> Result<SocketAddr, ArgumentError> {
    let port = text.parse::<u16>().map(|port| (Ipv4Addr::LOCALHOST, port).into());
    port.or_else(|_| text.parse()).map_err(|_| ArgumentError::Listen)
}

/// Reads where a gateway serves its page, also as a browser shows that. Gives `host:port`.
pub fn parse_http(text: &str) -> Result<String, ArgumentError> {
    let url = text.strip_prefix("http://");
    let endpoint = url.unwrap_or(text).split(['/', '?', '#']).next().unwrap_or_default();
    match endpoint.rsplit_once(':') {
        None if endpoint.parse::<u16>().is_ok() => Ok(format!("127.0.0.1:{endpoint}")),
        Some((host, port)) if !host.is_empty() && port.parse::<u16>().is_ok() => {
            Ok(endpoint.into())
        }
        None if url.is_some() && !endpoint.is_empty() => Ok(format!("{endpoint}:80")),
        _ => Err(ArgumentError::Http),
    }
}

/// Reads a duration with its unit, or a bare number of seconds.
pub fn parse_duration(text: &str) -> Result<Duration, ArgumentError> {
    let duration = match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => parse_time(text).ok(),
    };
    let usable = Duration::from_millis(1)..=Duration::from_secs(24 * 60 * 60);
    duration.filter(|duration| usable.contains(duration)).ok_or(ArgumentError::Duration)
}
