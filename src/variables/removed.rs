//! The names that reloads have taken away. Whoever follows the readings must be told of each,
//! however far behind they are, or its last value would go on looking good.

use std::sync::Arc;

use super::{Catalog, Fault, Place, Reading, Variable};
use crate::base::value::DataType;
use crate::router::NodePath;

/// As many as one configuration can have. Older ones are forgotten.
const MOST_NAMES: usize = 250_000;

#[derive(Clone, Debug)]
struct Removed {
    /// How many were removed before it.
    number: u64,
    name: Box<str>,
    unit: Option<Arc<str>>,
}

/// The oldest first. None is in the present catalog.
#[derive(Debug, Default)]
pub struct RemovedNames {
    names: Vec<Removed>,
    count: u64,
}

impl RemovedNames {
    pub(super) fn after_reload(&self, old: &Catalog, new: &Catalog) -> Self {
        let is_gone = |name: &str| new.index_of(name).is_none();
        let mut names: Vec<_> = self.names.iter().filter(|it| is_gone(&it.name)).cloned().collect();
        let mut count = self.count;
        for Variable { name, unit, .. } in old.variables().iter().map(|it| &**it) {
            if is_gone(name) {
                names.push(Removed { number: count, name: name.clone(), unit: unit.clone() });
                count += 1;
            }
        }
        names.drain(..names.len().saturating_sub(MOST_NAMES));
        Self { names, count }
    }

    /// How many have been removed since the start.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// A bad reading for each that was removed after the first `count`, with the count that includes it.
    pub fn after(&self, count: u64) -> impl Iterator<Item = (Reading, u64)> {
        let later = &self.names[self.names.partition_point(|it| it.number < count)..];
        later.iter().map(|Removed { number, name, unit }| {
            let nowhere = Variable::new(name, NodePath::new(&[]), Place::new(0, DataType::Bytes));
            let variable = Variable { unit: unit.clone(), ..nowhere };
            (Reading::missing(variable.into(), Fault::NotPolled), number + 1)
        })
    }
}
