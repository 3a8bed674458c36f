//! Today's build takes and gives all that each release did. See `tests/released/README.md`.
//!
//! A test plays a scene, and hands what it saw to a [`release::Release`], which compares it with
//! what that release gave in the same scene. Scenes may grow, but what is in them has to stay.

mod adapter;
mod capture;
mod commands;
mod flags;
mod http;
mod json;
mod plant;
mod quic;
mod release;
mod wire;
