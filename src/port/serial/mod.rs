//! A bus on a serial line.

pub mod escape;
