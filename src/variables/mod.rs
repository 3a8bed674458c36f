//! The plant's nodes and variables: their names, when each is polled, and its latest reading.
//!
//! Nothing here does I/O or reads a clock.

mod alarm;
mod alarm_delay;
mod catalog;
mod changes;
mod exchange;
mod keeper;
pub mod loading;
mod marks;
mod name_index;
pub mod node_type;
pub mod place;
mod polls;
mod reading;
mod readings;
mod register;
mod removed;
mod schedule;
mod settings;
mod value;
mod variable;
mod watchdog;

pub use crate::base::value::Data;
pub use crate::router::NodePath;
pub use alarm::{Alarm, AlarmLimits};
pub use alarm_delay::AlarmDelay;
pub use catalog::{Catalog, NameError, Node, PlcPort};
pub use changes::{Change, NodeChange, Subscription, Update};
pub use exchange::{Exchange, Sequel, Transfer};
pub use keeper::{Keeper, PollResult};
pub use node_type::NodeType;
pub use place::Place;
pub use polls::PollPlan;
pub use reading::{Fault, Quality, Reading, ReadingJson, Reason, Sample};
pub use readings::{Identity, NodeRecord, Readings};
pub use register::{Memory, Named, Register, parse_index};
pub use removed::RemovedNames;
pub use schedule::{Ending, NodeState, Schedule, Silences};
pub use settings::{NodeSettings, VariableSettings};
pub use value::{Store, ValueRefusal};
pub use variable::{BitNames, Variable, WriteLimits};
pub use watchdog::{Control, Watchdog};
