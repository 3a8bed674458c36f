//! A backup as a file. `docs/replacing-a-module.md` describes the format.
//!
//! The checksum is the last key, so a file that is cut off anywhere is refused. It covers the
//! values and not their spelling, so comments and line ends may change.

use std::collections::BTreeMap;
use std::fmt;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use super::coverage::Setting;
use super::target::Nameplate;
use crate::base::scalar::value_type;
use crate::base::text::{escape_controls, hex, parse_hex};
use crate::base::value::{self, DataType, ParseError, Value, type_name};
use crate::config::{Diagnostic, LoadError, Source};
use crate::router::NodePath;
use crate::variables::Node;

const FORMAT_VERSION: u32 = 1;
/// Stands for the checksum in a file that somebody has changed on purpose.
const EDITED: &str = "edited";

/// A node's settings, and where they came from.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Backup {
    format_version: u32,
    pub node: String,
    pub route: NodePath,
    #[serde(rename = "type")]
    pub type_name: String,
    pub device_number: u16,
    pub serial_number: String,
    pub time: String,
    pub registers: Vec<Entry>,
    checksum: String,
}

/// One setting. It has `value` if that text gives exactly its bytes again, and otherwise `bytes`.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `name`, `swno`, `type` and `value`")]
pub struct Entry {
    pub name: String,
    swno: u32,
    #[serde(default)]
    offset: u32,
    #[serde(rename = "type", deserialize_with = "value_type")]
    kind: DataType,
    value: Option<String>,
    bytes: Option<String>,
}

/// Why a file is no backup that can be used.
#[derive(Debug, thiserror::Error)]
enum FileFault {
    #[error(
        "the backup has format {0}, and this program reads format {FORMAT_VERSION}; restore it \
         with the version of pnet-gateway that made it, or a newer one"
    )]
    OtherVersion(u32),
    #[error(
        "the backup is damaged, or has been changed; use another copy or, if you changed it on \
         purpose, write checksum = \"{EDITED}\""
    )]
    Changed,
}

/// Why an entry has no value.
#[derive(Debug, thiserror::Error)]
pub enum ValueFault {
    #[error("give it either `value` or `bytes`")]
    NotOneForm,
    #[error(transparent)]
    Parse(#[from] ParseError),
}

/// Something that two backups do not agree on. `None` where one has no such setting.
#[derive(Debug, Serialize)]
pub struct Difference {
    name: String,
    before: Option<String>,
    now: Option<String>,
}

/// Such as `8.FullScale: 250.0 before, 100.0 now`.
impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [before, now] = [&self.before, &self.now].map(|text| match text.as_deref() {
            Some("") => "empty".into(),
            Some(text) => text.escape_debug().to_string(),
            None => "not saved".into(),
        });
        write!(f, "{}: {before} before, {now} now", self.name)
    }
}

/// A string as TOML writes it, with every control character escaped.
fn quoted(text: &str) -> String {
    escape_controls(&Json::from(text).to_string())
}

impl Entry {
    pub fn new(setting: &Setting, data: &[u8]) -> Self {
        let kind = setting.place.kind;
        let text = Value::parse(kind, data).ok().map(|parsed| match value::to_json(&parsed) {
            Json::String(text) => text,
            other => other.to_string(),
        });
        let exact = text.filter(|text| value::from_text(kind, text).is_ok_and(|back| back == data));
        Self {
            name: setting.name(),
            swno: setting.place.swno.get(),
            offset: setting.place.offset.unwrap_or(0),
            kind,
            bytes: exact.is_none().then(|| hex(data)),
            value: exact,
        }
    }

    /// Whether it has that setting's name, place and type.
    pub fn is_for(&self, setting: &Setting) -> bool {
        self.swno == setting.place.swno.get()
            && self.offset == setting.place.offset.unwrap_or(0)
            && self.kind == setting.place.kind
            && self.name.eq_ignore_ascii_case(&setting.name())
    }

    pub fn data(&self) -> Result<Vec<u8>, ValueFault> {
        match (&self.value, &self.bytes) {
            (Some(text), None) => Ok(value::from_text(self.kind, text)?),
            (None, Some(digits)) => Ok(parse_hex(digits).map_err(ParseError::from)?),
            _ => Err(ValueFault::NotOneForm),
        }
    }

    fn to_line(&self) -> String {
        let mut line = format!("    {{ name = {}, swno = 0x{:02X}", quoted(&self.name), self.swno);
        if self.offset > 0 {
            line += &format!(", offset = {}", self.offset);
        }
        line += &format!(", type = \"{}\"", type_name(self.kind));
        for (key, text) in [("value", &self.value), ("bytes", &self.bytes)] {
            line.extend(text.iter().map(|text| format!(", {key} = {}", quoted(text))));
        }
        line + " },\n"
    }
}

impl Backup {
    /// A backup that is made now.
    pub fn new(node: &Node, identity: Nameplate, registers: Vec<Entry>) -> Self {
        let mut backup = Self {
            format_version: FORMAT_VERSION,
            node: node.name.clone(),
            route: node.route,
            type_name: node.node_type.name.clone(),
            device_number: identity.device_number,
            serial_number: identity.serial_number,
            time: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
            registers,
            checksum: String::new(),
        };
        backup.checksum = backup.sum();
        backup
    }

    /// Reads a file that is whole, and in a format that this program knows.
    pub fn parse(source: &Source) -> Result<Self, LoadError> {
        /// The one key that every format has.
        #[derive(Deserialize)]
        struct Head {
            format_version: u32,
        }
        let refuse = |key, fault: FileFault| source.error(Diagnostic::new(key, fault.to_string()));
        let Head { format_version } = source.deserialize()?;
        if format_version != FORMAT_VERSION {
            return Err(refuse("format_version", FileFault::OtherVersion(format_version)));
        }
        let backup: Self = source.deserialize()?;
        if !backup.checksum.eq_ignore_ascii_case(EDITED) && backup.checksum != backup.sum() {
            return Err(refuse("checksum", FileFault::Changed));
        }
        Ok(backup)
    }

    /// The CRC-32 of all other values as compact JSON. Every saved backup depends on this order.
    fn sum(&self) -> String {
        let entries = self.registers.iter().map(|entry| {
            let kind = type_name(entry.kind);
            json!([entry.name, entry.swno, entry.offset, kind, entry.value, entry.bytes])
        });
        let values = json!([
            self.format_version,
            self.node,
            self.route.hops(),
            self.type_name,
            self.device_number,
            self.serial_number,
            self.time,
            entries.collect::<Json>(),
        ]);
        let mut crc = flate2::Crc::new();
        crc.update(values.to_string().as_bytes());
        format!("{:08X}", crc.sum())
    }

    /// The file. `remarks` become comments in it.
    pub(super) fn to_text(&self, remarks: &str) -> String {
        let remarks: String = remarks.lines().map(|line| format!("# {line}\n")).collect();
        let entries: String = self.registers.iter().map(Entry::to_line).collect();
        let Self { format_version, route, device_number, time, checksum, .. } = self;
        let [node, type_name, serial_number] =
            [&self.node, &self.type_name, &self.serial_number].map(|text| quoted(text));
        format!(
            "# A P-NET node's settings, for `pnet-gateway restore`.\n\
             format_version = {format_version}\n\
             node = {node}\n\
             route = \"{route}\"\n\
             type = {type_name}\n\
             device_number = {device_number}\n\
             serial_number = {serial_number}\n\
             time = \"{time}\"\n\n\
             {remarks}\n\
             registers = [\n{entries}]\n\n\
             checksum = \"{checksum}\"\n"
        )
    }

    /// All but its time, by name: what is shown, and what is compared. The first is how the file
    /// spells a value, and the second what it means.
    fn facts(&self) -> Vec<(&str, (String, String))> {
        let head = [
            ("node", self.node.clone()),
            ("route", self.route.to_string()),
            ("type", self.type_name.clone()),
            ("device_number", self.device_number.to_string()),
            ("serial_number", self.serial_number.clone()),
        ];
        let entries = self.registers.iter().map(|entry| {
            let shown = entry.value.clone().or(entry.bytes.clone()).unwrap_or_default();
            let meaning = (entry.swno, entry.offset, entry.kind, entry.data().ok());
            (entry.name.as_str(), (shown, format!("{meaning:?}")))
        });
        head.into_iter().map(|(name, text)| (name, (text.clone(), text))).chain(entries).collect()
    }

    /// What has changed since an earlier backup.
    pub(super) fn differences_from(&self, earlier: &Self) -> Vec<Difference> {
        let mut unmatched = BTreeMap::from_iter(earlier.facts());
        let mut differences = Vec::new();
        for (name, (shown, meaning)) in self.facts() {
            let before = unmatched.remove(name);
            if before.as_ref().is_none_or(|(_, meant)| *meant != meaning) {
                let before = before.map(|(shown, _)| shown);
                differences.push(Difference { name: name.into(), before, now: Some(shown) });
            }
        }
        differences.extend(unmatched.into_iter().map(|(name, (shown, _))| Difference {
            name: name.into(),
            before: Some(shown),
            now: None,
        }));
        differences
    }
}
