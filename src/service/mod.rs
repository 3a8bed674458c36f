//! Services: each speaks of variables, knows no port, and reaches the plant through a `Handle`.

pub mod http;
pub mod modbus;
pub mod mqtt;
mod plant;
mod reads;
mod refusal;
pub mod writes;

pub use plant::Plant;
