//! What every layer may use, and what knows nothing of routing.

pub mod capture;
pub mod clock;
pub mod draft;
pub mod listen;
pub mod log;
pub mod meters;
pub mod modbus;
pub mod scalar;
pub mod secret;
pub mod service_user;
pub mod sheet;
pub mod slips;
pub mod socket;
pub mod sys;
pub mod text;
pub mod throttle;
pub mod tls;
pub mod value;
