//! What a scan learns of one node.

use std::sync::Arc;

use pnet_proto::wire::Value;
use serde_json::{Value as Json, json};

use crate::base::text::dotted;
use crate::base::value;
use crate::cli::output::with_flags;
use crate::client::{Problem, Reading, Session};
use crate::variables::node_type::standard_register;
use crate::variables::place::{
    DEVICE_NUMBER, MANUFACTURER, MANUFACTURER_NO, NUMBER_OF_SWNO, PAST_ERRORS, PRESENT_ERRORS,
    PROGRAM_VERSION, SERIAL_NO,
};
use crate::variables::{Node, NodeType};

/// Each column's key in JSON, and its heading.
pub const COLUMNS: [(&str, &str); 9] = [
    ("address", "address"),
    ("device", "device"),
    ("version", "version"),
    ("manufacturer_number", "maker no"),
    ("manufacturer", "maker"),
    ("serial_number", "serial number"),
    ("channels", "channels"),
    ("past_errors", "past errors"),
    ("present_errors", "present errors"),
];

/// An address from which something other than silence came.
pub struct FoundNode<'a> {
    pub route: Vec<u8>,
    /// What `--config` says is there.
    pub declared: Option<&'a Node>,
    /// As in `COLUMNS`, as far as they could be read: text that is safe to print, and JSON.
    cells: Vec<(String, Json)>,
    /// Why the other columns could not be read.
    pub problem: Option<Problem>,
}

/// A value as text and as JSON.
fn cell(value: &Value) -> (String, Json) {
    (value::to_text(value), value::to_json(value))
}

fn whole_number(reading: &Reading) -> u16 {
    reading.data.iter().fold(0, |number, &byte| number << 8 | u16::from(byte))
}

/// The names of those of CommonError's flags that are set.
fn flag_names(flags: u8) -> Vec<String> {
    let field = standard_register("Service.CommonError.Present");
    field.and_then(|field| field.variable.flags(&[flags])).unwrap_or_default()
}

impl<'a> FoundNode<'a> {
    /// Reads the columns in order, until one fails.
    pub fn ask(session: &mut Session, route: Vec<u8>, declared: Option<&'a Node>) -> Self {
        let address = route.last().copied().unwrap_or_default();
        let cells = vec![cell(&Value::Byte(address))];
        let mut node = Self { route, declared, cells, problem: None };
        node.problem = node.read_columns(session).err();
        node
    }

    fn read_columns(&mut self, session: &mut Session) -> Result<(), Problem> {
        let Self { route, cells, .. } = self;
        for place in [DEVICE_NUMBER, PROGRAM_VERSION, MANUFACTURER_NO, MANUFACTURER, SERIAL_NO] {
            cells.push(cell(&session.read(route, &place)?.value()));
        }
        let last_swno = whole_number(&session.read(route, &NUMBER_OF_SWNO)?);
        cells.push(cell(&Value::Word(last_swno >> 4)));
        for place in [PAST_ERRORS, PRESENT_ERRORS] {
            let flags = whole_number(&session.read(route, &place)?) as u8;
            cells.push((with_flags(format!("0x{flags:02X}"), &flag_names(flags)), flags.into()));
        }
        Ok(())
    }

    /// The value in the column with this key, or null if it was not read.
    pub fn fact(&self, key: &str) -> &Json {
        let column = COLUMNS.iter().zip(&self.cells).find(|((known, _), _)| *known == key);
        column.map_or(&Json::Null, |(_, (_, value))| value)
    }

    /// It is the first thing asked for, so without it nothing is known.
    pub fn device_number(&self) -> Option<u16> {
        self.fact("device").as_u64()?.try_into().ok()
    }

    /// Whether it is a gateway like this one.
    pub fn is_gateway(&self) -> bool {
        self.fact("manufacturer") == env!("CARGO_PKG_NAME")
    }

    /// The built-in type that its DeviceID names.
    pub fn built_in_type(&self) -> Option<&'static Arc<NodeType>> {
        // The simulator gives 0 as its maker, and Proces-Data is 1.
        self.fact("manufacturer_number").as_u64().filter(|&maker| maker <= 1)?;
        NodeType::built_in().iter().find(|known| known.device_number == self.device_number())
    }

    /// A warning, if it is not the device that the file expects.
    pub fn mismatch(&self) -> Option<String> {
        let Node { name, route, node_type, .. } = self.declared?;
        let found = self.device_number()?;
        let expected =
            self.declared?.expected_device_number().filter(|&expected| expected != found)?;
        Some(format!(
            "{name} ({route}) is device {found}, but its type {} is device {expected}; correct \
             its `type` or its `route`",
            node_type.name
        ))
    }

    /// Each column's text, with "?" for those that were not read.
    pub fn row(&self) -> [String; COLUMNS.len()] {
        std::array::from_fn(|column| self.cells.get(column).map_or("?", |(text, _)| text).into())
    }

    pub fn to_json(&self) -> Json {
        let mut object = json!({ "route": dotted(&self.route) });
        for (key, _) in COLUMNS {
            object[key] = self.fact(key).clone();
        }
        let names_of = |key| self.fact(key).as_u64().map(|flags| flag_names(flags as u8));
        object["past_error_flags"] = names_of("past_errors").into();
        object["present_error_flags"] = names_of("present_errors").into();
        object["name"] = self.declared.map(|node| node.name.as_str()).into();
        let declared_type = self.declared.map(|node| &node.node_type);
        let declared_type = declared_type.filter(|declared| ***declared != NodeType::any());
        let node_type = declared_type.or(self.built_in_type());
        object["type"] = node_type.map(|node_type| node_type.name.as_str()).into();
        object["error"] = self.problem.as_ref().map(Problem::to_string).into();
        object
    }
}
