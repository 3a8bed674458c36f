//! Runs a link machine on an open line. Nothing here waits for a lock, a log or the router.

use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use pnet_proto::link::{Bits, Span, Station};

use super::bridge::{Bridge, Command};
use super::device::Device;
use super::escape::Decoder;
use super::line::Line;
use super::outbox::Outbox;
use super::worker::{Stopped, Worker};

/// Even a station with nothing to do looks at its line this often, to know how old a request is.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);
/// What waking can take. A sole master with work wakes this early and watches the clock, since
/// every bit that it is late is lost to the bus.
const HEAD_START: Duration = Duration::from_micros(60);

struct Driver<'a> {
    line: &'a mut Line,
    station: Station,
    outbox: Outbox<'a>,
    decoder: Decoder,
    /// The line's error counts, and when they were read.
    errors: Option<([u32; 4], Instant)>,
    /// The last moment at which the line is known to have had nothing for us.
    empty_at: Option<Bits>,
}

/// Returns when the line fails, with every job ended.
pub fn drive(worker: &Worker, line: &mut Line) -> Result<io::Error, Stopped> {
    let bridge = Bridge::new(Instant::now(), worker.config.baud);
    let mut settings = worker.settings.get();
    settings.lag = line.lag(settings.baud);
    let mut driver = Driver {
        errors: line.errors().map(|counts| (counts, Instant::now())),
        line,
        station: Station::new(settings, Bits::ZERO),
        outbox: Outbox::new(worker, bridge, settings),
        decoder: Decoder::default(),
        empty_at: None,
    };
    let ending = driver.run();
    driver.station.close(&mut driver.outbox);
    ending
}

impl Driver<'_> {
    fn run(&mut self) -> Result<io::Error, Stopped> {
        let Outbox { worker, bridge, .. } = self.outbox;
        let mut finishing = false;
        loop {
            while let Some(command) = worker.next_command()? {
                finishing |= matches!(command, Command::Finish);
                let now = self.now();
                bridge.apply(command, &mut self.station, now, &mut self.outbox);
            }
            if finishing && !self.station.has_answers() {
                return Err(Stopped);
            }
            match self.step() {
                Err(error) => return Ok(error),
                Ok(true) => {}
                Ok(false) => {
                    self.count_errors();
                    self.outbox.report_traffic(self.empty_at.unwrap_or_default());
                    let mut wake = bridge.instant(self.station.next_wake());
                    if worker.config.masters == 1 && self.station.is_about_to_ask() {
                        wake = wake.checked_sub(HEAD_START).unwrap_or(wake);
                    }
                    let line = Some(Device::as_fd(self.line.device()));
                    worker.sleep(line, wake.min(Instant::now() + LONGEST_SLEEP));
                }
            }
        }
    }

    /// Reads what has come or, if nothing has, does what is due. Says whether there may be more.
    fn step(&mut self) -> io::Result<bool> {
        let mut buffer = [0; 256];
        let before = self.now();
        let count = self.line.device().read(&mut buffer)?;
        if count > 0 {
            let latest = self.now();
            for character in buffer[..count].iter().filter_map(|&byte| self.decoder.push(byte)) {
                // What came before the first look can be of any age.
                let Some(earliest) = self.empty_at else { continue };
                self.station.handle_character(
                    character,
                    Span { earliest, latest },
                    &mut self.outbox,
                );
            }
            return Ok(true);
        }
        self.empty_at = Some(before);
        let Some(transmit) = self.station.poll(before, &mut self.outbox) else { return Ok(false) };
        let sent = self.line.send(&transmit, &self.outbox.bridge, &self.outbox.worker.meters)?;
        self.station.handle_sent(sent, &mut self.outbox);
        self.outbox.sent(&transmit.frame, sent);
        Ok(true)
    }

    fn count_errors(&mut self) {
        if let Some((before, _)) = self.errors.filter(|(_, at)| at.elapsed() > LONGEST_SLEEP) {
            let now = self.line.errors().unwrap_or(before);
            self.outbox.worker.meters.count_errors(before, now);
            self.errors = Some((now, Instant::now()));
        }
    }

    fn now(&self) -> Bits {
        self.outbox.bridge.bits(Instant::now())
    }
}
