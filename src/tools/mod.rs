//! What the commands do, with no arguments to parse and nothing to print.

pub mod analyser;
pub mod backup;
pub mod census;
pub mod doctor;
pub mod explain;
pub mod monitor;
pub mod plan;
pub mod set_address;
pub mod sim;
