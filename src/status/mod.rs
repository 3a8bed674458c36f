//! What an operator is told: the health of the ports, statistics, and the record of each write.

mod health;
mod nodes;
mod plant;
mod silence;
pub mod snapshot;
mod statistics;
mod traffic_log;
mod writes;

pub use plant::{first_few, watch_plant};
pub use statistics::{SharedStatistics, StatisticsSettings};
pub use traffic_log::TrafficLog;
pub use writes::{WriteLog, WriteRecord};
