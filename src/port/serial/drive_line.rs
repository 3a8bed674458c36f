//! Runs a link machine on an open line. Nothing here waits for a lock, a log or the router.

use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use pnet_proto::link::{Bits, Span, Station};

use super::device::Device;
use super::escape::Decoder;
use super::event_sink::EventSink;
use super::head_start::HeadStart;
use super::line::Line;
use super::link_clock::{Command, LinkClock};
use super::thread_end::{Stopped, ThreadEnd};

/// Even a station with nothing to do looks at its line this often, to know how old a request is
/// and to keep the port awake.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);

/// One opening of a line, with the link machine that runs on it.
struct LineDriver<'a> {
    line: &'a mut Line,
    station: Station,
    sink: EventSink<'a>,
    decoder: Decoder,
    /// The line's error counts, and when they were read.
    errors: Option<([u32; 4], Instant)>,
    /// Its count of overruns, as of the last characters that were read.
    overruns: u32,
    /// The last moment at which the line is known to have had nothing for us.
    empty_at: Option<Bits>,
    head_start: HeadStart,
}

/// Gives `Ok` with the line's error if that fails, and `Err` if the thread is to end. Either way
/// every job has been ended.
pub fn drive(thread: &ThreadEnd, line: &mut Line) -> Result<io::Error, Stopped> {
    let clock = LinkClock::new(Instant::now(), thread.config.baud);
    let mut settings = thread.settings.get();
    settings.lag = line.lag(settings.baud);
    let mut driver = LineDriver {
        errors: line.errors().map(|counts| (counts, Instant::now())),
        overruns: line.overruns(),
        line,
        station: Station::new(settings, Bits::ZERO),
        sink: EventSink::new(thread, clock, settings),
        decoder: Decoder::default(),
        empty_at: None,
        head_start: HeadStart::AT_FIRST,
    };
    let ending = driver.run();
    driver.station.close(&mut driver.sink);
    ending
}

impl LineDriver<'_> {
    fn run(&mut self) -> Result<io::Error, Stopped> {
        let EventSink { thread, clock, .. } = self.sink;
        let mut finishing = false;
        loop {
            while let Some(command) = thread.next_command()? {
                finishing |= matches!(command, Command::Finish);
                let now = self.now();
                clock.apply(command, &mut self.station, now, &mut self.sink);
            }
            if finishing && !self.station.has_answers() {
                return Err(Stopped);
            }
            match self.step() {
                Err(error) => return Ok(error),
                Ok(true) => {}
                Ok(false) => {
                    self.count_errors();
                    self.sink.report_traffic(self.empty_at.unwrap_or_default());
                    self.sleep();
                }
            }
        }
    }

    fn sleep(&mut self) {
        let EventSink { thread, clock, .. } = self.sink;
        let line = Some(Device::as_fd(self.line.device()));
        let (now, wake) = (Instant::now(), clock.instant(self.station.next_wake()));
        let wake = wake.min(now + LONGEST_SLEEP);
        if thread.config.masters > 1 || !self.station.is_about_to_ask() {
            return thread.sleep(line, wake);
        }
        // Within the head start it does not sleep at all.
        let Some(early) = wake.checked_sub(self.head_start.0).filter(|&early| early > now) else {
            return;
        };
        thread.sleep(line, early);
        if let Some(overrun) = Instant::now().checked_duration_since(early) {
            self.head_start.learn(overrun);
        }
    }

    /// Reads what has come or, if nothing has, does what is due. Says whether there may be more.
    fn step(&mut self) -> io::Result<bool> {
        let mut buffer = [0; 256];
        let before = self.now();
        let count = self.line.device().read(&mut buffer)?;
        if count > 0 {
            let latest = self.now();
            let overruns = self.line.overruns();
            if std::mem::replace(&mut self.overruns, overruns) != overruns {
                self.sink.overrun();
            }
            for character in buffer[..count].iter().filter_map(|&byte| self.decoder.push(byte)) {
                // What came before the first look can be of any age.
                let Some(earliest) = self.empty_at else { continue };
                self.station.handle_character(character, Span { earliest, latest }, &mut self.sink);
            }
            return Ok(true);
        }
        self.empty_at = Some(before);
        self.sink.caught_up();
        let Some(transmit) = self.station.poll(before, &mut self.sink) else {
            self.line.keep_awake()?;
            return Ok(false);
        };
        let sent = self.line.send(&transmit, &self.sink.clock, &self.sink.thread.meters)?;
        self.station.handle_sent(sent, &mut self.sink);
        self.sink.sent(&transmit.frame, sent);
        Ok(true)
    }

    fn count_errors(&mut self) {
        if let Some((before, _)) = self.errors.filter(|(_, at)| at.elapsed() > LONGEST_SLEEP) {
            let now = self.line.errors().unwrap_or(before);
            self.sink.thread.meters.count_errors(before, now);
            self.errors = Some((now, Instant::now()));
        }
    }

    fn now(&self) -> Bits {
        self.sink.clock.bits(Instant::now())
    }
}
