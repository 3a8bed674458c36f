//! What a scan has learnt of one address, in words and as JSON.

use serde_json::{Value as Json, json};

use crate::base::text::dotted;
use crate::base::value;
use crate::base::value::Value;
use crate::cli::output::with_flags;
use crate::client::Problem;
use crate::nodes::Finding;
use crate::variables::node_type::standard_register;

pub const COLUMNS: [&str; 9] = [
    "address",
    "device",
    "version",
    "maker no",
    "maker",
    "serial number",
    "channels",
    "past errors",
    "present errors",
];

/// A finding, and the whole route to its address.
pub struct FoundNode {
    pub route: Vec<u8>,
    pub finding: Finding,
}

/// The names of those of CommonError's flags that are set.
fn flag_names(flags: u8) -> Vec<String> {
    let field = standard_register("Service.CommonError.Present");
    field.and_then(|field| field.variable.flags(&[flags])).unwrap_or_default()
}

impl FoundNode {
    pub fn new(net: &[u8], finding: Finding) -> Self {
        Self { route: [net, &[finding.address]].concat(), finding }
    }

    /// Why not all columns could be read.
    pub fn problem(&self) -> Option<Problem> {
        self.finding.fault.map(Problem::from)
    }

    /// Where the net is not as `--config` describes it.
    pub fn warning(&self) -> Option<String> {
        let it = &self.finding;
        let node = format!("{} ({})", it.name.as_ref()?, dotted(&self.route[1..]));
        if it.presence.is_vacant() {
            let mend = "check its `route`, its power and its cable";
            return Some(format!("{node} does not respond; {mend}"));
        }
        let (found, expected) = (it.device?, it.expected_device?);
        let kind = it.type_name.as_deref().unwrap_or("unknown");
        (it.is_of_declared_type == Some(false)).then(|| {
            format!(
                "{node} is device {found}, but its type {kind} is device {expected}; correct its \
                 `type` or its `route`"
            )
        })
    }

    /// Each column's text, which is safe to print, with "?" for those that were not read.
    pub fn row(&self) -> [String; COLUMNS.len()] {
        let it = &self.finding;
        let number = |number: u16| number.to_string();
        let text = |text: &String| {
            let latin1: Vec<_> = text.chars().map(|character| character as u8).collect();
            value::to_text(&Value::String(&latin1))
        };
        let flags = |flags: u8| with_flags(format!("0x{flags:02X}"), &flag_names(flags));
        [
            Some(it.address.to_string()),
            it.device.map(number),
            it.version.map(number),
            it.manufacturer_number.map(number),
            it.manufacturer.as_ref().map(text),
            it.serial_number.as_ref().map(text),
            it.channels.map(number),
            it.past_errors.map(flags),
            it.present_errors.map(flags),
        ]
        .map(|cell| cell.unwrap_or("?".into()))
    }

    pub fn to_json(&self) -> Json {
        let mut object = json!(self.finding);
        object["route"] = dotted(&self.route).into();
        object["past_error_flags"] = self.finding.past_errors.map(flag_names).into();
        object["present_error_flags"] = self.finding.present_errors.map(flag_names).into();
        object["error"] = self.problem().map(|problem| problem.to_string()).into();
        object
    }
}

/// What a scan cannot vouch for, if replies were damaged or lost.
pub fn doubts(findings: &[Finding]) -> Option<String> {
    let addresses = |is_meant: fn(&Finding) -> bool| {
        let meant = findings.iter().filter(|finding| finding.has_faltered && is_meant(finding));
        meant.map(|finding| finding.address.to_string()).collect::<Vec<_>>().join(", ")
    };
    let (faltered, unclear) = (addresses(|_| true), addresses(|it| !it.is_complete()));
    let unclear = if unclear.is_empty() { unclear } else { format!(" Still doubtful: {unclear}.") };
    (!faltered.is_empty()).then(|| {
        format!(
            "replies were damaged or lost at {faltered}, so the scan asked again.{unclear} A node \
             may be missing; check the cable and the port's `patience`, and scan again"
        )
    })
}
