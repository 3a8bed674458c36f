//! What is done to the gateways: one fault at a time, and none past the limits of the promises.

use std::collections::BTreeMap;
use std::thread::sleep;
use std::time::{Duration, Instant};

use fastrand::Rng;
use nix::sys::signal::Signal;

use super::TIMEOUT;
use super::client::Signs;
use super::plant::{Plant, Side};
use crate::rig::*;

/// Something that happens to one gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    /// SIGSTOP for up to one timeout.
    ShortPause,
    /// SIGSTOP for one to three timeouts.
    LongPause,
    /// SIGHUP with a changed file.
    Reload,
    /// SIGHUP with a file that is refused.
    BrokenReload,
    /// SIGTERM, and a new process as soon as the old one has ended.
    Restart,
    /// SIGKILL, and a new process 1.5 timeouts later.
    Crash,
}

const FAULTS: [Fault; 6] = [
    Fault::ShortPause,
    Fault::LongPause,
    Fault::Reload,
    Fault::BrokenReload,
    Fault::Restart,
    Fault::Crash,
];

/// The running gateways, and what has been done to them.
pub struct Faults<'a> {
    plant: &'a Plant,
    signs: &'a Signs,
    random: Rng,
    near: Gateway,
    far: Gateway,
    tally: BTreeMap<Fault, usize>,
}

impl<'a> Faults<'a> {
    /// Starts both gateways.
    pub fn start(plant: &'a Plant, signs: &'a Signs, random: Rng) -> Self {
        let far = Gateway::ready(&plant.config(Side::Far));
        let near = Gateway::ready(&plant.config(Side::Near));
        Self { plant, signs, random, near, far, tally: BTreeMap::new() }
    }

    /// Goes through every fault on every side in a random order, again and again.
    pub fn inject_until(&mut self, end: Instant) {
        let mut round = Vec::new();
        while Instant::now() < end {
            let Some((fault, side)) = round.pop() else {
                round.extend(FAULTS.map(|fault| (fault, Side::Near)));
                round.extend(FAULTS.map(|fault| (fault, Side::Far)));
                self.random.shuffle(&mut round);
                continue;
            };
            sleep(self.timeouts_between(0.2, 1.0));
            self.expect_both_to_run();
            self.inject(fault, side);
            *self.tally.entry(fault).or_default() += 1;
        }
    }

    /// Stops both gateways, so that nothing more reaches a device, and prints the tally.
    pub fn stop(mut self) {
        self.expect_both_to_run();
        self.terminate(Side::Near);
        self.terminate(Side::Far);
        println!("faults: {:?}", self.tally);
    }

    fn inject(&mut self, fault: Fault, side: Side) {
        match fault {
            Fault::ShortPause => {
                let time = self.timeouts_between(0.0, 1.0);
                self.pause(side, time);
            }
            Fault::LongPause => {
                let time = self.timeouts_between(1.0, 3.0);
                self.pause(side, time);
            }
            Fault::Reload => {
                let address = self.random.u8(60..120);
                let alias = format!("[[route]]\nport = 2\naddress = {address}\nto = [2, 7]\n");
                let port =
                    format!("[[udp]]\nport = {address}\naddress = 1\nlisten = \"127.0.0.1:0\"\n");
                self.reload(side, &(alias + &port), "reloaded ");
            }
            Fault::BrokenReload => self.reload(side, "no_such_key = 1\n", "old settings stay"),
            Fault::Restart => {
                self.terminate(side);
                self.replace(side);
            }
            Fault::Crash => {
                let process = &mut self.gateway(side).process;
                process.signal(Signal::SIGKILL);
                process.exit_status();
                sleep(TIMEOUT * 3 / 2);
                self.replace(side);
            }
        }
    }

    /// No program can look at the clock and send in one step, so a long pause between the two
    /// makes anything late. A pause that finds the gateway at work is therefore ended at once, and
    /// another is tried.
    fn pause(&mut self, side: Side, time: Duration) {
        let signs = self.signs;
        let process = &self.gateway(side).process;
        eventually(|| {
            let mut was_idle = false;
            process.hold_up(|| {
                was_idle = process.was_idle();
                match side {
                    _ if !was_idle => {}
                    Side::Near => signs.invite_copies_for(time),
                    Side::Far => sleep(time),
                }
            });
            was_idle.then_some(())
        });
    }

    /// Reloads with `addition` at the end of the file, and waits for `outcome` in the log.
    fn reload(&mut self, side: Side, addition: &str, outcome: &str) {
        let config = self.plant.config(side) + addition;
        let gateway = self.gateway(side);
        let earlier = gateway.process.lines_with(outcome).len();
        gateway.reload(&config);
        gateway.process.nth_line(earlier + 1, outcome);
    }

    fn terminate(&mut self, side: Side) {
        let process = &mut self.gateway(side).process;
        process.signal(Signal::SIGTERM);
        let status = process.exit_status();
        assert_eq!(status, Some(0), "{side:?}: {:#?}", process.lines_with("panic"));
    }

    /// Starts a new process in place of one that has ended, and waits until it takes signals.
    fn replace(&mut self, side: Side) {
        let gateway = Gateway::start(&self.plant.config(side));
        gateway.process.says("port 2 is up");
        *self.gateway(side) = gateway;
        if side == Side::Near {
            self.signs.count_restart();
        }
    }

    fn expect_both_to_run(&mut self) {
        for side in [Side::Near, Side::Far] {
            let process = &mut self.gateway(side).process;
            assert!(process.is_running(), "{side:?} has ended: {:#?}", process.lines_with("panic"));
        }
    }

    fn gateway(&mut self, side: Side) -> &mut Gateway {
        match side {
            Side::Near => &mut self.near,
            Side::Far => &mut self.far,
        }
    }

    fn timeouts_between(&mut self, least: f64, most: f64) -> Duration {
        TIMEOUT.mul_f64(least + (most - least) * self.random.f64())
    }
}
