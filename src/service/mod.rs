//! Services: each speaks of variables, knows no port, and reaches the plant through a `Handle`.

pub mod http;
pub mod modbus;
