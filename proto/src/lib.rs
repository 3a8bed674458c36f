//! The P-NET fieldbus (EN 50170 volume 1), with no I/O, no allocation and no clock.
//!
//! [`wire`] reads and writes telegrams. [`link`] decides when a master may send them.
//! Both rest on public descriptions of P-NET; neither has met a real device.
//!
//! ```
//! use pnet_proto::wire::{Request, Route, SoftwireNumber, Telegram};
//!
//! // Master 9 asks node 57 for one byte of channel 1, register 10.
//! let route = Route::new(&[57], &[9])?;
//! let body = Request::load(SoftwireNumber::new(0x1A), &1).to_body()?;
//! let frame = Telegram::Request { route, body }.to_frame();
//! assert_eq!(*frame, [0x39, 0x89, 0x02, 0x03, 0x00, 0x1A, 0x01, 0x1E]);
//! # Ok::<(), Box<dyn core::error::Error>>(())
//! ```

#![no_std]
#![forbid(unsafe_code)]

#[cfg(feature = "adapter")]
#[doc(hidden)]
pub mod adapter;
pub mod link;
pub mod wire;
