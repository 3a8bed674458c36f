//! The built binary on Debian's kernels in QEMU: the real drivers of the 16550 and the PL011 on
//! emulated chips, and those for USB on mock devices. This proves logic, not timing.
//!
//! pc.sh and arm.sh hold the scenes. What a guest wrote is kept in `target/tmp/*.console`.

#![allow(clippy::unwrap_used, reason = "a test that cannot go on has failed")]

mod arm;
mod guest;
mod pc;
mod trace;
