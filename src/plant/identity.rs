//! Before a module is read or written by name, it has to be what its `[[node]]` says that it is.
//!
//! Polling asks the modules that it knows. Any other is asked here, when somebody wants it.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use tokio::sync::Mutex;

use super::asker::Asker;
use super::{Caller, Plant};
use crate::nodes;
use crate::router::{NodePath, RoutingTable};
use crate::variables::{Catalog, Fault, Identity};

/// Nobody replaces a module in less.
const REPLY_HOLDS_FOR: Duration = Duration::from_secs(10);

pub(super) struct IdentityCheck {
    expected: u16,
    /// The last verdict, and until when a request must have come to go by it. Requests pass this
    /// lock in their order, so none overtakes another while the module is asked.
    verdict: Mutex<Option<(Option<Fault>, Instant)>>,
}

impl IdentityCheck {
    pub fn for_each_typed_module(
        catalog: &Catalog,
        table: &RoutingTable,
    ) -> HashMap<NodePath, Self> {
        let modules = catalog.nodes().iter().filter(|node| !table.has_registers(&node.route));
        let checks = modules.filter_map(|node| {
            let expected = node.expected_device_number()?;
            Some((node.route, Self { expected, verdict: Mutex::default() }))
        });
        checks.collect()
    }
}

impl Plant {
    /// [`Fault::WrongDevice`] if that is so, or the failure if the question did not get through.
    pub(super) async fn check_identity(
        &self,
        caller: &Caller,
        node: NodePath,
        arrived: Instant,
    ) -> Option<Fault> {
        let IdentityCheck { expected, verdict } = self.identities.get(&node)?;
        let mut verdict = verdict.lock().await;
        if let Some(known @ Identity::Asked(_)) = self.readings.node(&node).map(|it| it.identity) {
            return known.fault(Some(*expected));
        }
        if let Some((fault, _)) = verdict.filter(|&(_, until)| arrived <= until) {
            return fault;
        }
        let mut asker = Asker { plant: self, caller, has_effect: false, arrived: Some(arrived) };
        let Ok(asked) = nodes::check_device(&mut asker, node.hops(), *expected).await;
        // A failure holds only for those that have waited for it.
        let holds_for = match asked {
            Some(Fault::Failed(..)) => Duration::ZERO,
            _ => REPLY_HOLDS_FOR,
        };
        *verdict = Some((asked, self.now() + holds_for));
        asked
    }
}
