//! Which of a node's values belong in a backup, and which must be set by hand.

use std::fmt;

use serde_json::Value as Json;

use crate::base::value::DataType;
use crate::router::Marks;
use crate::variables::place::{PNET_NO, RESET, WRITE_ENABLE};
use crate::variables::{Memory, Named, Node, Place, Register};

/// A register that a backup holds, or one field of it if it is a record.
#[derive(Clone, Debug)]
pub struct Setting {
    pub channel: u16,
    /// `Register` or `Register.Field`.
    pub register: String,
    /// Its size is known.
    pub place: Place,
    pub memory: Memory,
}

/// A node's settings, and all that a backup of it leaves out.
pub struct Coverage {
    /// In the order of their softwire numbers.
    pub settings: Vec<Setting>,
    not_covered: ByChannel,
    /// What the type has and the module has not.
    lacking: ByChannel,
    has_other_channels: bool,
}

/// Phrases, each with the channels that it holds for.
#[derive(Default)]
struct ByChannel(Vec<(String, Vec<u16>)>);

impl Setting {
    /// Such as `8.HighLevel`. It does not change when the user names the channel.
    pub fn name(&self) -> String {
        match self.channel {
            0 => format!("Service.{}", self.register),
            channel => format!("{channel}.{}", self.register),
        }
    }

    /// The value's own bytes, without what lies behind a string's last character. `None` if they
    /// are no value that fits here.
    pub fn value_in<'a>(&self, bytes: &'a [u8]) -> Option<&'a [u8]> {
        let size = self.place.size()?;
        if self.place.kind != DataType::String {
            return (bytes.len() == size).then_some(bytes);
        }
        let used = 1 + usize::from(*bytes.first()?);
        bytes.get(..used).filter(|_| used <= size)
    }
}

impl Coverage {
    pub fn of(node: &Node, marks: &Marks) -> Self {
        let mut coverage = Self {
            settings: Vec::new(),
            not_covered: ByChannel::default(),
            lacking: ByChannel::default(),
            has_other_channels: node.node_type.has_other_channels,
        };
        for (&channel, channel_type) in &node.node_type.channels {
            for register in &channel_type.registers {
                let named = register.in_channel(node.route, channel);
                coverage.add_register(channel, register, named, marks);
            }
            if let Some(phrase) = &channel_type.not_known {
                coverage.not_covered.add(phrase, channel);
            }
            let is_maintenance =
                |register: &Register| register.name.eq_ignore_ascii_case("Maintenance");
            if channel > 0 && !channel_type.registers.iter().any(is_maintenance) {
                coverage.not_covered.add("Maintenance", channel);
            }
        }
        coverage
    }

    fn add_register(&mut self, channel: u16, register: &Register, named: Named, marks: &Marks) {
        let Named { variable: whole, fields } = named;
        let steers_the_node =
            [RESET, PNET_NO, WRITE_ENABLE].iter().any(|place| place.swno == whole.place.swno);
        if steers_the_node || !register.memory.is_backed_up() {
            return;
        }
        if whole.has_effect_under(marks) {
            let phrase = format!("{} (reading it has an effect)", register.name);
            return self.not_covered.add(&phrase, channel);
        }
        let mut parts = Vec::new();
        for field in fields {
            parts.push((format!("{}.{}", register.name, field.name), field.place));
        }
        if parts.is_empty() {
            parts.push((register.name.clone(), whole.place));
        }
        for (name, place) in parts {
            if place.size().is_some() {
                let memory = register.memory;
                self.settings.push(Setting { channel, register: name, place, memory });
            } else {
                self.not_covered.add(&format!("{name} (its length is not known)"), channel);
            }
        }
    }

    /// Notes that the module has no such register.
    pub fn note_lacking(&mut self, setting: &Setting) {
        self.lacking.add(&setting.register, setting.channel);
    }

    /// Notes that a backup has no value for a setting.
    pub fn note_unsaved(&mut self, setting: &Setting) {
        let phrase = format!("{} (not in this backup)", setting.register);
        self.not_covered.add(&phrase, setting.channel);
    }

    fn not_covered(&self) -> Vec<String> {
        let mut lines = self.not_covered.lines();
        if self.has_other_channels {
            lines.push("every channel that the node's type does not list".into());
        }
        lines
    }

    /// Adds the lists `lacking` and `not_covered` to a command's JSON.
    pub fn add_to(&self, report: &mut Json) {
        report["lacking"] = self.lacking.lines().into();
        report["not_covered"] = self.not_covered().into();
    }
}

/// The lists with which both commands end.
impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lists = [
            ("The module does not have:", self.lacking.lines()),
            ("Not covered, so set these by hand:", self.not_covered()),
        ];
        let filled = lists.iter().filter(|(_, lines)| !lines.is_empty());
        let texts = filled.map(|(heading, lines)| format!("{heading}\n  {}", lines.join("\n  ")));
        f.write_str(&texts.collect::<Vec<_>>().join("\n"))
    }
}

impl ByChannel {
    fn add(&mut self, phrase: &str, channel: u16) {
        match self.0.iter_mut().find(|(known, _)| known == phrase) {
            Some((_, channels)) => channels.push(channel),
            None => self.0.push((phrase.into(), vec![channel])),
        }
    }

    /// Such as `channels 1-6, 8: Maintenance`.
    fn lines(&self) -> Vec<String> {
        let line = |(phrase, channels): &(String, Vec<u16>)| match channels[..] {
            [0] => format!("service channel: {phrase}"),
            [channel] => format!("channel {channel}: {phrase}"),
            _ => format!("channels {}: {phrase}", ranges(channels)),
        };
        self.0.iter().map(line).collect()
    }
}

/// Such as `1-6, 8`.
fn ranges(numbers: &[u16]) -> String {
    let runs = numbers.chunk_by(|&before, &after| before + 1 == after).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(", ")
}
