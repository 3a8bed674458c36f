//! Firmware that makes an RP2040 keep a P-NET bus's timing for pnet-gateway.
//!
//! The logic is `pnet_proto::adapter`. Three levels of interrupt run it, and only queues lie
//! between them: the highest dates and feeds characters, the next runs the link machine, and the
//! lowest serves USB. So nothing that a host does can delay the bus.

#![no_std]
#![no_main]

mod chip;
mod line;
mod pins;
mod timer;
mod uart;
mod usb;

#[rtic::app(device = rp2040_hal::pac)]
mod app {
    use core::fmt::Write;

    use heapless::String;
    use heapless::spsc::Queue;
    use pnet_proto::adapter::{Adapter, Command, Packet, Report};
    use rp2040_hal::fugit::MicrosDurationU32;
    use rp2040_hal::gpio::{FunctionPio0, Pins, PullUp};
    use rp2040_hal::usb::UsbBus;
    use rp2040_hal::{Clock, Sio, Timer, Watchdog, clocks};
    use usb_device::bus::UsbBusAllocator;

    use crate::line::{Bus, Line};
    use crate::timer::{self, Task};
    use crate::uart::{self, Receiver, Signal, Transmitter};
    use crate::usb::{Port, Queues};

    const CRYSTAL: u32 = 12_000_000;
    /// The bus's task wakes USB's at least this often, in microseconds, and that feeds the watchdog.
    /// So it barks if any of the three levels hangs.
    const HEARTBEAT: u32 = 20_000;
    const WATCHDOG: MicrosDurationU32 = MicrosDurationU32::millis(200);

    /// What more than one task uses.
    #[shared]
    struct Shared {
        transmitter: Transmitter,
        #[lock_free]
        port: Port,
    }

    /// What belongs to one task each.
    #[local]
    struct Local {
        receiver: Receiver,
        adapter: Adapter,
        bus: Bus,
        queues: Queues,
        watchdog: Watchdog,
    }

    #[init(local = [
        signals: Queue<Signal, 64> = Queue::new(),
        commands: Queue<Packet<Command>, 16> = Queue::new(),
        reports: Queue<Report, 128> = Queue::new(),
        usb: Option<UsbBusAllocator<UsbBus>> = None,
        serial_number: String<16> = String::new(),
    ])]
    /// Starts the clocks, the watchdog, the UART and USB, and joins the tasks by their queues.
    fn init(context: init::Context) -> (Shared, Local) {
        let mut chip = context.device;
        let store = context.local;
        let resets = &mut chip.RESETS;
        let mut watchdog = Watchdog::new(chip.WATCHDOG);
        let clocks = clocks::init_clocks_and_plls(
            CRYSTAL,
            chip.XOSC,
            chip.CLOCKS,
            chip.PLL_SYS,
            chip.PLL_USB,
            resets,
            &mut watchdog,
        )
        .expect("the crystal starts");
        watchdog.start(WATCHDOG);
        let number = crate::chip::unique_number(chip.XIP_SSI, chip.IO_QSPI);
        let _ = write!(store.serial_number, "{number:016X}");
        Timer::new(chip.TIMER, resets, &clocks);
        timer::start();

        // Until here the pins are as after a reset: inputs, pulled down.
        let pins = Pins::new(chip.IO_BANK0, chip.PADS_BANK0, Sio::new(chip.SIO).gpio_bank0, resets);
        // A receiver that is switched off while we send lets its output float.
        pins.gpio1.into_pull_type::<PullUp>().into_function::<FunctionPio0>();
        let (signal_producer, signal_consumer) = store.signals.split();
        let system_clock = clocks.system_clock.freq().to_Hz();
        let (divider, transmitter, receiver) =
            uart::start(chip.PIO0, resets, system_clock, signal_producer);
        pins.gpio0.into_function::<FunctionPio0>();
        pins.gpio2.into_function::<FunctionPio0>();

        let usb =
            UsbBus::new(chip.USBCTRL_REGS, chip.USBCTRL_DPRAM, clocks.usb_clock, true, resets);
        let usb = store.usb.insert(UsbBusAllocator::new(usb));
        let (command_producer, command_consumer) = store.commands.split();
        let (report_producer, report_consumer) = store.reports.split();
        let port = Port::new(usb, store.serial_number, command_producer, report_consumer);
        let queues =
            Queues { commands: command_consumer, reports: report_producer, usb_has_work: false };
        let bus = Bus::new(divider, signal_consumer);
        Task::Bus.wake();
        (
            Shared { transmitter, port },
            Local { receiver, adapter: Adapter::default(), bus, queues, watchdog },
        )
    }

    #[idle]
    fn idle(_: idle::Context) -> ! {
        loop {
            cortex_m::asm::wfi();
        }
    }

    /// Dates what the receiver has heard, and keeps the transmitter's FIFO full.
    #[task(binds = PIO0_IRQ_0, priority = 3, local = [receiver], shared = [transmitter])]
    fn characters(mut context: characters::Context) {
        if context.local.receiver.drain() {
            Task::Bus.wake();
        }
        context.shared.transmitter.lock(Transmitter::refill);
    }

    /// The bus's task: runs the adapter's logic, and sets the alarm for its next run.
    #[task(binds = TIMER_IRQ_0, priority = 2, shared = [transmitter], local = [adapter, bus, queues, last_beat: u32 = 0])]
    fn link(context: link::Context) {
        let link::LocalResources { bus, queues, adapter, last_beat, .. } = context.local;
        Task::Bus.has_woken();
        let wake = adapter.run(&mut Line { bus, transmitter: context.shared.transmitter }, queues);
        bus.sleep_until(wake);
        let now = timer::micros();
        if core::mem::take(&mut queues.usb_has_work) || now.wrapping_sub(*last_beat) > HEARTBEAT {
            *last_beat = now;
            Task::Usb.wake();
        }
    }

    /// USB's task, when the bus's has woken it. It alone feeds the watchdog.
    #[task(binds = TIMER_IRQ_1, priority = 1, local = [watchdog], shared = [port])]
    fn usb_woken(context: usb_woken::Context) {
        Task::Usb.has_woken();
        context.shared.port.serve();
        if !context.shared.port.is_stuck() {
            context.local.watchdog.feed();
        }
    }

    /// USB's task, when the controller has something for it.
    #[task(binds = USBCTRL_IRQ, priority = 1, shared = [port])]
    fn host(context: host::Context) {
        context.shared.port.serve();
    }
}
