//! The USB adapter. `mock` plays one; the rest run its firmware in an emulator, and judge its pins
//! in the emulator's time.

mod bench;
mod failures;
mod mock;
mod referee;
mod service;
mod timing;
