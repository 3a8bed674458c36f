//! Plants in which a PLC runs the modules, and a gateway shares their bus or only listens to it.
//!
//! Each register that is read holds its own module's address and its own number. So a value shows
//! whether it has landed on the right variable.

mod hearing;
mod watchdogs;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use fastrand::Rng;
use pnet_proto::link::{self, Bits, Content, Received};
use pnet_proto::wire::{Body, Instruction, Request, SoftwireNumber, Telegram};

use super::address::{node_address, port_number};
use super::checker::watchdogs::WatchdogChecker;
use super::{BAUD, SECOND};
use crate::base::value::LoadBy;
use crate::config::Config;
use crate::engine::{
    ControlledNode, Engine, Input, Output, Receipt, WatchdogSettings, WatchdogState,
};
use crate::port::serial::{Command, LinkClock, Pairing};
use crate::router::{self, Client, Completion, Destination, Listener, NodePath, Origin};
use crate::tools::sim::event::{Happening, StationEvent, StationId};
use crate::tools::sim::net::Net;
use crate::tools::sim::plc::Program;
use crate::tools::sim::station::Timing;
use crate::tools::sim::uart::Uart;
use crate::tools::sim::wire::{Damage, Sender};
use crate::tools::sim::{Layout, Observation};
use crate::variables::{Keeper, PollPlan, PollResult, Reading, Readings, Schedule};

const PLC: u8 = 1;
const GATEWAY: u8 = 5;
const FIRST_MODULE: u8 = 33;
/// Each has a variable. The PLC reads the first two.
const REGISTERS: [u8; 3] = [0x87, 0x88, 0x8B];

/// What a plant consists of.
#[derive(Clone, Debug)]
struct Design {
    seed: u64,
    modules: u8,
    /// The PLC leaves the others alone.
    controlled_modules: u8,
    cycle: Duration,
    /// What each module has in WDPreset, if it has that.
    preset: Option<f32>,
    listens_only: bool,
    /// By how many bits a UART delivers late. `None` stands for an adapter.
    lateness: Option<u64>,
    /// One frame in so many meets each kind of harm.
    harm: Option<u32>,
    poll: &'static str,
    /// More of the gateway's configuration.
    tables: &'static str,
}

impl Default for Design {
    fn default() -> Self {
        Self {
            seed: 0,
            modules: 3,
            controlled_modules: u8::MAX,
            cycle: Duration::from_millis(100),
            preset: None,
            listens_only: false,
            lateness: None,
            harm: None,
            poll: "200ms",
            tables: "",
        }
    }
}

/// What has happened to heard values.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    seeds: u64,
    readings: u64,
    /// Frames of which two bytes were changed on their way to the gateway, and those that passed.
    garbled: u64,
    forged: u64,
    /// Readings that were not their variable's: from such a frame, and from none.
    excused: u64,
    wrong: u64,
}

impl Tally {
    /// Runs the two plants of a seed, and panics if either breaks a promise.
    pub fn of_seed(seed: u64) -> Self {
        watchdogs::stop_the_plc(seed);
        Self { seeds: 1, ..hearing::hear_through_damage(seed) }
    }

    pub fn add(&mut self, other: Self) {
        self.seeds += other.seeds;
        self.readings += other.readings;
        self.garbled += other.garbled;
        self.forged += other.forged;
        self.excused += other.excused;
    }

    pub fn assert_forgeries_are_rare(&self) {
        assert!(self.garbled > 0 && self.excused <= self.forged && self.forged * 64 < self.garbled);
    }
}

struct ListeningPlant {
    design: Design,
    config: Config,
    random: Rng,
    net: Net,
    station: StationId,
    clock: LinkClock,
    pairing: Pairing,
    engine: Engine<()>,
    keeper: Keeper,
    polls: Arc<PollPlan>,
    /// How many frames ago the gateway took a forged one for good, and lost one.
    since_forgery: u64,
    since_loss: u64,
    /// The earliest that the last frame can have ended.
    heard: Bits,
    checker: WatchdogChecker,
    tally: Tally,
    /// Every frame that the gateway has sent.
    sent: Vec<Vec<u8>>,
    completions: Vec<Completion>,
    /// Every state that each module's watchdog has had.
    states: BTreeMap<u8, Vec<WatchdogState>>,
}

fn bits(time: Duration) -> Bits {
    Bits::from_duration(time, BAUD)
}

fn content_of(module: u8, register: u8) -> [u8; 4] {
    [module, register, 0x5A, 0xA5]
}

fn request(instruction: Instruction, register: u8, data: &[u8]) -> Body {
    Request::new(instruction, SoftwireNumber::new(register.into()), data).to_body().unwrap()
}

fn load(register: u8) -> Body {
    request(Instruction::Load, register, &[4])
}

impl Design {
    fn addresses(&self) -> impl Iterator<Item = u8> + use<> {
        FIRST_MODULE..FIRST_MODULE + self.modules
    }

    fn configuration(&self) -> Config {
        let Self { listens_only, poll, tables, .. } = self;
        let mut text = format!(
            "[[serial]]\nport = 1\naddress = {GATEWAY}\nmasters = 8\ndevice = 'bus'\n\
             listen_only = {listens_only}\n{tables}\n"
        );
        for module in self.addresses() {
            for register in REGISTERS {
                text += &format!(
                    "[[variable]]\nname = 'm{module}.{register:X}'\nroute = [1, {module}]\n\
                     swno = {register}\ntype = 'long-integer'\npoll = '{poll}'\n"
                );
            }
        }
        crate::config::parse("the plant", &text).unwrap().config
    }

    fn net(&self) -> Net {
        let mut net = Net::new(&Layout {
            baud: BAUD,
            masters: 8,
            gateway: node_address(GATEWAY),
            spare_slots: 2,
            modules: self.addresses().map(node_address).collect(),
            other_masters: Vec::new(),
            load_by: LoadBy::Length,
        });
        for module in &mut net.modules {
            for register in REGISTERS {
                module.set_bytes(register.into(), &content_of(module.address().get(), register));
            }
            self.preset.inspect(|&seconds| module.fit_watchdog(seconds));
        }
        let bodies =
            [load(REGISTERS[0]), load(REGISTERS[1]), request(Instruction::Store, 0x10, &[0x80])];
        let controlled = self.addresses().take(self.controlled_modules.into());
        let requests = controlled.flat_map(|module| bodies.map(|it| (node_address(module), it)));
        let program = Program {
            requests: requests.collect(),
            cycle: bits(self.cycle),
            stops_at: Bits::NEVER,
        };
        net.add_plc(node_address(PLC), program);
        net
    }
}

impl ListeningPlant {
    fn new(design: Design) -> Self {
        let (config, mut net) = (design.configuration(), design.net());
        let mut settings = config.serial[0].link_settings(config.gateway.timeout, [].into_iter());
        let timing = match design.lateness {
            Some(lateness) => {
                settings.lag = Bits::new(lateness + 3);
                Timing::Uart(Uart::new(3, design.seed).with_fifo_delay(lateness))
            }
            None => {
                settings.exact_times = true;
                Timing::Exact
            }
        };
        let time = Duration::from_secs_f32(design.preset.unwrap_or(0.0));
        let mut plant = Self {
            random: Rng::with_seed(design.seed),
            station: net.bus.add_station(settings, timing),
            clock: LinkClock::new(Instant::now(), BAUD),
            checker: WatchdogChecker::new(bits(time), PLC),
            design,
            config,
            net,
            pairing: Pairing::default(),
            engine: Engine::new(0),
            keeper: Keeper::default(),
            polls: Arc::default(),
            since_forgery: 2,
            since_loss: 2,
            heard: Bits::ZERO,
            tally: Tally::default(),
            sent: Vec::new(),
            completions: Vec::new(),
            states: BTreeMap::new(),
        };
        plant.start(Vec::new());
        plant
    }

    fn now(&self) -> Instant {
        self.clock.instant(self.net.bus.now())
    }

    /// Does what the daemon does as it starts, with what its store has `remembered`.
    fn start(&mut self, remembered: Vec<ControlledNode>) {
        let (now, table, catalog) = (self.now(), self.config.table(), self.config.catalog.clone());
        let limits = table.limits;
        self.polls = Arc::new(PollPlan::new(&catalog, &table, LoadBy::Length));
        self.pairing = match self.design.lateness {
            Some(_) => Pairing::default(),
            None => Pairing::with_exact_times(),
        };
        self.engine = Engine::new(0);
        self.engine.configure(table, &[], now);
        self.engine.guard_watchdogs(WatchdogSettings::new(&catalog), LoadBy::Length, now);
        self.engine.resume_watchdogs(remembered, now);
        self.engine.set_schedule(Schedule::new(self.polls.clone(), limits, now), now);
        let readings =
            Readings::new(catalog, self.polls.clone(), limits.timeout, &Readings::default());
        self.keeper.replace(readings.into(), now);
        self.step(Some(Input::Up(true)));
    }

    /// The process dies, and the next one starts at once.
    fn restart(&mut self, has_store: bool) {
        while self.net.bus.is_sending(self.station, self.net.bus.now()) {
            self.run(Duration::from_micros(100));
        }
        let remembered = self.engine.watchdogs().controlled();
        self.net.bus.replug(self.station);
        self.step_net();
        self.start(if has_store { remembered } else { Vec::new() });
    }

    fn program(&mut self) -> &mut Program {
        &mut self.net.plc.as_mut().unwrap().program
    }

    fn run(&mut self, time: Duration) {
        let end = self.net.bus.now() + bits(time);
        while self.net.bus.now() < end {
            let wake = self.engine.next_wake().into_iter().chain(self.keeper.next_wake()).min();
            let wake = wake.map_or(end, |wake| (self.clock.bits(wake) + Bits::new(1)).min(end));
            if self.net.next_event() <= wake {
                self.step_net();
            } else {
                self.net.bus.wait_until(wake);
                self.step(None);
            }
        }
    }

    fn step_net(&mut self) {
        let happenings = self.net.step(&mut |observation| match observation {
            Observation::Frame { frame, .. } => self.checker.frame(&frame),
            Observation::Watchdog { at, module } => self.checker.watchdog_ran_out(module.get(), at),
            Observation::Transaction(_) | Observation::Fault { .. } => {}
        });
        for happening in happenings {
            let input = match happening {
                Happening::Received(station, received) if station == self.station => {
                    self.receive(&received)
                }
                Happening::Station(station, StationEvent::Outcome(id, outcome))
                    if station == self.station =>
                {
                    self.clock.input(link::Event::Outcome(id, &outcome), self.heard)
                }
                Happening::Frame(frame) => {
                    self.harm_the_wire();
                    if frame.sender != Sender::Master(node_address(GATEWAY)) {
                        continue;
                    }
                    self.sent.push(frame.bytes);
                    self.pairing.interrupt().map(|exchange| self.clock.heard(exchange))
                }
                _ => None,
            };
            if input.is_some() {
                self.step(input);
            }
        }
    }

    fn strikes(&mut self) -> bool {
        self.design.harm.is_some_and(|one_in| self.random.u32(..one_in) == 0)
    }

    fn harm_the_wire(&mut self) {
        if self.strikes() {
            self.net.bus.damage_next(Damage::Flip(self.random.usize(..1024)));
        } else if self.strikes() {
            self.net.bus.damage_next(Damage::Cut(self.random.usize(1..8)));
        }
    }

    /// Gives a frame to the pairing, after the harm that only the gateway's own port meets.
    fn receive(&mut self, received: &Received) -> Option<Input> {
        self.heard = received.ended.earliest;
        self.since_loss += 1;
        // An adapter may leave any frames out. A UART that loses several has counted an overrun.
        if self.strikes() || self.since_loss == 1 && self.strikes_again() {
            if self.since_loss == 1 && self.design.lateness.is_some() {
                self.pairing.overrun();
            }
            self.since_loss = 0;
            return None;
        }
        self.since_forgery += 1;
        let mut content = received.content.ok();
        if matches!(content, Some(Content::Telegram(_))) && self.strikes() {
            let mut bytes = received.frame.to_vec();
            for place in self.random.choose_multiple(0..bytes.len(), 2) {
                bytes[place] ^= self.random.u8(1..);
            }
            content = Telegram::parse(&bytes).ok().map(Content::Telegram);
            self.tally.garbled += 1;
            if content.is_some() {
                self.tally.forged += 1;
                self.since_forgery = 0;
            }
        }
        let exchange = self.pairing.frame(content, received.frame.len(), received.ended);
        exchange.or(self.pairing.caught_up()).map(|exchange| self.clock.heard(exchange))
    }

    /// Losses come in runs.
    fn strikes_again(&mut self) -> bool {
        self.design.harm.is_some() && self.random.bool()
    }

    /// One round of the engine's thread.
    fn step(&mut self, input: Option<Input>) {
        let (now, port) = (self.now(), port_number(1));
        self.engine.step(input.map(|input| (port, input)), now, now);
        while let Some(output) = self.engine.poll_output(now) {
            match output {
                Output::Submit(_, job) => {
                    self.engine.receipt(port, job.id, Receipt::Taken, now);
                    let (clock, moment) = (self.clock, self.net.bus.now());
                    self.net.bus.with_station(self.station, |link, host| {
                        clock.apply(Command::Submit(job), link, moment, host);
                    });
                }
                Output::Polled(result) => {
                    self.judge(&result);
                    self.keeper.record(&result, now, SystemTime::UNIX_EPOCH);
                }
                Output::Overwritten(poll) => self.keeper.note_overwritten(poll),
                Output::Node(node, state) => _ = self.keeper.set_node_state(node, state, now),
                Output::Watchdog(change) => {
                    self.keeper.set_control(&change.node, change.after.control, now);
                    self.states.entry(change.node.hops()[1]).or_default().push(change.after);
                }
                Output::Complete((), completion) => self.completions.push(completion),
                _ => {}
            }
        }
        self.keeper.age(now);
    }

    fn judge(&mut self, result: &PollResult) {
        let Some(member) = self.polls.members(&self.polls.polls[result.poll]).first() else {
            return;
        };
        let variable = &self.config.catalog.variables()[member.variable];
        let own = content_of(variable.route.hops()[1], variable.place.swno.get() as u8);
        if !result.completion.status().is_error() {
            self.tally.readings += 1;
            match (result.completion.body.info() == own, self.since_forgery) {
                (true, _) => {}
                (false, 0 | 1) => self.tally.excused += 1,
                (false, _) => self.tally.wrong += 1,
            }
        }
    }

    /// A SCADA system asks a module something.
    fn ask(&mut self, module: u8, body: Body) {
        let now = self.now();
        let client = Client::Host([127, 0, 0, 1].into());
        let request = router::Request {
            origin: Origin { listener: Listener::ModbusServer, client },
            destination: Destination::Node(NodePath::new(&[1, module])),
            body,
            arrived: now,
            deadline: now + self.config.gateway.timeout,
            by_name: None,
        };
        self.engine.submit(request, (), now);
    }

    fn reading(&self, name: &str) -> Reading {
        self.keeper.readings().reading(self.config.catalog.index_of(name).unwrap(), self.now())
    }

    /// How often the gateway has read a register of a module.
    fn loads_of(&self, module: u8, register: u8) -> usize {
        let is_it = |frame: &&Vec<u8>| matches!(frame[..], [to, _, 2, 3, 0, number, ..] if (to, number) == (module, register));
        self.sent.iter().filter(is_it).count()
    }

    /// Holds up the thread of a UART for so long that its buffer runs over.
    fn overrun_the_port(&mut self) {
        self.net.bus.stall(self.station, self.net.bus.now() + Bits::new(3 * SECOND / 2));
    }
}

fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}
