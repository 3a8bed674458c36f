//! The schedule and the table of readings, driven by the real engine on virtual time.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;
use std::time::SystemTime;

use pnet_proto::link::Outcome;
use pnet_proto::wire::{PortNumber, Request, Status};

use super::*;
use crate::engine::{Engine, Input, Output, Receipt};
use crate::router::Job;
use crate::variables::{Keeper, Readings, Reason, Update};

const BUS: &str = "[[serial]]\nport = 1\naddress = 1\nmasters = 1\ndevice = 'a'\n";
const TCP: &str = "[[modbus_client]]\nport = 1\nendpoint = 'plc:502'\n";
const RTU: &str = "[[modbus_client]]\nport = 1\ndevice = 'a'\n";
const TRANSACTION: Duration = Duration::from_micros(3100);

/// One port, whose line carries one request at a time.
struct Rig {
    engine: Engine<()>,
    keeper: Keeper,
    start: Instant,
    now: Instant,
    jobs: VecDeque<Job>,
    /// When the first of the jobs ends, and how.
    ending: Option<(Instant, Outcome)>,
    dead: BTreeSet<u8>,
    /// How long a dead node is waited for.
    patience: Duration,
    /// A LOAD gets `28` if it reaches this offset.
    size: usize,
    /// How a PLC fails a read of these registers, if it does.
    quirk: fn(Range<u32>) -> Option<Outcome>,
    /// When each request left, for which node, and its body.
    sent: Vec<(Duration, u8, Body)>,
}

fn variables(node: u8, count: u32, poll: &str) -> String {
    let table = |number| {
        format!(
            "[[variable]]\nname = 'n{node}.{poll}.{number}'\nroute = [1, {node}]\nswno = {}\n\
             type = 'real'\npoll = '{poll}'\n",
            4 * number
        )
    };
    (0..count).map(table).collect()
}

impl Rig {
    fn new(text: &str) -> Self {
        let now = Instant::now();
        let mut rig = Self {
            engine: Engine::new(0),
            keeper: Keeper::default(),
            start: now,
            now,
            jobs: VecDeque::new(),
            ending: None,
            dead: BTreeSet::new(),
            patience: Duration::from_millis(53),
            size: usize::MAX,
            quirk: |_| None,
            sent: Vec::new(),
        };
        rig.load(text);
        rig.step(Some(Input::Up(true)));
        rig
    }

    fn load(&mut self, text: &str) {
        let config = crate::config::parse("test", text).unwrap().config;
        let table = config.table();
        let limits = table.limits;
        let plan = Arc::new(PollPlan::new(&config.catalog, &table, config.gateway.load_by));
        let earlier = self.keeper.readings();
        let readings = Readings::new(config.catalog, plan.clone(), limits.timeout, earlier);
        self.keeper.replace(readings.into(), self.now);
        self.engine.configure(table, &[], self.now);
        self.engine.set_schedule(Schedule::new(plan, limits, self.now), self.now);
    }

    fn step(&mut self, input: Option<Input>) {
        let port = PortNumber::new(1).unwrap();
        self.engine.step(input.map(|input| (port, input)), self.now, self.now);
        while let Some(output) = self.engine.poll_output(self.now) {
            match output {
                Output::Submit(_, job) => {
                    self.engine.receipt(port, job.id, Receipt::Taken, self.now);
                    self.jobs.push_back(job);
                }
                Output::Polled(result) => self.keeper.record(&result, self.now, SystemTime::now()),
                Output::Node(node, state) => _ = self.keeper.set_node_state(node, state, self.now),
                _ => {}
            }
        }
    }

    /// Sends the first job, and says when and how it ends.
    fn send(&mut self) -> Option<(Instant, Outcome)> {
        let job = self.jobs.front()?;
        let node = job.route.receiver().get();
        self.sent.push((self.now - self.start, node, job.body));
        if self.dead.contains(&node) {
            return Some((self.now + self.patience, Outcome::Failed(Status::NO_RESPONSE)));
        }
        let load = Request::parse(&job.body).unwrap();
        let registers = load.number.get()..load.number.get() + u32::from(load.data[0]) / 2;
        match (self.quirk)(registers) {
            Some(silence @ Outcome::Failed(_)) => return Some((self.now + self.patience, silence)),
            Some(reply) => return Some((self.now + TRANSACTION, reply)),
            None => {}
        }
        let first = load.offset.unwrap_or(0) as usize;
        let bytes: Vec<_> = (first..first + usize::from(load.data[0])).map(|at| at as u8).collect();
        let body = match first + bytes.len() > self.size {
            true => Status::DATA_FORMAT_ERROR.into(),
            false => Body::new(Status(2), &bytes).unwrap(),
        };
        Some((self.now + TRANSACTION, Outcome::Response(body)))
    }

    fn pass(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        while self.now < end {
            self.ending = self.ending.or_else(|| self.send());
            let next = [self.ending.map(|(at, _)| at), self.engine.next_wake(), Some(end)];
            self.now =
                next.into_iter().flatten().min().unwrap().max(self.now + Duration::from_micros(1));
            let input = self.ending.take_if(|(at, _)| *at <= self.now).map(|(arrived, outcome)| {
                Input::Outcome { id: self.jobs.pop_front().unwrap().id, outcome, arrived }
            });
            self.step(input);
        }
    }

    /// How many requests each node gets in so many seconds from now.
    fn count(&mut self, seconds: u64) -> BTreeMap<u8, u64> {
        self.sent.clear();
        self.pass(seconds * 1000);
        let mut counts = BTreeMap::new();
        self.sent.iter().for_each(|&(_, node, _)| *counts.entry(node).or_default() += 1);
        counts
    }

    fn reason(&self, name: &str) -> Option<Reason> {
        let index = self.keeper.readings().catalog().index_of(name).unwrap();
        self.keeper.readings().reading(index, self.now).fault.map(|fault| fault.reason())
    }
}

#[test]
fn live_nodes_keep_their_polls_beside_twelve_dead_ones_and_one_that_returns_is_soon_read() {
    // The second plant asks more than the bus carries.
    for (count, least) in [(8, 0.999), (40, 0.9)] {
        let plant: String = (33..58).map(|node| variables(node, count, "1s")).collect();
        let live =
            |counts: &BTreeMap<u8, u64>| counts.range(45..).map(|(_, count)| count).sum::<u64>();
        let mut rig = Rig::new(&format!("{BUS}{plant}"));
        rig.dead = (33..45).collect();
        rig.pass(10_000);
        let counts = rig.count(120);
        let possible = (13 * u64::from(count) * 120).min(120_000_000 / 3100);
        assert!(live(&counts) as f64 >= least * possible as f64, "{} of {possible}", live(&counts));
        let probes: u64 = counts.range(..45).map(|(_, count)| count).sum();
        assert!(probes * 53 <= 12_000, "{probes} probes take over a tenth of the time");
        assert_eq!(rig.reason("n40.1s.7"), Some(Reason::NodeOffline));
        rig.dead.remove(&40);
        rig.pass(20_000);
        assert_eq!(rig.reason("n40.1s.7"), None);
    }
}

#[test]
fn a_node_is_offline_after_three_silences_however_seldom_it_is_polled() {
    let mut rig = Rig::new(&format!("{BUS}{}", variables(57, 1, "10m")));
    rig.dead.insert(57);
    rig.pass(100);
    assert_eq!(rig.reason("n57.10m.0"), Some(Reason::NoResponse));
    rig.pass(1500);
    assert_eq!((rig.sent.len(), rig.reason("n57.10m.0")), (3, Some(Reason::NodeOffline)));
    rig.pass(100_000);
    let gaps: Vec<_> = rig.sent.windows(2).map(|pair| (pair[1].0 - pair[0].0).as_secs()).collect();
    assert_eq!(gaps[2..8], [1, 2, 4, 8, 15, 15]);
}

#[test]
fn polls_are_all_made_at_the_start_and_then_spread_over_their_interval() {
    let mut rig = Rig::new(&format!("{BUS}{}", variables(57, 100, "10s")));
    assert_eq!(rig.count(1)[&57], 100);
    rig.pass(19_000);
    for _ in 0..20 {
        assert!((8..=12).contains(&rig.count(1)[&57]));
    }
}

#[test]
fn when_too_much_is_asked_every_poll_slows_down_by_the_same_factor() {
    let plant = [variables(33, 800, "1s"), variables(34, 10, "100ms"), variables(35, 100, "5s")];
    let mut rig = Rig::new(&format!("{BUS}{}", plant.concat()));
    rig.pass(30_000);
    let counts = rig.count(100);
    for (node, asked) in [(33, 80_000.0), (34, 10_000.0), (35, 2000.0)] {
        let share = counts[&node] as f64 / asked;
        assert!((share - 322.6 / 920.0).abs() < 0.02, "node {node} gets {share}");
    }
}

#[test]
fn a_dead_unit_leaves_its_neighbour_fresh() {
    let quick = "response_timeout = '200ms'\n";
    for (port, patience, least) in [
        (TCP.into(), 2000, 95),
        (RTU.into(), 2000, 90),
        (format!("{TCP}{quick}"), 200, 100),
        (format!("{RTU}{quick}rest = '200ms'\n"), 200, 100),
    ] {
        let mut rig =
            Rig::new(&format!("{port}{}{}", variables(1, 1, "500ms"), variables(2, 1, "500ms")));
        rig.dead.insert(2);
        rig.patience = Duration::from_millis(patience);
        rig.pass(100);
        let mut is_fresh = |_: &u32| {
            rig.pass(600);
            rig.reason("n1.500ms.0").is_none()
        };
        let fresh = (0..100).filter(|look| is_fresh(look)).count();
        assert!(fresh >= least, "{port}: fresh {fresh} % of the time");
        assert_eq!(rig.reason("n2.500ms.0"), Some(Reason::NodeOffline));
    }
}

fn member(name: &str, swno: u32, keys: &str) -> String {
    format!("[[variable]]\nname = '{name}'\nroute = [1, 7]\nswno = {swno}\npoll = '1s'\n{keys}\n")
}

/// The softwire number, the offset and the last byte of each LOAD in the first round.
fn first_round(rig: &mut Rig) -> BTreeSet<(u32, u32, u8)> {
    rig.pass(400);
    let loads = rig.sent.iter().map(|(.., body)| Request::parse(body).unwrap());
    loads.map(|load| (load.number.get(), load.offset.unwrap_or(0), load.data[0])).collect()
}

#[test]
fn a_load_is_shared_within_a_register_or_a_plcs_neighbours_and_never_spans_more() {
    let plant = [
        member("a", 16, "type = 'word'\nbit = 0"),
        member("b", 16, "type = 'word'\nbit = 1"),
        member("c", 16, "type = 'byte'\noffset = 8"),
        member("d", 17, "type = 'word'"),
        member("e", 23, "type = 'word'"),
    ]
    .concat();
    let mut rig = Rig::new(&format!("{BUS}{plant}"));
    assert_eq!(first_round(&mut rig), [(16, 0, 9), (17, 0, 2), (23, 0, 2)].into());
    assert_eq!(rig.sent.len(), 3);
    let values: Vec<_> =
        (0..3).map(|index| rig.keeper.readings().reading(index, rig.now).number()).collect();
    assert_eq!(values, [Some(1.0), Some(0.0), Some(8.0)]);
    let mut plc = Rig::new(&format!("{TCP}{plant}"));
    assert_eq!(first_round(&mut plc), [(16, 0, 4), (16, 8, 1), (23, 0, 2)].into());
    let mut by_type = Rig::new(&format!("{BUS}{plant}[gateway]\nload_by = 'type'"));
    assert_eq!(first_round(&mut by_type), [(16, 0, 2), (16, 8, 1), (17, 0, 2), (23, 0, 2)].into());
}

#[test]
fn a_variable_that_the_node_lacks_does_not_spoil_those_that_share_its_load() {
    let plant =
        member("near", 16, "type = 'word'") + &member("far", 16, "type = 'word'\noffset = 8");
    let mut rig = Rig::new(&format!("{BUS}{plant}"));
    rig.size = 4;
    rig.pass(100);
    assert_eq!([rig.reason("near"), rig.reason("far")], [None, Some(Reason::Refused)]);
}

/// A PLC with so many neighbouring words, each polled every second. Silence takes 1.9 s.
fn neighbours(port: &str, count: u32, quirk: fn(Range<u32>) -> Option<Outcome>) -> Rig {
    let words = (0..count).map(|at| member(&format!("r{at}"), at, "type = 'word'"));
    let rig = Rig::new(&format!("{port}{}", String::from_iter(words)));
    Rig { quirk, patience: Duration::from_millis(1900), ..rig }
}

fn bad_registers(rig: &Rig) -> Vec<usize> {
    let readings = rig.keeper.readings();
    let all = 0..readings.catalog().variables().len();
    all.filter(|&at| readings.reading(at, rig.now).fault.is_some()).collect()
}

const SILENCE: Outcome = Outcome::Failed(Status::TIME_OUT);

fn device_failure() -> Outcome {
    Outcome::Response(Body::new(Status::TIME_OUT, &[4]).unwrap())
}

#[test]
fn an_exception_for_one_register_costs_only_that_one_and_only_while_it_lasts() {
    let mut rig = neighbours(TCP, 20, |read| read.contains(&13).then(device_failure));
    rig.pass(500);
    assert_eq!(bad_registers(&rig), [13]);
    assert!(rig.count(10)[&7] <= 60);
    rig.quirk = |_| None;
    rig.pass(5000);
    assert_eq!((rig.count(10)[&7], bad_registers(&rig)), (10, vec![]));
}

#[test]
fn a_device_that_is_silent_above_8_registers_gives_them_all_and_keeps_them_good() {
    for count in [20, 100] {
        let mut rig = neighbours(TCP, count, |read| (read.len() > 8).then_some(SILENCE));
        rig.pass(20_000);
        for second in 0..200 {
            assert_eq!(bad_registers(&rig), [0; 0], "of {count}, after {second} s");
            rig.pass(1000);
        }
        assert!(rig.count(10)[&7] <= u64::from(count) * 10 / 4);
    }
}

#[test]
fn a_device_that_ignores_one_address_gives_the_others() {
    let quirks: [fn(Range<u32>) -> _; 2] =
        [|read| read.contains(&0).then_some(SILENCE), |read| read.contains(&13).then_some(SILENCE)];
    for (quirk, ignored) in quirks.into_iter().zip([0, 13]) {
        let mut rig = Rig { patience: Duration::from_millis(200), ..neighbours(TCP, 20, quirk) };
        rig.pass(30_000);
        assert_eq!(bad_registers(&rig), [ignored]);
    }
}

#[test]
fn a_plc_that_was_away_is_read_in_one_piece_again() {
    for port in [TCP, RTU] {
        let mut rig = neighbours(port, 20, |_| None);
        rig.pass(2000);
        rig.quirk = |_| Some(SILENCE);
        rig.pass(60_000);
        assert_eq!(rig.reason("r19"), Some(Reason::NodeOffline));
        rig.quirk = |_| None;
        rig.pass(60_000);
        assert_eq!((rig.count(10)[&7], bad_registers(&rig)), (10, vec![]));
    }
}

#[test]
fn no_read_is_longer_than_max_registers() {
    let mut rig = neighbours(&format!("{TCP}max_registers = 8\n"), 20, |_| None);
    assert_eq!(first_round(&mut rig), [(0, 0, 16), (8, 0, 16), (16, 0, 8)].into());
}

#[test]
fn a_reload_keeps_readings_and_leaves_an_offline_node_offline() {
    let plant = format!("{BUS}{}{}", variables(57, 1, "1s"), variables(58, 1, "1s"));
    let mut rig = Rig::new(&plant);
    rig.dead.insert(58);
    rig.pass(40_000);
    rig.load(&(plant + &variables(59, 1, "1s")));
    let reasons = ["n57.1s.0", "n58.1s.0", "n59.1s.0"].map(|name| rig.reason(name));
    assert_eq!(reasons, [None, Some(Reason::NodeOffline), Some(Reason::NotReadYet)]);
    assert!(rig.count(15)[&58] <= 1);
    rig.dead.clear();
    rig.pass(16_000);
    assert_eq!(rig.reason("n58.1s.0"), None);
}

#[test]
fn subscribers_hear_of_each_change_of_quality_and_of_values_beyond_the_deadband() {
    let mut rig = Rig::new(
        &(BUS.to_owned() + &member("v", 16, "type = 'byte'\nscale = 0.1\ndeadband = 0.3")),
    );
    let mut changes = rig.keeper.readings().subscribe();
    for (status, byte) in
        [(2, 10), (2, 12), (2, 13), (2, 11), (0x82, 11), (0x22, 11), (0x22, 11), (2, 11)]
    {
        let completion = Completion::reply(Body::new(Status(status), &[byte]).unwrap(), rig.now);
        let result =
            crate::variables::PollResult { poll: 0, began: rig.now, completion, is_stored: false };
        rig.keeper.record(&result, rig.now, SystemTime::now());
    }
    rig.now += Duration::from_millis(4001);
    assert_eq!([rig.reason("v"), rig.reason("v")], [Some(Reason::Stale); 2]);
    rig.keeper.age(rig.now);
    let heard =
        rig.keeper.readings().catch_up(&mut changes, 0..0, rig.now).into_iter().map(|update| {
            let Update::Changed(change) = update else { panic!("{update:?}") };
            let json = serde_json::to_value(&change.reading).unwrap();
            let fields = ["value", "reason", "earlier_error", "suspect_value", "last_value"];
            fields.map(|field| json[field].to_string()).join(" ").replace("null", "-")
        });
    let expected = [
        "1.0 - - - -",
        "1.3 - - - -",
        "1.1 - true - -",
        "- \"data_error\" - 1.1 1.1",
        "1.1 - - - -",
        "- \"stale\" - - 1.1",
    ];
    assert_eq!(heard.collect::<Vec<_>>(), expected);
}

#[test]
fn the_deadband_of_a_64_bit_number_counts_to_its_last_digit() {
    let mut rig = Rig::new(&(BUS.to_owned() + &member("v", 16, "type = 'uint64'\ndeadband = 2")));
    let mut changes = rig.keeper.readings().subscribe();
    let start = 1_u64 << 63;
    for step in [0, 1, 1000, 1001, 1002] {
        let body = Body::new(Status(2), &(start + step).to_be_bytes()).unwrap();
        let completion = Completion::reply(body, rig.now);
        let result =
            crate::variables::PollResult { poll: 0, began: rig.now, completion, is_stored: false };
        rig.keeper.record(&result, rig.now, SystemTime::now());
    }
    let heard = rig.keeper.readings().catch_up(&mut changes, 0..0, rig.now);
    let steps = heard.into_iter().map(|update| {
        let Update::Changed(change) = update else { panic!("{update:?}") };
        serde_json::to_value(&change.reading).unwrap()["value"].as_u64().unwrap() - start
    });
    assert_eq!(steps.collect::<Vec<_>>(), [0, 1000, 1002]);
}

#[test]
fn polls_fall_due_a_few_at_a_time_and_each_keeps_its_interval() {
    let mut rig = Rig::new(&(BUS.to_owned() + &variables(57, 80, "1s")));
    rig.pass(2000);
    rig.sent.clear();
    rig.pass(1000);
    let groups = rig.sent.chunk_by(|a, b| b.0 - a.0 <= TRANSACTION).map(<[_]>::len);
    let groups: Vec<_> = groups.collect();
    assert!(groups.len() == 10 && groups.iter().all(|size| (6..=10).contains(size)), "{groups:?}");
    assert_eq!(BTreeSet::from_iter(rig.sent.iter().map(|(.., body)| body)).len(), 80);
}

#[test]
fn polls_that_are_held_back_wake_nobody_and_are_all_made_afterwards() {
    let mut rig = Rig::new(&(BUS.to_owned() + &variables(57, 20, "1h")));
    let until = rig.now + Duration::from_millis(500);
    rig.engine.hold_polls_until(until);
    rig.pass(400);
    assert!(rig.sent.len() <= line::WINDOW && rig.engine.next_wake() == Some(until));
    rig.pass(400);
    assert_eq!(rig.sent.len(), 20);
}
