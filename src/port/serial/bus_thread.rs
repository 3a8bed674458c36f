//! The bus thread: opens the device, drives it until it fails, and opens it again.
//!
//! With a UART or a pseudo-terminal the link machine runs on this thread ([`drive_line`]). With an
//! adapter it runs in the firmware, and the thread only passes messages ([`drive_adapter`]).

use std::convert::Infallible;
use std::time::Duration;

use super::device::DeviceError;
use super::line::{Line, OpenError};
use super::thread_end::{BusEvent, RETRY, Stopped, ThreadEnd};
use super::{Driver, drive_adapter, drive_line, realtime};
use crate::port::PortEvent;

/// Each opening raises RTS for a moment, which can disturb a live bus.
const RETRY_UNFIT: Duration = Duration::from_secs(60);

/// Runs until the port is closed, or has finished.
pub fn run(thread: &ThreadEnd) {
    realtime::sharpen_timers();
    let keeps_time = thread.config.driver != Driver::Adapter;
    if let Some(Err(warning)) = (keeps_time && thread.config.realtime).then(realtime::claim) {
        thread.tell(BusEvent::NoRealTime(warning));
    }
    let Err(Stopped) = serve(thread);
}

fn serve(thread: &ThreadEnd) -> Result<Infallible, Stopped> {
    loop {
        let (cause, pause) = match thread.config.driver {
            Driver::Adapter => (drive_adapter::drive(thread)?.to_string(), RETRY),
            Driver::Uart | Driver::Virtual => match use_line(thread)? {
                unfit @ OpenError::Unfit { .. } => (unfit.to_string(), RETRY_UNFIT),
                unavailable => (unavailable.to_string(), RETRY),
            },
        };
        thread.announce(PortEvent::Down(cause))?;
        thread.refuse_jobs_for(pause)?;
    }
}

/// Gives the reason why the line cannot be used, or no longer can.
fn use_line(thread: &ThreadEnd) -> Result<OpenError, Stopped> {
    let mut line = match Line::open(&thread.config) {
        Ok(line) => line,
        Err(error) => return Ok(error),
    };
    thread.announce(PortEvent::Up)?;
    let failure = drive_line::drive(thread, &mut line)?;
    Ok(DeviceError::in_use(&thread.config.device, failure).into())
}
