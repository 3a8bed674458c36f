//! Reads who may send, and who may write what.

use std::fmt;
use std::net::IpAddr;
use std::ops::RangeInclusive;

use ipnet::{IpNet, Ipv4Net};
use serde::de::value::MapAccessDeserializer;
use serde::de::{Deserialize, Deserializer, Error, MapAccess, Unexpected, Visitor};

use super::{Access, Grant, NodePath, Permission, Scope};
use crate::base::scalar::{some, text};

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

/// The default of `allow`.
pub fn loopback() -> Vec<Network> {
    ["127.0.0.0/8", "::1/128"].iter().filter_map(|net| net.parse().ok()).map(Network).collect()
}

/// What the keys `allow`, `allow_write` and `urgent` of a listener come to.
pub fn host_access(allow: &[Network], allow_write: &[Grant], urgent: &[Network]) -> Access {
    let [readers, urgent_hosts] = [allow, urgent].map(|all| all.iter().map(|net| net.0).collect());
    Access { readers, urgent_hosts, writers: allow_write.to_vec(), ..Access::default() }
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
            toml::Value::Integer(only) => u32::try_from(only).ok().map(|only| (only, only)),
            toml::Value::String(text) => {
                let (first, last) = text.split_once('-').unwrap_or((&text, &text));
                number(first).zip(number(last))
            }
            _ => None,
        };
        let range = ends.map(|(first, last)| first..=last).filter(|range| !range.is_empty());
        range.map(Self).ok_or_else(|| {
            Error::custom("expected a softwire number such as 0x87, or a range: \"0x80-0x8F\"")
        })
    }
}

/// The keys of a permission that is written as a table.
#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Narrowed {
    from: Option<Network>,
    nodes: Option<Vec<NodePath>>,
    swno: Option<Vec<Numbers>>,
    #[serde(default)]
    offsets: bool,
    #[serde(default, deserialize_with = "some::<_, _, 1, 56>")]
    max_bytes: Option<usize>,
    controller: Option<bool>,
}

impl Narrowed {
    fn read<'de, A: MapAccess<'de>>(map: A) -> Result<Self, A::Error> {
        let keys = Self::deserialize(MapAccessDeserializer::new(map))?;
        if keys.swno.is_none() && keys.max_bytes.is_some() {
            return Err(Error::custom("`max_bytes` narrows `swno`; add that too"));
        }
        Ok(keys)
    }

    fn scope(self) -> Scope {
        let Self { nodes, swno, offsets, max_bytes, .. } = self;
        let numbers = swno.map(|all| all.into_iter().map(|numbers| numbers.0).collect());
        Scope { nodes, numbers, offsets, max_bytes }
    }
}

/// The key `write`: a boolean, or a table that narrows it.
pub fn permission<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Scope>, D::Error> {
    struct Either;
    impl<'de> Visitor<'de> for Either {
        type Value = Option<Scope>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("true, false, or a table with `nodes` or `swno`")
        }

        fn visit_bool<E: Error>(self, allowed: bool) -> Result<Self::Value, E> {
            Ok(allowed.then(Scope::default))
        }

        fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
            match Narrowed::read(map)? {
                Narrowed { from: Some(_), .. } => {
                    Err(Error::custom("this permission does not go by address; remove `from`"))
                }
                Narrowed { controller: Some(_), .. } => Err(Error::custom(
                    "`controller` does not go inside `write`; a QUIC peer takes it beside that, \
                     and [[serial]] has `controllers`",
                )),
                keys => Ok(Some(keys.scope())),
            }
        }
    }
    input.deserialize_any(Either)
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
                Ok(Grant { to: to.0, permission: Permission::default() })
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Grant, A::Error> {
                let keys = Narrowed::read(map)?;
                let to = keys.from.ok_or_else(|| Error::missing_field("from"))?.0;
                let is_controller = keys.controller.unwrap_or(false);
                Ok(Grant { to, permission: Permission { scope: keys.scope(), is_controller } })
            }
        }
        input.deserialize_any(Either)
    }
}
