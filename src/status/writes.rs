//! The one record of each write, whichever way it came and however it ended.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use pnet_proto::wire::{Body, Request};
use tracing::{debug, info, warn};

use crate::base::meters;
use crate::base::text::{hex, printable, shortened};
use crate::base::throttle::Throttle;
use crate::engine::WriteReport;
use crate::router::{ByName, Certainty, Client, Completion, NodePath, Origin, ResolvedRequest};

/// Of a name and a value together, in the log. Both are a caller's own text.
const LONGEST_QUOTE: usize = 300;

/// Who wrote what, and how that ended.
#[derive(Debug)]
pub struct WriteRecord {
    pub origin: Origin,
    /// `None` for a write by number.
    pub by_name: Option<Arc<ByName>>,
    /// Where it was going, with what, and how it ended. `None` if it never got to the router.
    pub telegram: Option<(NodePath, Body, Completion)>,
    pub outcome: Certainty,
    /// Why it was refused, with the way out, where a status does not say that.
    pub refusal: Option<String>,
}

/// Takes every record. Clones share their limits.
#[derive(Clone)]
pub struct WriteLog {
    limits: Arc<Mutex<Limits>>,
    journal: Arc<dyn Fn(&WriteRecord) + Send + Sync>,
}

/// A flood of writes that never left must not crowd those that did out of the log.
#[derive(Debug)]
struct Limits {
    /// More than three buses can carry.
    sent: Throttle,
    refused: Throttle,
    /// Those that had no room or no way, which say the least.
    unsent: Throttle,
}

impl From<WriteReport> for WriteRecord {
    fn from(WriteReport { request, completion, by_name, forbidden }: WriteReport) -> Self {
        let ResolvedRequest { origin, node, body, .. } = request;
        Self {
            origin,
            by_name,
            telegram: Some((node, body, completion)),
            outcome: completion.certainty(),
            refusal: forbidden.map(|cause| cause.to_string()),
        }
    }
}

impl WriteLog {
    /// `journal` gets each record too, and must not wait.
    pub fn new(journal: impl Fn(&WriteRecord) + Send + Sync + 'static) -> Self {
        let limits = Limits {
            sent: Throttle::new(5000, Duration::from_millis(1)),
            refused: Throttle::new(50, Duration::from_secs(2)),
            unsent: Throttle::new(50, Duration::from_secs(2)),
        };
        Self { limits: Arc::new(limits.into()), journal: Arc::new(journal) }
    }

    /// The one place where a write is recorded. The engine's thread calls it, so it never waits.
    pub fn record(&self, record: WriteRecord) {
        (self.journal)(&record);
        if record.by_name.is_some() {
            let table = record.origin.listener.to_string();
            meters::writes_by_name(table, record.outcome.name()).increment(1);
        }
        let was_sent = record.telegram.is_some_and(|(.., completion)| !completion.is_refusal());
        let line = || printable(&record.to_string());
        let mut limits = self.limits.lock().unwrap_or_else(PoisonError::into_inner);
        if record.refusal.is_some() {
            limits.refused.admit().inspect(|more| warn!("{}{more}", line()));
        } else if let Client::Master(..) = record.origin.client {
            // A PLC writes its outputs again in every cycle.
            debug!("{}", line());
        } else {
            let limit = if was_sent { &mut limits.sent } else { &mut limits.unsent };
            limit.admit().inspect(|more| info!("{}{more}", line()));
        }
    }
}

impl WriteRecord {
    /// The telegram with its status, and why it was refused.
    pub fn how(&self) -> String {
        let telegram = self.telegram.map(|(node, body, ended)| describe(&node, &body, &ended));
        Vec::from_iter(telegram.into_iter().chain(self.refusal.clone())).join("; ")
    }
}

impl fmt::Display for WriteRecord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut parts = Vec::new();
        let mut who = self.origin.client.to_string();
        if let Some(by_name) = &self.by_name {
            who.clone_from(&by_name.who);
            let what = shortened(format!("{} = {}", by_name.name, by_name.value), LONGEST_QUOTE);
            parts.push(format!("write {what}: {}", self.outcome.name()));
        }
        parts.push(self.how());
        write!(f, "{}: {who}: {}", self.origin.listener, parts.join("; "))
    }
}

/// Such as `STORE 0x87 [42 AB 00 00] at 1.57: 01 (ok)`.
pub(super) fn describe(node: &NodePath, body: &Body, completion: &Completion) -> String {
    let request = match Request::parse(body) {
        Ok(Request { instruction, absolute, number, offset, data, .. }) => {
            let absolute = if absolute { "address " } else { "" };
            let offset = offset.map(|offset| format!(" offset {offset}")).unwrap_or_default();
            format!("{instruction} {absolute}{number}{offset} [{}]", hex(data))
        }
        Err(_) => format!("request [{}]", hex(body.as_bytes())),
    };
    let cause = completion.exception.map(|name| format!(", for {name}")).unwrap_or_default();
    format!("{request} at {node}: {}{cause}", completion.status())
}
