//! The built binary, over real sockets and pseudo-terminals.

#![allow(clippy::unwrap_used, reason = "a test that cannot go on has failed")]

mod adapter;
mod api;
mod backup;
mod capture;
mod commands;
mod commissioning;
mod doctor;
mod formats;
mod guides;
mod init;
mod limits;
mod listeners;
mod listening;
mod metrics;
mod modbus;
mod monitor;
mod mqtt;
mod names;
mod network;
mod page;
mod polling;
mod promises;
mod quic;
mod quic_operation;
mod reloads;
mod report;
mod rig;
mod routing;
mod serial;
mod service;
mod set_address;
mod soak;
mod spreadsheets;
mod status;
mod terminal;
mod typed;
mod variables;
mod workbooks;
