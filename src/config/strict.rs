//! From a TOML value to settings, whether it came from a file, the environment or a sheet's row.
//!
//! `toml` could do that, but gives its errors only as English, and stops at the first. Here serde
//! tells [`Fault`] what is wrong, and a wrong value can be passed over to find the next.

use std::fmt::Display;
use std::ptr;

use serde::de::{
    DeserializeOwned, DeserializeSeed, Deserializer, Error, IntoDeserializer, MapAccess, SeqAccess,
    Unexpected, Visitor,
};
use toml::Value;

use crate::base::text::nearest;

/// Each further mistake takes another pass over the value.
pub const MOST_MISTAKES: usize = 20;

/// What is wrong, and where.
#[derive(Debug)]
pub struct Mistake {
    /// Such as `serial[0].address`. The whole value is `.`.
    pub key: String,
    pub text: String,
}

/// The settings, or their mistakes. There is at least one.
pub fn read<T: DeserializeOwned>(root: &Value) -> Result<T, Vec<Mistake>> {
    let mut mistakes = Vec::<Mistake>::new();
    let mut passed_over = Vec::new();
    while mistakes.len() < MOST_MISTAKES {
        let Failure { path, culprit, fault } =
            match T::deserialize(Reader { value: root, passed_over: &passed_over }) {
                Ok(settings) if mistakes.is_empty() => return Ok(settings),
                Ok(_) => break,
                Err(failure) => failure,
            };
        let key = path.strip_prefix('.').unwrap_or(".");
        // A table whose `address` was passed over then lacks that, which is no further mistake.
        let is_within = |earlier: &Mistake| {
            key == "." || earlier.key.strip_prefix(key).is_some_and(|it| it.starts_with(['.', '[']))
        };
        if !mistakes.iter().any(is_within) {
            mistakes.push(Mistake { key: key.into(), text: fault.explain(key) });
        }
        let Some(culprit) = culprit else { break };
        passed_over.push(culprit);
    }
    Err(mistakes)
}

/// A fault on its way out of the lists and tables in which it lies.
#[derive(Debug, thiserror::Error)]
#[error("{}", fault.explain(path))]
struct Failure {
    /// Such as `.serial[0].address`.
    path: String,
    /// The innermost value on that path. It is only ever compared.
    culprit: Option<*const Value>,
    fault: Fault,
}

#[derive(Debug)]
enum Fault {
    TableForList,
    ListForTable,
    Said(String),
}

impl Fault {
    fn explain(&self, key: &str) -> String {
        let steps: Vec<_> = key.split('.').filter_map(|step| step.split('[').next()).collect();
        let name = steps.join(".");
        match self {
            Self::TableForList => format!(
                "this is a list; head each of its tables [[{name}]], or put its items in [brackets]"
            ),
            Self::ListForTable => format!("there is only one such table; head it [{name}]"),
            Self::Said(text) => text.clone(),
        }
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self { path: String::new(), culprit: None, fault }
    }
}

impl Failure {
    fn within(self, step: impl Display, value: &Value) -> Self {
        let culprit = self.culprit.or(Some(value));
        Self { path: format!("{step}{}", self.path), culprit, ..self }
    }

    fn unknown(what: &str, found: &str, known: &[&str]) -> Self {
        Self::custom(match nearest(found, known) {
            Some(name) => format!("unknown {what} `{found}`; did you mean `{name}`?"),
            None => format!("unknown {what} `{found}`; use one of {}", known.join(", ")),
        })
    }
}

impl Error for Failure {
    fn custom<T: Display>(text: T) -> Self {
        Fault::Said(text.to_string()).into()
    }

    fn missing_field(key: &'static str) -> Self {
        Self::custom(format!("the key `{key}` is missing; add it"))
    }

    fn unknown_field(found: &str, known: &'static [&'static str]) -> Self {
        Self::unknown("key", found, known)
    }

    fn unknown_variant(found: &str, known: &'static [&'static str]) -> Self {
        Self::unknown("value", found, known)
    }
}

/// Gives serde a value, without those parts that have been found wrong.
#[derive(Clone, Copy)]
struct Reader<'a> {
    value: &'a Value,
    passed_over: &'a [*const Value],
}

impl<'a> Reader<'a> {
    /// The reader of one of its items or keys, unless that is passed over.
    fn part(self, value: &'a Value) -> Option<Self> {
        (!self.passed_over.contains(&ptr::from_ref(value))).then_some(Self { value, ..self })
    }
}

impl<'de> Deserializer<'de> for Reader<'_> {
    type Error = Failure;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        match self.value {
            Value::String(text) => visitor.visit_str(text),
            Value::Integer(number) => visitor.visit_i64(*number),
            Value::Float(number) => visitor.visit_f64(*number),
            Value::Boolean(truth) => visitor.visit_bool(*truth),
            Value::Datetime(_) => Err(Error::invalid_type(Unexpected::Other("a date"), &visitor)),
            Value::Array(list) => visitor.visit_seq(Items(self, list.iter().enumerate())),
            Value::Table(table) => visitor.visit_map(Keys(self, table.iter().peekable())),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        match self.value.as_str().and_then(|quoted| quoted.to_lowercase().parse().ok()) {
            Some(truth) => visitor.visit_bool(truth),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        visitor.visit_some(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        match self.value {
            Value::Array(_) => self.deserialize_any(visitor),
            Value::Table(_) => Err(Fault::TableForList.into()),
            _ => Err(Error::custom("expected a list in [brackets], or a table headed [[name]]")),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _name: &str,
        visitor: V,
    ) -> Result<V::Value, Failure> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &str,
        _keys: &[&str],
        visitor: V,
    ) -> Result<V::Value, Failure> {
        match self.value {
            Value::Array(list) if list.iter().any(Value::is_table) => {
                Err(Fault::ListForTable.into())
            }
            Value::Array(_) => Err(Error::invalid_type(Unexpected::Other("a list"), &visitor)),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _name: &str,
        known: &[&str],
        visitor: V,
    ) -> Result<V::Value, Failure> {
        match self.value {
            Value::String(word) => visitor.visit_enum(word.as_str().into_deserializer()),
            _ => Err(Error::custom(format!("expected one of {}, in quotes", known.join(", ")))),
        }
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct tuple
        tuple_struct map identifier ignored_any
    }
}

/// The items of a list that are still to be read.
struct Items<'a>(Reader<'a>, std::iter::Enumerate<std::slice::Iter<'a, Value>>);

impl<'de> SeqAccess<'de> for Items<'_> {
    type Error = Failure;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Failure> {
        let Self(list, items) = self;
        let next = items.find_map(|(index, item)| Some((index, list.part(item)?)));
        let Some((index, item)) = next else { return Ok(None) };
        let read = seed.deserialize(item).map(Some);
        read.map_err(|failure| failure.within(format_args!("[{index}]"), item.value))
    }
}

/// The keys of a table that are still to be read.
struct Keys<'a>(Reader<'a>, std::iter::Peekable<toml::map::Iter<'a, String, Value>>);

impl<'de> MapAccess<'de> for Keys<'_> {
    type Error = Failure;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Failure> {
        let Self(table, keys) = self;
        while keys.next_if(|(_, value)| table.part(value).is_none()).is_some() {}
        let Some(&(key, value)) = keys.peek() else { return Ok(None) };
        let read = seed.deserialize(key.as_str().into_deserializer()).map(Some);
        read.map_err(|failure: Failure| failure.within(format_args!(".{key}"), value))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Failure> {
        let Self(table, keys) = self;
        let (key, value) = keys.next().ok_or_else(|| Failure::custom("the table has ended"))?;
        let read = seed.deserialize(Reader { value, ..*table });
        read.map_err(|failure| failure.within(format_args!(".{key}"), value))
    }
}
