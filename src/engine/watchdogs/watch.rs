//! One node's watchdog: its time, who feeds it, and until when the gateway may read the node.
//!
//! ```text
//! Free --> Controlled <--> Paused --> Silent --> Free
//!              ^------------------------+
//! ```

use std::time::{Duration, Instant};

use crate::router::{Client, Device};
use crate::variables::{Control, Watchdog};

/// The seconds in WDPreset that can be believed.
const PLAUSIBLE: std::ops::RangeInclusive<f32> = 0.1..=600.0;
/// No node is controlled sooner, so until then nobody needs its time.
const SHORTEST_TIME: Duration = Duration::from_millis(100);
/// A node is not guarded without WDPreset. So this many lost reads of it in a row are repeated at once.
const QUICK_REPEATS: u8 = 3;
/// Until WDPreset is asked for again: after more failures or a write to it, and otherwise.
const ASK_SOON: Duration = Duration::from_secs(1);
const ASK_LATER: Duration = Duration::from_secs(300);

/// What others are told of a watchdog.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct WatchdogState {
    pub control: Control,
    pub time: Option<Duration>,
    /// The controller that has fallen silent, until one returns. That outlasts [`Control::Silent`].
    pub lost_controller: Option<String>,
    /// Who has written to the node since, and so has fed its watchdog.
    pub feeder: Option<String>,
    /// What WDPreset holds, if that cannot be believed.
    pub implausible_preset: Option<String>,
}

/// Requests of controllers, with no gap longer than the watchdog's time as far as that is known.
#[derive(Clone, Copy, Debug)]
struct Run {
    first: Instant,
    /// The earliest that the last of them can have reached the node.
    last: Instant,
    longest_gap: Duration,
}

#[derive(Debug)]
pub struct Watch {
    /// It stays the same if a reload gives its bus another port number.
    pub device: Device,
    setting: Watchdog,
    /// In seconds, once it is known. 0 for a node that lacks the register.
    preset: Option<f32>,
    ask_at: Instant,
    quick_repeats_left: u8,
    control: Control,
    run: Option<Run>,
    /// The last controller, in words, and as the router knows it unless it is from an earlier run.
    pub controller: String,
    client: Option<Client>,
    /// Since then it is sure that no controller has addressed the node.
    silent_since: Instant,
    /// When the gateway last addressed it for anyone else.
    own_request: Instant,
    has_lost_controller: bool,
    feeder: Option<String>,
}

impl Watch {
    pub fn new(device: Device, setting: Watchdog, now: Instant) -> Self {
        Self {
            device,
            setting,
            preset: None,
            ask_at: now,
            quick_repeats_left: QUICK_REPEATS,
            control: Control::Free,
            run: None,
            controller: String::new(),
            client: None,
            silent_since: now,
            own_request: now,
            has_lost_controller: false,
            feeder: None,
        }
    }

    /// The node was controlled before a restart. Its controller may have died since.
    pub fn resume(&mut self, time: Duration, controller: String) {
        self.preset = Some(time.as_secs_f32());
        self.controller = controller;
        self.control = Control::Paused;
    }

    /// A reload also says that a controller which is gone is no longer missed.
    pub fn configure(&mut self, setting: Watchdog) {
        // The time that was given holds until WDPreset has been read.
        if let (Watchdog::Time(time), Watchdog::AsPreset) = (self.setting, setting) {
            self.preset = Some(time.as_secs_f32().clamp(*PLAUSIBLE.start(), *PLAUSIBLE.end()));
        }
        self.setting = setting;
        // It hears nothing meanwhile, so a run must not seem to have ended in silence.
        self.run.take_if(|_| setting == Watchdog::Unguarded);
        self.has_lost_controller &= self.control == Control::Silent;
    }

    fn time(&self) -> Option<Duration> {
        match self.setting {
            Watchdog::Time(time) => Some(time),
            Watchdog::AsPreset => {
                let seconds = self.preset.filter(|seconds| PLAUSIBLE.contains(seconds))?;
                Some(Duration::from_millis((seconds * 1000.0).round() as u64))
            }
            Watchdog::Unguarded => None,
        }
    }

    /// False only if the node, or its `[[node]]`, has said that there is no watchdog to guard.
    pub fn may_have_time(&self) -> bool {
        match self.setting {
            Watchdog::Time(_) => true,
            Watchdog::AsPreset => self.preset != Some(0.0),
            Watchdog::Unguarded => false,
        }
    }

    /// Its time, while it is guarded for a controller.
    pub fn guarded_time(&self) -> Option<Duration> {
        self.time().filter(|_| self.control != Control::Free)
    }

    pub fn state(&self) -> WatchdogState {
        let time = self.time();
        let is_unused = self.setting == Watchdog::AsPreset && time.is_none();
        let implausible = self.preset.filter(|&seconds| is_unused && seconds != 0.0);
        WatchdogState {
            control: self.control,
            time,
            lost_controller: self.has_lost_controller.then(|| self.controller.clone()),
            feeder: self.feeder.clone().filter(|_| self.control == Control::Silent),
            implausible_preset: implausible.map(|seconds| seconds.to_string()),
        }
    }

    /// A controller has addressed the node, no earlier than `at`.
    pub fn hear(&mut self, controller: Client, at: Instant, now: Instant) {
        if self.client.replace(controller) != Some(controller) {
            self.controller = controller.to_string();
        }
        let run = self.run.get_or_insert(Run { first: at, last: at, longest_gap: Duration::ZERO });
        run.longest_gap = run.longest_gap.max(at.saturating_duration_since(run.last));
        run.last = run.last.max(at);
        self.silent_since = now;
        self.has_lost_controller = false;
        self.feeder = None;
        if self.control != Control::Free {
            self.control = Control::Controlled;
        }
    }

    /// A controller may have addressed the node until `now` without being heard.
    pub fn doubt_silence(&mut self, now: Instant) {
        self.silent_since = now;
    }

    /// The gateway addresses the node for a caller that is no controller.
    pub fn note_own_request(&mut self, now: Instant) {
        self.own_request = now;
    }

    pub fn note_own_write(&mut self, who: impl FnOnce() -> String) {
        if matches!(self.control, Control::Paused | Control::Silent) {
            self.feeder.get_or_insert_with(who);
        }
    }

    /// Whether to read WDPreset now. That feeds the watchdog too, so ask right after a controller.
    pub fn take_turn_to_ask(&mut self, now: Instant) -> bool {
        let is_due = self.setting == Watchdog::AsPreset
            && now >= self.ask_at
            && self.run.is_some_and(|run| run.last - run.first >= SHORTEST_TIME);
        if is_due {
            self.ask_at = now + ASK_LATER;
        }
        is_due
    }

    pub fn ask_again_soon(&mut self, now: Instant) {
        self.ask_at = self.ask_at.min(now + ASK_SOON);
    }

    pub fn note_lost_preset(&mut self, now: Instant) {
        if self.quick_repeats_left == 0 {
            return self.ask_again_soon(now);
        }
        self.quick_repeats_left -= 1;
        self.ask_at = now;
    }

    pub fn learn_preset(&mut self, seconds: f32, now: Instant) {
        self.quick_repeats_left = QUICK_REPEATS;
        self.preset = Some(seconds);
        self.ask_at = now + ASK_LATER;
    }

    /// No read may start at this moment or later. `None` if there is no such limit.
    pub fn reads_end(&self) -> Option<Instant> {
        let time = self.guarded_time()?;
        // The margin is for the read's own frame.
        Some(self.run.map_or(self.silent_since, |run| run.last + time / 2 - time / 32))
    }

    /// The next state that silence leads to, and when.
    pub fn next_change(&self) -> Option<(Instant, Control)> {
        let time = self.time()?;
        Some(match self.control {
            Control::Free => return None,
            Control::Controlled => (self.reads_end()?, Control::Paused),
            Control::Paused => (self.silent_since + time, Control::Silent),
            // By then the outputs have fallen. A write puts that off just as a read does.
            Control::Silent => {
                (self.silent_since.max(self.own_request) + time + time / 4, Control::Free)
            }
        })
    }

    /// Moves on by what is known of the watchdog and its controllers.
    pub fn settle(&mut self) {
        let Some(time) = self.time() else {
            self.control = Control::Free;
            self.has_lost_controller = false;
            return;
        };
        let Some(run) = &mut self.run else { return };
        if run.longest_gap > time {
            *run = Run { first: run.last, last: run.last, longest_gap: Duration::ZERO };
        } else if self.control == Control::Free && run.last - run.first > time {
            self.control = Control::Controlled;
        }
    }

    /// Moves on by silence.
    pub fn advance(&mut self, now: Instant) {
        while let Some((_, next)) = self.next_change().filter(|&(at, _)| at <= now) {
            self.control = next;
            match next {
                Control::Silent => self.has_lost_controller = true,
                Control::Free => self.run = None,
                Control::Controlled | Control::Paused => {}
            }
        }
    }
}
