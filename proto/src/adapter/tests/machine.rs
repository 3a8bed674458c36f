//! The adapter's logic on virtual time. The emulator's tests cover its timing.

use super::std::collections::VecDeque;
use super::std::vec::Vec;
use super::{BAUD, job, settings, store};
use crate::adapter::*;
use crate::link::{Bits, JobId, Outcome, Sent, Span, Transmit};
use crate::wire::{Frame, Route, Status, Telegram};

const SECOND: u64 = BAUD as u64;
const ACKNOWLEDGE: u8 = 0x51;

/// A bus whose clock the test moves, and which records what is sent.
#[derive(Default)]
struct Wire {
    now: Bits,
    heard: VecDeque<Heard>,
    sent: Vec<Frame>,
}

impl Line for Wire {
    fn restart(&mut self, _baud: u32) {
        self.now = Bits::ZERO;
    }

    fn now(&mut self) -> Bits {
        self.now
    }

    fn hear(&mut self) -> Option<Heard> {
        self.heard.pop_front()
    }

    fn send(&mut self, transmit: &Transmit, at: Bits) -> Option<Sent> {
        // Starting takes a moment.
        if at + Bits::new(1) > transmit.start_by {
            return Some(Sent::Skipped);
        }
        self.sent.push(transmit.frame);
        Some(Sent::Whole {
            started: at,
            ends: Span::at(at + Bits::characters(transmit.frame.len())),
        })
    }
}

/// A USB link whose host never reads, unless the test clears the reports.
#[derive(Default)]
struct Cable {
    commands: VecDeque<Packet<Command>>,
    reports: Vec<Report>,
}

impl Usb for Cable {
    fn command(&mut self) -> Option<Packet<Command>> {
        self.commands.pop_front()
    }

    fn room(&self) -> usize {
        127 - self.reports.len()
    }

    fn report(&mut self, report: Report) {
        self.reports.push(report);
    }
}

/// An adapter with both sides of its hardware.
#[derive(Default)]
struct Rig {
    adapter: Adapter,
    wire: Wire,
    cable: Cable,
}

impl Rig {
    /// Its host has room for so many requests.
    fn configured(limit: u32) -> Self {
        let mut rig = Self::default();
        rig.command(Command::Configure { session: 9, settings: settings() });
        rig.command(Command::Ping { token: 0, limit });
        rig
    }

    /// Sends a command, and waits until the adapter has taken it.
    fn command(&mut self, message: Command) {
        self.cable.commands.push_back(Packet { message, follows: true });
        while !self.cable.commands.is_empty() {
            self.wait(1);
        }
    }

    /// Runs the adapter once in each of so many bits.
    fn wait(&mut self, bits: u64) {
        for _ in 0..bits {
            let wake = self.adapter.run(&mut self.wire, &mut self.cable);
            assert!(wake > self.wire.now, "it would never sleep");
            self.wire.now = self.wire.now + Bits::new(1);
        }
    }

    /// Master 3 sends a routed STORE. Gives the status of the response.
    fn ask(&mut self, task: u8) -> Option<u8> {
        self.send(Route::new(&[5, 2, 32], &[3, task]).unwrap())
    }

    /// Puts a STORE with this route on the bus. Gives the status of the response to master 3.
    fn send(&mut self, route: Route) -> Option<u8> {
        let frame = Telegram::Request { route, body: store() }.to_frame();
        for (index, &byte) in frame.iter().enumerate() {
            self.wire.heard.push_back(Heard::StartBit(self.wire.now));
            self.wait(11);
            let bits = 1 << 9 | u16::from(index == 0) << 8 | u16::from(byte);
            self.wire.heard.push_back(Heard::Character(bits, Span::at(self.wire.now)));
        }
        let before = self.wire.sent.len();
        self.wait(80);
        self.wire.sent.get(before).filter(|frame| frame[0] == 0x83).map(|frame| frame[2])
    }

    /// How many requests the adapter has sent to node 57.
    fn writes(&self) -> usize {
        self.wire.sent.iter().filter(|frame| frame[0] == 57).count()
    }

    fn outcomes(&self) -> Vec<(JobId, Outcome)> {
        let outcome = |report: &Report| match *report {
            Report::Outcome { id, outcome } => Some((id, outcome)),
            _ => None,
        };
        self.cable.reports.iter().filter_map(outcome).collect()
    }
}

#[test]
fn until_it_is_configured_it_only_greets() {
    let mut rig = Rig::default();
    rig.command(Command::Ping { token: 0, limit: 9 });
    rig.command(Command::Submit { job: job(1, Bits::NEVER) });
    assert_eq!(rig.ask(1), None);
    rig.wait(SECOND - 1000);
    assert_eq!(
        (rig.wire.sent, rig.cable.reports),
        ([].into(), [Report::State { session: 0 }; 10].into())
    );
}

#[test]
fn it_acknowledges_no_more_than_its_host_has_room_for() {
    let mut rig = Rig::configured(2);
    assert_eq!([1, 2, 3].map(|task| rig.ask(task)), [ACKNOWLEDGE, ACKNOWLEDGE, 0x10].map(Some));
    rig.command(Command::Ping { token: 0, limit: 3 });
    assert_eq!([3, 4].map(|task| rig.ask(task)), [ACKNOWLEDGE, 0x10].map(Some));
    assert_eq!(
        rig.cable.reports.iter().filter(|report| matches!(report, Report::Request { .. })).count(),
        3
    );
}

#[test]
fn half_a_second_after_the_last_command_it_is_silent_until_the_next() {
    let mut rig = Rig::configured(9);
    rig.wait(SECOND / 2 - 1000);
    assert_eq!(rig.ask(1), Some(ACKNOWLEDGE));
    rig.wait(1000);
    rig.wire.sent.clear();
    assert_eq!(rig.ask(2), None);
    rig.wait(SECOND);
    assert_eq!(rig.wire.sent, []);
    rig.cable.reports.clear();
    rig.wait(SECOND / 10);
    assert_eq!(rig.cable.reports, [Report::State { session: 9 }]);
    rig.command(Command::Ping { token: 0, limit: 9 });
    assert_eq!(rig.ask(2), Some(ACKNOWLEDGE));
}

#[test]
fn an_answer_that_comes_while_the_host_is_held_up_is_kept_for_it() {
    let mut rig = Rig::configured(9);
    rig.wait(SECOND);
    assert_eq!(rig.send(Route::new(&[5, 1], &[3, 2, 57, 0]).unwrap()), None);
    assert!(rig.cable.reports.iter().any(|report| matches!(report, Report::Closed { .. })));
}

#[test]
fn a_node_that_babbles_without_a_pause_does_not_cut_the_host_off() {
    let mut rig = Rig::configured(9);
    rig.cable.commands.push_back(Packet { message: Command::Release, follows: true });
    let now = rig.wire.now;
    rig.wire.heard.extend([Heard::Character(0x255, Span::at(now)), Heard::StartBit(now)]);
    rig.wait(1);
    assert!(rig.cable.commands.is_empty());
}

#[test]
fn a_host_that_does_not_read_loses_frames_first_and_then_requests_are_refused() {
    let mut rig = Rig::configured(1000);
    rig.cable.reports.resize(50, Report::State { session: 9 });
    let statuses: Vec<_> = (1..=110).map(|task| rig.ask(task).unwrap()).collect();
    let acknowledged = statuses.iter().filter(|&&status| status == ACKNOWLEDGE).count();
    assert_eq!(rig.cable.room(), 16, "the rest is kept for outcomes");
    assert!(acknowledged > 0 && statuses[acknowledged..].iter().all(|&status| status == 0x10));
    let reported =
        rig.cable.reports.iter().filter(|report| matches!(report, Report::Request { .. }));
    assert_eq!(reported.count(), acknowledged);
    rig.command(Command::Ping { token: 0, limit: 1000 });
    assert!(
        matches!(rig.cable.reports.last(), Some(Report::Pong { errors, .. }) if errors.unreported > 100)
    );
}

#[test]
fn a_session_ends_when_an_outcome_or_a_pong_does_not_fit() {
    let mut rig = Rig::configured(9);
    (0..200).for_each(|token| rig.command(Command::Ping { token, limit: 9 }));
    rig.cable.reports.clear();
    assert_eq!(rig.ask(1), None);
    rig.wait(SECOND / 10);
    assert_eq!(rig.cable.reports, [Report::State { session: 0 }]);
}

#[test]
fn a_job_is_sent_once_if_its_turn_comes_in_time() {
    // On a silent bus the first turn of master 5 of 8 comes after 720 + 40 × (8 + 5) bits.
    for (start_by, writes, outcome) in [
        (1220, 0, Outcome::NotSent(Status::OUT_OF_SYNC)),
        (1260, 1, Outcome::Failed(Status::NO_RESPONSE)),
    ] {
        let mut rig = Rig::configured(9);
        rig.command(Command::Submit { job: job(1, Bits::new(start_by)) });
        rig.wait(5000);
        assert_eq!((rig.writes(), rig.outcomes()), (writes, [(JobId(1), outcome)].into()));
    }
}

#[test]
fn a_job_that_comes_as_a_turn_ends_has_missed_none() {
    for delay in 0..80 {
        let mut rig = Rig::configured(9);
        rig.ask(1);
        rig.wait(delay);
        rig.command(Command::Submit { job: job(1, Bits::NEVER) });
        rig.wait(200);
        let has_fault =
            rig.cable.reports.iter().any(|report| matches!(report, Report::Fault { .. }));
        assert_eq!((rig.writes(), has_fault), (1, false), "after {delay} bits");
    }
}

#[test]
fn a_release_a_new_host_and_a_lost_command_each_take_waiting_jobs_away() {
    let ping = Command::Ping { token: 0, limit: 9 };
    let configure = Command::Configure { session: 10, settings: settings() };
    for message in [Command::Release, configure, ping] {
        let mut rig = Rig::configured(9);
        rig.command(Command::Submit { job: job(1, Bits::NEVER) });
        rig.cable.commands.push_back(Packet { message, follows: message == Command::Release });
        rig.command(ping);
        rig.wait(5000);
        assert_eq!((rig.writes(), rig.wire.sent.is_empty()), (0, message != configure));
    }
}
