//! Reads many variables once each, and spends little time on nodes that are silent.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use super::read::read_value;
use super::{Ask, Patient};
use crate::router::NodePath;
use crate::variables::{Ending, Fault, Reading, Silences};

/// A node that still has variables to be read.
#[derive(Default)]
struct Pending {
    /// Indices of the readings.
    unread: VecDeque<usize>,
    silences: Silences,
}

/// Fills in each reading that is "not read yet", node by node, until all are done or the asker
/// fails. `gateway` goes before each variable's route. `on_reading` is called for each.
///
/// A node goes offline as it does in polling. After a silence its route is held off, so the other
/// nodes go first meanwhile.
pub async fn read_all<A: Ask>(
    asker: &mut A,
    gateway: &[u8],
    readings: &mut [Reading],
    mut on_reading: impl FnMut(),
) -> Result<(), A::Error> {
    let asker = &mut Patient(asker);
    let mut nodes = BTreeMap::<NodePath, Pending>::new();
    for (index, reading) in readings.iter().enumerate() {
        if reading.fault == Some(Fault::NotReadYet) {
            nodes.entry(reading.variable.route).or_default().unread.push_back(index);
        }
    }
    let mut nodes = VecDeque::from_iter(nodes);
    while let Some((path, mut node)) = nodes.pop_front() {
        let route = [gateway, path.hops()].concat();
        while let Some(index) = node.unread.pop_front() {
            on_reading();
            let variable = readings[index].variable.clone();
            if node.silences.mean_offline() {
                readings[index] = Reading::missing(variable, Fault::NodeOffline);
                continue;
            }
            let began = Instant::now();
            let part = read_value(asker, &route, &variable).await?;
            readings[index] = part.reading;
            match Ending::of(&part.last) {
                Ending::Replied => node.silences = Silences::default(),
                Ending::Silent => {
                    // With one request at a time, every other node has waited for as long.
                    node.silences.add(began.elapsed());
                    nodes.push_back((path, node));
                    break;
                }
                Ending::PortDown | Ending::NotSent | Ending::Unclear => {}
            }
        }
    }
    Ok(())
}
