//! All that the masters on a bus read and write, as the rows of a sheet of variables.
//!
//! A telegram does not say what its bytes mean. A row has a type only where that is known, since a
//! guess would show a wrong value as a good one.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use humantime::format_duration;
use pnet_proto::link::{Bits, Span};
use pnet_proto::wire::Instruction;
use serde::Serialize;

use super::analyser::Sighting;
use crate::base::text::hex;
use crate::base::value::{DataType, LoadBy, type_name};
use crate::port::serial::Pairing;
use crate::router::{NodePath, plain_request};
use crate::variables::place::DEVICE_NUMBER;
use crate::variables::{Exchange, NodeType, Place, Sequel, Variable};

/// The most rows of a sheet. A bus takes a minute to carry so many transactions.
pub const MOST_ROWS: usize = 20_000;

/// Some bytes of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Site {
    node: u8,
    swno: u32,
    offset: u32,
    length: u16,
}

/// How often one thing has happened to a site.
#[derive(Clone, Copy, Debug)]
struct Rhythm {
    count: u64,
    first: Bits,
    last: Bits,
}

/// What has been heard of a site.
#[derive(Debug, Default)]
struct Usage {
    reads: Option<Rhythm>,
    writes: Option<Rhythm>,
    masters: BTreeSet<u8>,
    /// What was last read or stored. An AND or an OR leaves none.
    sample: Option<Vec<u8>>,
    /// The last byte of the last LOAD.
    wanted: Option<u8>,
}

/// A variable, and what has been heard of it.
#[derive(Debug, Serialize)]
pub struct Row {
    pub name: String,
    pub node: u8,
    pub swno: u32,
    pub offset: u32,
    /// `bytes` unless it is known.
    #[serde(rename = "type")]
    pub type_name: &'static str,
    /// Where the type does not say it.
    pub length: Option<u16>,
    pub unit: Option<String>,
    /// After which it is stale. `None` if listening gives no value for it.
    pub poll: Option<String>,
    pub sample: Option<String>,
    pub reads: u64,
    pub writes: u64,
    /// The sample, who asks, and how often.
    pub description: String,
}

#[derive(Debug)]
pub struct Census {
    baud: u32,
    pub pairing: Pairing,
    sites: BTreeMap<Site, Usage>,
    /// Further sites have been left out.
    pub is_full: bool,
    /// A LOAD has been heard whose last byte can only be a type code.
    has_type_codes: bool,
}

impl Census {
    pub fn new(baud: u32, pairing: Pairing) -> Self {
        Self { baud, pairing, sites: BTreeMap::new(), is_full: false, has_type_codes: false }
    }

    pub fn is_empty(&self) -> bool {
        self.sites.is_empty()
    }

    pub fn take(&mut self, sighting: &Sighting) {
        let characters = sighting.frame.len();
        let ended = Span::at(sighting.start + Bits::characters(characters));
        let content = sighting.content.filter(|_| sighting.error.is_none());
        if let Some((exchange, at)) = self.pairing.frame(content, characters, ended) {
            self.count(&exchange, at);
        }
    }

    fn count(&mut self, exchange: &Exchange, at: Bits) {
        let Some(request) = plain_request(&exchange.request) else { return };
        let transfer = exchange.transfer();
        let is_confirmed = matches!(exchange.sequel, Sequel::Response(it) if it.status().is_ok());
        let length = match (transfer, request.instruction) {
            (Some(transfer), _) => transfer.data.len(),
            (None, Instruction::And | Instruction::Or) if is_confirmed => request.data.len(),
            _ => 0,
        };
        let (swno, offset) = (request.number.get(), request.offset.unwrap_or(0));
        let site = Site { node: exchange.node.get(), swno, offset, length: length as u16 };
        // No variable can have a greater offset.
        if length == 0 || offset > 0xFFFF {
            return;
        }
        if self.sites.len() >= MOST_ROWS && !self.sites.contains_key(&site) {
            self.is_full = true;
            return;
        }
        let usage = self.sites.entry(site).or_default();
        let rhythm =
            if request.instruction.writes() { &mut usage.writes } else { &mut usage.reads };
        let rhythm = rhythm.get_or_insert(Rhythm { count: 0, first: at, last: at });
        rhythm.count += 1;
        rhythm.last = at;
        usage.masters.insert(exchange.master.get());
        if let Some(transfer) = transfer {
            usage.sample = Some(transfer.data.to_vec());
            usage.wanted = transfer.wanted.or(usage.wanted);
            self.has_type_codes |= transfer.wanted.is_some_and(|it| usize::from(it) != length);
        }
    }

    /// `model` is that of each node whose DeviceID has not been heard. `listened` is for how long.
    pub fn rows(&self, model: Option<&NodeType>, listened: Duration) -> Vec<Row> {
        let unknown = NodeType::any();
        let models = self.models_heard();
        let mut names = BTreeSet::new();
        let rows = self.sites.iter().map(|(&site, usage)| {
            let model = models.get(&site.node).copied().unwrap_or(model).unwrap_or(&unknown);
            let variable = site.in_model(model).unwrap_or_else(|| self.unnamed(site, usage));
            let mut name = format!("node{}.{}", site.node, variable.name);
            if !names.insert(name.clone()) {
                name += &format!(".{}bytes", site.length);
            }
            self.row(name, site, usage, &variable, listened)
        });
        rows.collect()
    }

    /// For each node whose device number a master has read: its built-in type, if there is one.
    fn models_heard(&self) -> BTreeMap<u8, Option<&'static NodeType>> {
        let models = self.sites.iter().filter_map(|(site, usage)| {
            let is_device_id = (site.swno, site.offset) == (DEVICE_NUMBER.swno.get(), 0);
            let bytes = usage.sample.as_ref().filter(|_| is_device_id)?.first_chunk()?;
            let number = Some(u16::from_be_bytes(*bytes));
            let model = NodeType::built_in().iter().find(|model| model.device_number == number);
            Some((site.node, model.map(|model| &**model)))
        });
        models.collect()
    }

    /// The variable for a site that no model describes.
    fn unnamed(&self, site: Site, usage: &Usage) -> Variable {
        let code = usage.wanted.filter(|_| self.has_type_codes);
        let is_meant = |kind: &DataType| {
            kind.size().map(u16::from) == Some(site.length)
                && *kind != DataType::Uint32
                && code == Some(LoadBy::Type.wanted(*kind, 0))
        };
        let unknown = if site.length == 1 { DataType::Byte } else { DataType::Bytes };
        let kind = DataType::ALL.into_iter().find(is_meant).unwrap_or(unknown);
        let length = kind.size().is_none().then_some(site.length);
        let name = match site.offset {
            0 => format!("{:#X}", site.swno),
            offset => format!("{:#X}.{offset}", site.swno),
        };
        Variable::new(&name, NodePath::new(&[]), Place { length, ..Place::new(site.swno, kind) })
    }

    fn row(
        &self,
        name: String,
        site: Site,
        usage: &Usage,
        variable: &Variable,
        listened: Duration,
    ) -> Row {
        let interval = |rhythm: Rhythm| {
            let gaps = u32::try_from(rhythm.count - 1).ok()?;
            (rhythm.last - rhythm.first).to_duration(self.baud).checked_div(gaps)
        };
        let how_often = |verb: &str, rhythm: Option<Rhythm>| {
            Some(match interval(rhythm?) {
                Some(time) => format!("{verb} every {:.2} s", time.as_secs_f64()),
                None => format!("{verb} once"),
            })
        };
        let accesses = [how_often("read", usage.reads), how_often("written", usage.writes)];
        let accesses: Vec<_> = accesses.into_iter().flatten().collect();
        let masters: Vec<_> = usage.masters.iter().map(u8::to_string).collect();
        let sample = usage.sample.as_ref().map(|bytes| sample_text(variable, bytes));
        let mut description =
            format!("{} by master {}", accesses.join(" and "), masters.join(" and "));
        description.extend(sample.as_ref().map(|sample| format!(": sample {sample}")));
        let between_values = usage.reads.or(usage.writes).and_then(interval).unwrap_or(listened);
        let seconds = (between_values.as_secs_f64().ceil() as u64).clamp(1, 86_400);
        let poll = format_duration(Duration::from_secs(seconds)).to_string();
        Row {
            name,
            node: site.node,
            swno: site.swno,
            offset: site.offset,
            type_name: type_name(variable.place.kind),
            length: variable.place.length,
            unit: variable.unit.as_deref().map(Into::into),
            poll: Some(poll).filter(|_| sample.is_some() && !variable.read_has_effect),
            sample,
            reads: usage.reads.map_or(0, |rhythm| rhythm.count),
            writes: usage.writes.map_or(0, |rhythm| rhythm.count),
            description,
        }
    }
}

impl Site {
    /// The register or the field of a model that has just these bytes.
    fn in_model(self, model: &NodeType) -> Option<Variable> {
        let channel = u16::try_from(self.swno >> 4).ok()?;
        let register = model.channel(channel)?.register(self.swno as u8 & 0xF)?;
        let named = register.in_channel(NodePath::new(&[]), channel);
        let channel = if channel == 0 { "Service".into() } else { channel.to_string() };
        let whole = format!("{channel}.{}", register.name);
        let fields = named.fields.into_iter().map(|it| (format!("{whole}.{}", it.name), it));
        let (name, variable) =
            fields.chain([(whole.clone(), named.variable)]).find(|(_, it)| {
                (it.place.offset.unwrap_or(0), it.size()) == (self.offset, self.length.into())
            })?;
        Some(Variable { name: name.into(), ..variable })
    }
}

/// Bytes of no known type come with what they would be as each of the usual ones.
fn sample_text(variable: &Variable, bytes: &[u8]) -> String {
    match (variable.place.kind, bytes, variable.decode(bytes)) {
        (DataType::Bytes, &[a, b, c, d], _) => {
            let (real, whole) =
                (f32::from_be_bytes([a, b, c, d]), i32::from_be_bytes([a, b, c, d]));
            format!("{} (real {real:?} or long-integer {whole})", hex(bytes))
        }
        (DataType::Bytes, &[a, b], _) => {
            format!("{} (integer {})", hex(bytes), i16::from_be_bytes([a, b]))
        }
        (DataType::Bytes | DataType::String | DataType::Char, ..) | (_, _, Err(_)) => hex(bytes),
        (_, _, Ok(data)) => variable.to_text(&data),
    }
}
