//! Ports: each only moves telegrams in and out.

pub mod serial;
