//! Single values in a file, read strictly. Each error says what would be right.

use std::fmt;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use pnet_proto::wire::{NodeAddress, PortNumber};
use serde::de::{Deserialize, Deserializer, Error, Unexpected, Visitor};

use super::slips::{number_advice, parse_time};
use super::value::{DataType, Number, parse_number, parse_type};

/// The default of a key that is on unless it is switched off.
pub fn yes() -> bool {
    true
}

/// Reads a whole number from `MIN` to `MAX`.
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

        /// As programs write a whole number: `33.0`.
        fn visit_f64<E: Error>(self, number: f64) -> Result<i64, E> {
            match number.fract() == 0.0 {
                true => self.visit_i64(number as i64),
                false => Err(E::invalid_type(Unexpected::Float(number), &self)),
            }
        }

        /// A number in quotes.
        fn visit_str<E: Error>(self, text: &str) -> Result<i64, E> {
            match (parse_number(text.trim(), i64::MIN..=i64::MAX), number_advice(text)) {
                (Ok(number), _) => self.visit_i64(number),
                (_, Some(advice)) => Err(E::custom(advice)),
                _ => Err(E::invalid_value(Unexpected::Str(text), &self)),
            }
        }
    }
    let number = input.deserialize_i64(Whole(MIN..=MAX))?;
    number.try_into().map_err(|_| Error::custom("the number is out of range"))
}

/// Reads a string that `parse` understands. `wanted` describes those.
pub fn text<'de, D: Deserializer<'de>, T>(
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

/// Reads a number that may have a fraction, for a key that may be left out.
pub fn finite<'de, D: Deserializer<'de>>(input: D) -> Result<Option<f64>, D::Error> {
    Ok(Some(Number::deserialize(input)?.to_f64()))
}

/// Reads up to `MAX` characters as one line. An empty text counts as left out.
pub fn label<'de, D: Deserializer<'de>, T: for<'a> From<&'a str>, const MAX: usize>(
    input: D,
) -> Result<Option<T>, D::Error> {
    text(input, &format!("text of up to {MAX} characters, with no control character"), |text| {
        let text = text.replace(['\t', '\n'], " ");
        let fits = text.chars().count() <= MAX && !text.contains(char::is_control);
        fits.then(|| (!text.is_empty()).then(|| text.as_str().into()))
    })
}

/// Reads one part of a name such as `Project:Node.Channel.Register`.
pub fn name_part<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    let wanted = "a name of up to 40 characters, with a letter, and with no dot or colon";
    text(input, wanted, |name| {
        let is_forbidden = |character: char| character.is_control() || ".:".contains(character);
        let fits = name.chars().count() <= 40 && !name.contains(is_forbidden);
        (fits && name.contains(char::is_alphabetic)).then(|| name.trim().into())
    })
}

/// Reads the name of a value's type.
pub fn value_type<'de, D: Deserializer<'de>>(input: D) -> Result<DataType, D::Error> {
    parse_type(&String::deserialize(input)?).map_err(Error::custom)
}

/// Reads a node's address, which is no broadcast.
pub fn node<'de, D: Deserializer<'de>>(input: D) -> Result<NodeAddress, D::Error> {
    ranged::<_, _, 1, 125>(input).map(NodeAddress::from_route_byte)
}

/// Reads a port's number.
pub fn port<'de, D: Deserializer<'de>>(input: D) -> Result<PortNumber, D::Error> {
    PortNumber::new(ranged::<_, _, 1, 125>(input)?).ok_or_else(|| Error::custom("no such port"))
}

/// Reads a time such as `"500ms"`, within limits in milliseconds.
pub fn duration<'de, D: Deserializer<'de>, const MIN_MS: u64, const MAX_MS: u64>(
    input: D,
) -> Result<Duration, D::Error> {
    let [min, max] = [MIN_MS, MAX_MS].map(Duration::from_millis);
    let [from, to] = [min, max].map(humantime::format_duration);
    let wanted = format!("a time in quotes from \"{from}\" to \"{to}\", such as \"500ms\"");
    text(input, &wanted, |text| parse_time(text).ok().filter(|time| (min..=max).contains(time)))
}

/// [`ranged`], for a key that may be left out.
pub fn some<'de, D: Deserializer<'de>, T: TryFrom<i64>, const MIN: i64, const MAX: i64>(
    input: D,
) -> Result<Option<T>, D::Error> {
    ranged::<_, _, MIN, MAX>(input).map(Some)
}

/// [`duration`] of up to a day, for a key that may be left out.
pub fn time<'de, D: Deserializer<'de>, const MIN_MS: u64>(
    input: D,
) -> Result<Option<Duration>, D::Error> {
    duration::<_, MIN_MS, 86_400_000>(input).map(Some)
}

/// Reads an address to listen on.
pub fn listen<'de, D: Deserializer<'de>>(input: D) -> Result<SocketAddr, D::Error> {
    let wanted = "an IP address and a port, such as \"0.0.0.0:34378\" or \"[::1]:34378\"";
    text(input, wanted, |text| text.parse().ok())
}

/// A host, by name or address, and a port.
#[derive(Clone, Debug, PartialEq)]
pub struct Endpoint(pub String);

impl Endpoint {
    /// The same for all spellings that can be told to be one host without looking a name up.
    pub fn canonical(&self) -> String {
        let (host, port) = self.0.rsplit_once(':').unwrap_or((&self.0, ""));
        let host = match host.trim_matches(['[', ']']).parse::<std::net::IpAddr>() {
            Ok(address) if address == std::net::Ipv6Addr::LOCALHOST => "127.0.0.1".into(),
            Ok(address) => address.to_canonical().to_string(),
            Err(_) => host.trim_end_matches('.').to_ascii_lowercase(),
        };
        let host = if host == "localhost" { "127.0.0.1" } else { &host };
        format!("{host} {}", port.trim_start_matches(['+', '0']))
    }
}

impl<'de> Deserialize<'de> for Endpoint {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let wanted = "a host and a port, such as \"pumphouse.example:34378\" or \"[::1]:34378\"";
        text(input, wanted, |text| {
            let (host, port) = text.rsplit_once(':')?;
            let is_name = host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
                && host.chars().any(|c| c.is_ascii_alphabetic());
            let is_address =
                text.parse::<SocketAddr>().is_ok_and(|address| !address.ip().is_unspecified());
            (port.parse::<u16>().ok()? != 0 && (is_name || is_address)).then(|| Self(text.into()))
        })
    }
}
