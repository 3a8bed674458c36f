//! Tells the journal when a module has been replaced: its serial number is another than before.

use std::collections::HashMap;
use std::time::Duration;

use super::asker::Asker;
use super::{Caller, CurrentPlant};
use crate::nodes;
use crate::store::{Entry, Kind, Store};
use crate::variables::{Identity, NodeState};

const ROUND: Duration = Duration::from_secs(1);

/// Asks each polled module that has a type, once after the start and after each absence. It never
/// ends.
pub async fn watch_serial_numbers(current: CurrentPlant, store: Store) {
    store.opened().await;
    let caller = Caller::polling();
    // How often each node had been away when it was last asked.
    let mut asked = HashMap::new();
    loop {
        tokio::time::sleep(ROUND).await;
        let plant = current.get();
        let due = plant.identities.keys().filter(|&route| {
            plant.readings.node(route).is_some_and(|node| {
                node.state == NodeState::Online
                    && node.identity != Identity::NotAsked
                    && asked.insert(*route, node.outages) != Some(node.outages)
            })
        });
        for route in Vec::from_iter(due) {
            let mut asker =
                Asker { plant: &plant, caller: &caller, has_effect: false, arrived: None };
            let Ok(Some(found)) = nodes::serial_number(&mut asker, route.hops()).await else {
                continue;
            };
            let note = format!("serial_number.{route}");
            if let Some(known) = store.note::<String>(&note).filter(|known| *known != found) {
                store.journal(Entry {
                    name: plant.catalog().node_at(route).map(|node| node.name.clone()),
                    old_value: known.into(),
                    value: found.as_str().into(),
                    detail: Some(format!("another serial number at {route}")),
                    ..Entry::new(Kind::Node)
                });
            }
            store.set_note(&note, &found);
        }
    }
}
