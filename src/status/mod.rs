//! What an operator is told: the health of the ports, statistics, and the log of writes.

mod audit_log;
mod health;
mod nodes;
mod plant;
mod silence;
pub mod snapshot;
mod statistics;

pub use audit_log::AuditLog;
pub use plant::watch_plant;
pub use statistics::{SharedStatistics, StatisticsSettings};
