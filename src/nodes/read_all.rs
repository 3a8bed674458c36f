//! Reads many variables once each, and spends little time on nodes that are silent.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use super::read::read_value;
use super::{Ask, Patient, check_device};
use crate::router::NodePath;
use crate::variables::{Ending, Fault, Reading, Silences};

/// A node that still has variables to be read.
#[derive(Default)]
struct Pending<'a> {
    unread: VecDeque<&'a mut Reading>,
    silences: Silences,
    /// The device number that it has yet to be checked against.
    unchecked: Option<u16>,
    /// It is another device.
    wrong_device: Option<Fault>,
}

impl Pending<'_> {
    /// Fills in one of its readings, and gives what that has shown of the node.
    async fn read<A: Ask>(
        &mut self,
        asker: &mut A,
        route: &[u8],
        reading: &mut Reading,
    ) -> Result<Ending, A::Error> {
        let variable = reading.variable.clone();
        if self.silences.mean_offline() {
            *reading = Reading::missing(variable, Fault::NodeOffline);
            return Ok(Ending::NotSent);
        }
        if let Some(expected) = self.unchecked {
            let fault = check_device(asker, route, expected).await?;
            if let Some(silence @ Fault::Failed(..)) = fault {
                *reading = Reading::missing(variable, silence);
                return Ok(Ending::Silent);
            }
            (self.unchecked, self.wrong_device) = (None, fault);
        }
        if let Some(fault) = self.wrong_device {
            *reading = Reading::missing(variable, fault);
            return Ok(Ending::NotSent);
        }
        let part = read_value(asker, route, &variable).await?;
        *reading = part.reading;
        Ok(Ending::of(&part.last))
    }
}

/// Fills in each reading, node by node, until all are done or the asker fails. `gateway` goes before
/// each variable's route. `expected_device` gives the device number that a node must have.
/// `on_reading` is called for each reading.
///
/// A node goes offline as it does in polling. After a silence its route is held off, so the other
/// nodes go first meanwhile.
pub async fn read_all<A: Ask>(
    asker: &mut A,
    gateway: &[u8],
    readings: impl IntoIterator<Item = &mut Reading>,
    expected_device: impl Fn(&[u8]) -> Option<u16>,
    mut on_reading: impl FnMut(),
) -> Result<(), A::Error> {
    let asker = &mut Patient(asker);
    let mut nodes = BTreeMap::<NodePath, Pending>::new();
    for reading in readings {
        nodes.entry(reading.variable.route).or_default().unread.push_back(reading);
    }
    for (path, node) in &mut nodes {
        node.unchecked = expected_device(&[gateway, path.hops()].concat());
    }
    let mut nodes = VecDeque::from_iter(nodes);
    while let Some((path, mut node)) = nodes.pop_front() {
        let route = [gateway, path.hops()].concat();
        while let Some(reading) = node.unread.pop_front() {
            on_reading();
            let began = Instant::now();
            match node.read(asker, &route, reading).await? {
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
