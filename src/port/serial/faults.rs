//! Counts what goes wrong on a bus, and says what it is likely to mean.

use std::collections::HashMap;

use metrics::Counter;
use pnet_proto::link::{Clash, Fault};
use tracing::warn;

use crate::base::meters;
use crate::base::throttle::Throttle;
use crate::port::serial::SerialSettings;

/// So many bad frames without a run of good ones between them are more than noise.
const GARBAGE: u32 = 10;

const KINDS: [&str; 12] = [
    "bad_frame",
    "collision",
    "missed_turn",
    "missed_response",
    "late",
    "echo_missing",
    "unexpected_echo",
    "clash",
    "answer_dropped",
    "no_room",
    "stray_response",
    "other",
];

/// The counts of one bus, and the bounds on its log lines.
#[derive(Debug)]
pub struct Faults {
    config: SerialSettings,
    kinds: HashMap<&'static str, (Counter, Throttle)>,
    bad_in_a_row: u32,
}

impl Faults {
    pub fn new(config: &SerialSettings) -> Self {
        let entry = |kind| (kind, (meters::bus_fault(config.port, kind), Throttle::default()));
        Self { config: config.clone(), kinds: KINDS.map(entry).into(), bad_in_a_row: 0 }
    }

    pub fn record_good_frame(&mut self) {
        self.bad_in_a_row = 0;
    }

    pub fn record(&mut self, fault: Fault) {
        if let Fault::BadFrame(_) = fault {
            self.bad_in_a_row = self.bad_in_a_row.saturating_add(1);
        }
        let (kind, advice) = self.describe(fault);
        let Some((counter, throttle)) = self.kinds.get_mut(kind) else { return };
        counter.increment(1);
        if let Some(advice) = advice
            && let Some(more) = throttle.admit()
        {
            warn!("port {}: {advice}{more}", self.config.port);
        }
    }

    fn describe(&self, fault: Fault) -> (&'static str, Option<String>) {
        let SerialSettings { address, masters, baud, .. } = self.config;
        let (kind, advice) = match fault {
            Fault::BadFrame(_) if self.bad_in_a_row < GARBAGE => return ("bad_frame", None),
            Fault::BadFrame(_) => (
                "bad_frame",
                format!(
                    "the line carries only garbage; check that the bus runs at `baud` = {baud}, \
                     and that wires A and B are not swapped"
                ),
            ),
            Fault::Collision => (
                "collision",
                "a collision: another node sent at the same time; check `masters`, `address` and \
                 `spare_slots`"
                    .into(),
            ),
            Fault::MissedTurn => return ("missed_turn", None),
            Fault::MissedResponse => (
                "missed_response",
                "too late to respond to a request, so it was dropped; see docs/hardware.md".into(),
            ),
            Fault::Late => (
                "late",
                "held up while sending, so a frame may have been late; see docs/hardware.md".into(),
            ),
            Fault::EchoMissing => {
                ("echo_missing", "the line does not return what is sent; set `echo = false`".into())
            }
            Fault::UnexpectedEcho => {
                ("unexpected_echo", "the line returns what is sent; set `echo = true`".into())
            }
            // The "masters" may be garbage. Real ones go on, and are named once the line is clean.
            Fault::Clash(_) if self.bad_in_a_row > 0 => return ("clash", None),
            Fault::Clash(clash) => {
                let cause = match clash {
                    Clash::SpareSlot(master) => format!(
                        "master {master} is in a spare slot; change `address` or `spare_slots`"
                    ),
                    Clash::AboveMasters(master) => {
                        format!("master {master} is above `masters` = {masters}; raise that")
                    }
                    _ => format!("another master has our own address {address}; change `address`"),
                };
                ("clash", format!("{cause}. Until then the gateway starts no transaction"))
            }
            Fault::AnswerDropped => return ("answer_dropped", None),
            Fault::NoRoom => return ("no_room", None),
            Fault::StrayResponse => return ("stray_response", None),
            _ => return ("other", None),
        };
        (kind, Some(advice))
    }
}
