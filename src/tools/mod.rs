//! What the commands use beside the daemon: the simulator, the bus analyser, the planner, and
//! frames in plain words.

pub mod analyser;
pub mod explain;
pub mod plan;
pub mod sim;
