//! All that listening has shown, for programs and in words.

use std::collections::BTreeMap;
use std::fmt;

use pnet_proto::link::{Bits, Settings};
use pnet_proto::wire::NodeAddress;
use serde::Serialize;

use super::Analyser;
use super::health::Diagnosis;
use super::turns::Estimate;
use crate::port::serial::Driver;

/// What a gateway on a UART needs on each side of its address.
const SPARE_SLOTS: u8 = Driver::Uart.default_spare_slots();

/// A master that was heard, and what it has sent.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct MasterTally {
    pub address: u8,
    pub telegrams: u64,
    pub syncs: u64,
}

/// A node that was addressed, or has responded.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct NodeTally {
    pub address: u8,
    pub requests: u64,
    pub responses: u64,
}

/// A diagnosis, with its advice.
#[derive(Debug, Serialize)]
pub struct Finding {
    pub kind: Diagnosis,
    pub message: &'static str,
}

/// What is known of a bus. If the line carries garbage, it lists no masters and no nodes.
#[derive(Debug, Serialize)]
pub struct Summary {
    pub seconds: f64,
    pub frames: u64,
    /// The share of the time in which a character was on the line.
    pub load: f64,
    pub masters: Vec<MasterTally>,
    pub nodes: Vec<NodeTally>,
    pub errors: BTreeMap<&'static str, u64>,
    pub masters_setting: Option<Estimate>,
    pub free: Vec<u8>,
    pub free_with_spare_slots: Vec<u8>,
    pub diagnoses: Vec<Finding>,
}

impl Summary {
    pub(super) fn of(analyser: &Analyser, now: Bits) -> Self {
        let Analyser { baud, health, turns, masters, nodes, .. } = analyser;
        let diagnoses = health.diagnoses(now, *baud);
        let readable = !diagnoses.iter().any(|diagnosis| diagnosis.is_garbage());
        let highest = masters.keys().last().filter(|_| readable);
        let masters_setting = highest.map(|&highest| turns.estimate(highest));
        let count = masters_setting.as_ref().map_or(0, |estimate| estimate.value);
        let busy = health.characters * Bits::CHARACTER.whole();
        let mut summary = Self {
            seconds: now.to_duration(*baud).as_secs_f64(),
            frames: health.frames,
            load: (busy as f64 / now.whole().max(1) as f64).min(1.0),
            masters: masters.values().copied().filter(|_| readable).collect(),
            nodes: nodes.values().copied().filter(|_| readable).collect(),
            errors: health.errors.iter().map(|(kind, &count)| (kind.name(), count)).collect(),
            masters_setting,
            free_with_spare_slots: Vec::new(),
            free: Vec::new(),
            diagnoses: diagnoses
                .into_iter()
                .map(|kind| Finding { kind, message: kind.advice() })
                .collect(),
        };
        summary.free = summary.free_addresses(count, 0);
        summary.free_with_spare_slots = summary.free_addresses(count, SPARE_SLOTS);
        summary
    }

    /// The master addresses up to `masters` that nobody has, with no master in so many slots beside them.
    pub fn free_addresses(&self, masters: u8, spare_slots: u8) -> Vec<u8> {
        let is_free = |&address: &u8| {
            let mut settings =
                Settings::new(NodeAddress::from_route_byte(address), masters, 76_800);
            settings.spare_slots = spare_slots;
            let is_near =
                |other| other == address || settings.is_spare(NodeAddress::from_route_byte(other));
            !self.masters.iter().any(|master| is_near(master.address))
                && self.nodes.iter().all(|node| node.address != address)
        };
        (1..=masters).filter(is_free).collect()
    }

    /// Whether the line carries something that is not P-NET at this rate.
    pub fn is_garbage(&self) -> bool {
        self.diagnoses.iter().any(|finding| finding.kind.is_garbage())
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { frames, seconds, load, .. } = self;
        write!(f, "{frames} frames in {seconds:.1} s, load {:.1} %", 100.0 * load)?;
        let mut row = |name: &str, text: String| write!(f, "\n{name:18}{text}");
        let master = |master: &MasterTally| {
            format!("{} ({} telegrams, {} syncs)", master.address, master.telegrams, master.syncs)
        };
        let node = |node: &NodeTally| {
            format!("{} ({} requests, {} responses)", node.address, node.requests, node.responses)
        };
        row("masters seen", list(self.masters.iter().map(master)))?;
        row("nodes seen", list(self.nodes.iter().map(node)))?;
        row("errors", list(self.errors.iter().map(|(kind, count)| format!("{count} {kind}"))))?;
        if let Some(Estimate { value, lower_bound, candidates }) = &self.masters_setting {
            let setting = match (lower_bound, candidates.len()) {
                (false, _) => format!("probably {value}"),
                (true, 0 | 1) => format!("at least {value}; the idle times tell no more"),
                (true, _) => format!("at least {value}; the idle times fit {}", list(candidates)),
            };
            row("masters setting", setting)?;
            row("free addresses", list(&self.free))?;
            row("with spare slots", list(&self.free_with_spare_slots))?;
            if *lower_bound {
                row(
                    "note",
                    format!("addresses above {value} may be free too; see a master's settings"),
                )?;
            }
            if !self.free.is_empty() {
                row(
                    "note",
                    "a master that sent nothing looks free; check the plant's list".into(),
                )?;
            }
        }
        self.diagnoses.iter().try_for_each(|finding| row("diagnosis", finding.message.into()))
    }
}

fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    if items.is_empty() { "none".into() } else { items.join(", ") }
}
