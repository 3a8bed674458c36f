//! What a restore would write: a backup's entries, checked against the node's type and its module.

use pnet_proto::wire::{Body, Instruction, RequestError};
use serde_json::{Value as Json, json};

use super::coverage::{Coverage, Setting};
use super::file::{Backup, ValueFault};
use crate::base::text::hex;
use crate::base::value;
use crate::base::value::{DataType, Value};
use crate::client::pieces;
use crate::config::Diagnostic;
use crate::router::NodePath;
use crate::variables::{Memory, Node};

/// A setting, and the bytes that the backup has for it.
#[derive(Clone)]
pub struct Saved {
    pub setting: Setting,
    pub data: Vec<u8>,
}

/// A saved setting, and what the module has in its place.
pub struct Comparison {
    pub saved: Saved,
    pub present: Vec<u8>,
}

/// Why a backup is not for this node.
#[derive(Debug, thiserror::Error)]
enum Unsuitable {
    #[error(
        "this is a backup of {node} ({route}), not of the node at {wanted}; to copy its settings \
         there, add --other-node"
    )]
    OtherNode { node: String, route: NodePath, wanted: NodePath },
    #[error("this is a backup of the type {saved}, but the node is a {declared}; use another file")]
    OtherType { saved: String, declared: String },
    #[error(
        "the node's type has no setting {0} with this `swno`, `offset` and `type` that a restore \
         may write, or it is marked `read_has_effect`; remove the entry, or use the type and the \
         marks that the backup was made with"
    )]
    NoSetting(String),
    #[error("{0} is there twice; remove one")]
    Twice(String),
    #[error("{0} has no usable value: {1}")]
    Value(String, ValueFault),
    #[error("the value of {0} does not suit the length that the node's type gives it; correct one")]
    Length(String),
}

/// Checks all of a backup without asking the module, and gives its values in the type's order.
/// Settings for which it has none are noted in `coverage`.
pub fn saved_settings(
    backup: &Backup,
    node: &Node,
    may_be_other_node: bool,
    coverage: &mut Coverage,
) -> Result<Vec<Saved>, Diagnostic> {
    let at = |key: &str, reason: Unsuitable| Diagnostic::new(key, reason.to_string());
    if backup.route != node.route && !may_be_other_node {
        let name = backup.node.clone();
        let reason = Unsuitable::OtherNode { node: name, route: backup.route, wanted: node.route };
        return Err(at("route", reason));
    }
    if !backup.type_name.eq_ignore_ascii_case(&node.node_type.name) {
        let declared = node.node_type.name.clone();
        return Err(at(
            "type",
            Unsuitable::OtherType { saved: backup.type_name.clone(), declared },
        ));
    }
    let settings = coverage.settings.clone();
    let mut values = vec![None; settings.len()];
    for (index, entry) in backup.registers.iter().enumerate() {
        let refuse = |reason| at(&format!("registers[{index}]"), reason);
        let name = || entry.name.clone();
        let found = settings.iter().position(|setting| entry.is_for(setting));
        let found = found.ok_or_else(|| refuse(Unsuitable::NoSetting(name())))?;
        let data = entry.data().map_err(|fault| refuse(Unsuitable::Value(name(), fault)))?;
        if settings[found].value_in(&data) != Some(&data) {
            return Err(refuse(Unsuitable::Length(name())));
        }
        if values[found].replace(data).is_some() {
            return Err(refuse(Unsuitable::Twice(name())));
        }
    }
    let mut saved = Vec::new();
    for (setting, data) in settings.into_iter().zip(values) {
        match data {
            Some(data) => saved.push(Saved { setting, data }),
            None => coverage.note_unsaved(&setting),
        }
    }
    Ok(saved)
}

impl Saved {
    /// What writes it. A string is padded to the room that it has.
    pub fn requests(&self) -> Result<Vec<Body>, RequestError> {
        let place = &self.setting.place;
        let mut data = self.data.clone();
        data.resize(place.size().unwrap_or(data.len()), 0);
        pieces(place, Instruction::Store, &data)
    }

    /// Bytes of this setting, for people. If they would look like the saved ones without being
    /// the same, as two NaNs do, they are shown too.
    pub fn show(&self, data: &[u8]) -> String {
        let kind = self.setting.place.kind;
        let text = |data| value::to_text(&Value::parse(kind, data).unwrap_or(Value::Bytes(data)));
        match text(data) {
            shown if data != self.data && shown == text(&self.data) => {
                format!("{shown} ({})", hex(data))
            }
            shown if kind == DataType::String => format!("\"{shown}\""),
            shown => shown,
        }
    }
}

impl Comparison {
    pub fn differs(&self) -> bool {
        self.present != self.saved.data
    }

    /// A read of `init-eeprom` shows only its RAM, so what is saved there may differ unseen.
    pub fn needs_writing(&self) -> bool {
        self.differs() || self.saved.setting.memory == Memory::InitEeprom
    }

    /// Such as `8.FullScale: 100.0 in the module, 250.0 in the backup`.
    pub fn to_text(&self) -> String {
        let Self { saved, present } = self;
        let [present, wanted] = [present, &saved.data].map(|data| saved.show(data));
        format!("{}: {present} in the module, {wanted} in the backup", saved.setting.name())
    }

    pub fn to_json(&self) -> Json {
        let kind = self.saved.setting.place.kind;
        let value = |data| value::to_json(&Value::parse(kind, data).unwrap_or(Value::Bytes(data)));
        json!({
            "name": self.saved.setting.name(),
            "module": value(&self.present),
            "backup": value(&self.saved.data),
        })
    }
}
