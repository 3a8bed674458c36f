//! What the hardware's crates do not wrap: booting into RAM, the flash's number, and failing
//! safely. All `unsafe` code is here.

#![allow(unsafe_code)]

use core::arch::global_asm;
use core::panic::PanicInfo;

use cortex_m_rt::{ExceptionFrame, exception};
use rp2040_hal::pac;

use crate::pins::DRIVER_ENABLE;

/// The slowest way to read flash works with every chip, and leaves it ready for a command.
#[unsafe(link_section = ".boot2")]
#[used]
static BOOT2: [u8; 256] = rp2040_boot2::BOOT_LOADER_GENERIC_03H;

global_asm!(include_str!("loader.s"), options(raw));
global_asm!(include_str!("memcpy.s"), options(raw));

/// The flash chip's unique number, which is the only one that a Pico has. Nothing can be read from
/// flash afterwards.
pub fn unique_number(ssi: pac::XIP_SSI, pins: pac::IO_QSPI) -> u64 {
    const READ_UNIQUE_ID: u32 = 0x4B;
    const DUMMY_BYTES: usize = 4;
    let select = pins.gpio_qspiss().gpio_ctrl();
    ssi.ssienr().write(|w| w.ssi_en().clear_bit());
    // SAFETY: 7 stands for frames of 8 bits. The other fields' zeros mean plain SPI, both ways.
    ssi.ctrlr0().write(|w| unsafe { w.dfs_32().bits(7) });
    ssi.ssienr().write(|w| w.ssi_en().set_bit());
    select.modify(|_, w| w.outover().low());
    let exchange = |byte| {
        // SAFETY: the register takes any data.
        ssi.dr0().write(|w| unsafe { w.bits(byte) });
        while ssi.sr().read().rfne().bit_is_clear() {}
        u64::from(ssi.dr0().read().bits() as u8)
    };
    exchange(READ_UNIQUE_ID);
    // What comes during the dummy bytes is shifted out again.
    let number = (0..DUMMY_BYTES + size_of::<u64>()).fold(0, |number, _| number << 8 | exchange(0));
    select.modify(|_, w| w.outover().high());
    number
}

/// The timer's registers, which the tasks share. They only read it, or write what each has alone.
pub fn timer() -> &'static pac::timer::RegisterBlock {
    // SAFETY: the registers are always there, and every access to them is volatile.
    unsafe { &*pac::TIMER::ptr() }
}

/// Has the first alarm ring when the counter shows `micros`.
pub fn set_alarm(micros: u32) {
    // SAFETY: the register takes any time.
    timer().alarm0().write(|w| unsafe { w.bits(micros) });
}

/// Lets go of the bus at once. The watchdog then resets the chip.
#[panic_handler]
fn panic(_: &PanicInfo<'_>) -> ! {
    cortex_m::interrupt::disable();
    // SAFETY: nothing else runs any more.
    let pins = unsafe { pac::IO_BANK0::steal() };
    pins.gpio(DRIVER_ENABLE.into()).gpio_ctrl().modify(|_, w| w.outover().low());
    loop {
        cortex_m::asm::nop();
    }
}

#[exception]
unsafe fn HardFault(_: &ExceptionFrame) -> ! {
    panic!()
}
