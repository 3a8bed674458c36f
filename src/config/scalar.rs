//! Single values, read strictly. Each error says what would be right.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::time::Duration;

use ipnet::{IpNet, Ipv4Net};
use pnet_proto::wire::{NodeAddress, PortNumber};
use serde::de::value::MapAccessDeserializer;
use serde::de::{Deserialize, Deserializer, Error, MapAccess, Unexpected, Visitor};

use crate::router::{Grant, Scope, Target};

pub fn ranged<'de, D: Deserializer<'de>, T: TryFrom<i64>, const MIN: i64, const MAX: i64>(
    input: D,
) -> Result<T, D::Error> {
    struct Whole(RangeInclusive<i64>);
    impl Visitor<'_> for Whole {
        type Value = i64;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            write!(f, "a whole number from {} to {}", self.0.start(), self.0.end())
        }

        fn visit_i64<E: Error>(self, number: i64) -> Result<i64, E> {
            let fitting = self.0.contains(&number).then_some(number);
            fitting.ok_or_else(|| E::invalid_value(Unexpected::Signed(number), &self))
        }
    }
    let number = input.deserialize_i64(Whole(MIN..=MAX))?;
    number.try_into().map_err(|_| Error::custom("the number is out of range"))
}

/// Reads a string that `parse` understands. `wanted` describes those.
fn text<'de, D: Deserializer<'de>, T>(
    input: D,
    wanted: &str,
    parse: impl FnOnce(&str) -> Option<T>,
) -> Result<T, D::Error> {
    struct Text<'a, F>(&'a str, F);
    impl<T, F: FnOnce(&str) -> Option<T>> Visitor<'_> for Text<'_, F> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str(self.0)
        }

        fn visit_str<E: Error>(self, text: &str) -> Result<T, E> {
            (self.1)(text).ok_or_else(|| E::invalid_value(Unexpected::Str(text), &self.0))
        }
    }
    input.deserialize_str(Text(wanted, parse))
}

pub fn node<'de, D: Deserializer<'de>>(input: D) -> Result<NodeAddress, D::Error> {
    ranged::<_, _, 1, 125>(input).map(NodeAddress::from_route_byte)
}

pub fn port<'de, D: Deserializer<'de>>(input: D) -> Result<PortNumber, D::Error> {
    PortNumber::new(ranged::<_, _, 1, 125>(input)?).ok_or_else(|| Error::custom("no such port"))
}

pub fn duration<'de, D: Deserializer<'de>, const MIN_MS: u64, const MAX_MS: u64>(
    input: D,
) -> Result<Duration, D::Error> {
    let [min, max] = [MIN_MS, MAX_MS].map(Duration::from_millis);
    let [from, to] = [min, max].map(humantime::format_duration);
    let wanted = format!("a time in quotes from \"{from}\" to \"{to}\", such as \"500ms\"");
    text(input, &wanted, |text| {
        humantime::parse_duration(text).ok().filter(|time| (min..=max).contains(time))
    })
}

pub fn listen<'de, D: Deserializer<'de>>(input: D) -> Result<SocketAddr, D::Error> {
    let wanted = "an IP address and a port, such as \"0.0.0.0:34378\" or \"[::1]:34378\"";
    text(input, wanted, |text| text.parse().ok())
}

/// A host, by name or address, and a port.
#[derive(Clone, Debug, PartialEq)]
pub struct Endpoint(pub String);

impl<'de> Deserialize<'de> for Endpoint {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let wanted = "a host and a port, such as \"pumphouse.example:34378\" or \"[::1]:34378\"";
        text(input, wanted, |text| {
            let (host, port) = text.rsplit_once(':')?;
            let is_name = host.chars().all(|it| it.is_ascii_alphanumeric() || "-._".contains(it))
                && host.chars().any(|it| it.is_ascii_alphabetic());
            let is_address = text.parse::<SocketAddr>().is_ok_and(|it| !it.ip().is_unspecified());
            (port.parse::<u16>().ok()? != 0 && (is_name || is_address)).then(|| Self(text.into()))
        })
    }
}

/// One address, or a whole network.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Network(pub IpNet);

impl Network {
    const WANTED: &str = "an IP address or network, such as \"10.0.0.7\" or \"10.0.0.0/24\"";

    /// Senders are matched by their IPv4 address even on an IPv6 socket, so rules are too.
    fn parse(text: &str) -> Option<Self> {
        let net = text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))?;
        Some(Self(match (net.addr().to_canonical(), net) {
            (IpAddr::V4(host), IpNet::V6(_)) => {
                Ipv4Net::new(host, net.prefix_len().checked_sub(96)?).ok()?.into()
            }
            _ => net,
        }))
    }
}

impl<'de> Deserialize<'de> for Network {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        text(input, Self::WANTED, Self::parse)
    }
}

impl<'de> Deserialize<'de> for Target {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        #[derive(serde::Deserialize)]
        #[serde(transparent)]
        struct Hop(#[serde(deserialize_with = "ranged::<_, _, 1, 126>")] u8);
        let hops: Vec<_> = Vec::<Hop>::deserialize(input)?.iter().map(|hop| hop.0).collect();
        if !(2..=20).contains(&hops.len()) {
            return Err(Error::custom("a route is 2 to 20 numbers, a port first: [1, 57]"));
        }
        Ok(Self::new(&hops))
    }
}

/// A softwire number, or a range of them as `"0x80-0x8F"`.
struct Numbers(RangeInclusive<u32>);

impl<'de> Deserialize<'de> for Numbers {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let number = |text: &str| match text.trim().strip_prefix("0x") {
            Some(hex) => u32::from_str_radix(hex, 16).ok(),
            None => text.trim().parse().ok(),
        };
        let ends = match toml::Value::deserialize(input)? {
            toml::Value::Integer(only) => u32::try_from(only).ok().map(|it| (it, it)),
            toml::Value::String(text) => {
                text.split_once('-').and_then(|(first, last)| number(first).zip(number(last)))
            }
            _ => None,
        };
        let range = ends.map(|(first, last)| first..=last).filter(|range| !range.is_empty());
        range.map(Self).ok_or_else(|| {
            Error::custom("expected a softwire number such as 0x87, or a range: \"0x80-0x8F\"")
        })
    }
}

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Narrowed {
    from: Network,
    nodes: Option<Vec<Target>>,
    swno: Option<Vec<Numbers>>,
    #[serde(default)]
    offsets: bool,
}

/// An entry of `allow_write`: a network, or a table that narrows what it may write.
impl<'de> Deserialize<'de> for Grant {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = Grant;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}, or a table with `from`", Network::WANTED)
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<Grant, E> {
                let to = Network::parse(text);
                let to = to.ok_or_else(|| E::invalid_value(Unexpected::Str(text), &self))?;
                Ok(Grant { to: to.0, scope: Scope::default() })
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Grant, A::Error> {
                let Narrowed { from, nodes, swno, offsets } =
                    Narrowed::deserialize(MapAccessDeserializer::new(map))?;
                let numbers = swno.map(|all| all.into_iter().map(|it| it.0).collect());
                Ok(Grant { to: from.0, scope: Scope { nodes, numbers, offsets } })
            }
        }
        input.deserialize_any(Either)
    }
}
