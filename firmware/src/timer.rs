//! The counter of microseconds, and the two interrupts by which tasks are woken.
//!
//! The first alarm belongs to the bus's task, and the second to USB's. A task is woken early by
//! forcing its alarm's interrupt.

use crate::chip::{set_alarm, timer};

/// Enables both alarms' interrupts.
pub fn start() {
    timer().inte().write(|w| w.alarm_0().set_bit().alarm_1().set_bit());
}

/// The counter, which wraps around every 71 minutes.
pub fn micros() -> u32 {
    timer().timerawl().read().bits()
}

/// A task that can be woken through its alarm's interrupt.
#[derive(Clone, Copy)]
pub enum Task {
    Bus,
    Usb,
}

impl Task {
    /// Has the task run as soon as its priority allows. Any task may call this.
    pub fn wake(self) {
        self.force(true);
    }

    /// Clears the task's interrupt. To be called before the task looks for work, so that no later
    /// waking is lost.
    pub fn has_woken(self) {
        self.force(false);
        if let Self::Bus = self {
            timer().intr().write(|w| w.alarm_0().clear_bit_by_one());
        }
    }

    /// Forces the task's interrupt, or stops doing so. Both tasks' bits share a register, so
    /// interrupts are off meanwhile.
    fn force(self, on: bool) {
        cortex_m::interrupt::free(|_| {
            timer().intf().modify(|_, w| match self {
                Self::Bus => w.alarm_0().bit(on),
                Self::Usb => w.alarm_1().bit(on),
            });
        });
    }
}

/// Has the bus's task woken in `delay` microseconds.
pub fn wake_bus_in(delay: u32) {
    let start = micros();
    set_alarm(start.wrapping_add(delay));
    // An alarm rings only at its very moment, which may have passed while it was set.
    if micros().wrapping_sub(start) >= delay {
        Task::Bus.wake();
    }
}
