//! Drives an engine as the daemon does, with devices that are only memory.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::task::{Context, Waker};
use std::time::SystemTime;

use pnet_proto::link::Outcome;
use pnet_proto::wire::{self, Instruction, PortNumber, Progress, Status};
use serde_json::Value as Json;

use super::*;
use crate::engine::{self, Calls, Engine, Input, Output, Receipt};
use crate::router::Job;
use crate::variables::{Keeper, PollPlan, Schedule};

const STEP: Duration = Duration::from_millis(5);
const ANNA: [u8; 32] = [7; 32];

pub fn anna() -> Caller {
    Caller::api([127, 0, 0, 1].into(), Some(("anna", ANNA)))
}

thread_local! {
    /// How far the wall clock has been set forward.
    pub static WALL_CLOCK_STEP: Cell<Duration> = Cell::default();
}

/// Tokio's paused clock, and a wall clock that goes with it.
pub fn clock() -> Moment {
    thread_local!(static START: Instant = tokio::time::Instant::now().into_std());
    let (start, now) = (START.with(|start| *start), tokio::time::Instant::now().into_std());
    let first = SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000);
    (now, first + WALL_CLOCK_STEP.get() + (now - start))
}

/// A device is known by its port's path or host, and its address there: `left:502/1`.
pub struct Rig {
    pub plant: Arc<Plant>,
    engine: Engine<engine::Caller>,
    calls: Calls,
    keeper: Keeper,
    places: BTreeMap<PortNumber, String>,
    inputs: Vec<(PortNumber, Input)>,
    jobs: VecDeque<(PortNumber, String, Job)>,
    registers: BTreeMap<(String, u32), Vec<u8>>,
    pub silent: BTreeSet<&'static str>,
    /// So many of the next questions for a device number are lost.
    pub lost_questions: usize,
    /// Each request that a device has got, as `bus/57 LOAD 0x20`.
    pub sent: Vec<String>,
    /// The line for each write that has got to the router.
    pub records: Vec<String>,
    /// The same for those that have not.
    pub refusals: std::sync::mpsc::Receiver<String>,
}

impl Rig {
    /// It has been running for three seconds.
    pub async fn new(config: &str) -> Self {
        let mut rig = Self::unstarted(config);
        rig.pass(3000).await;
        rig.sent.clear();
        rig
    }

    pub fn unstarted(config: &str) -> Self {
        let (handle, calls) = Handle::new();
        let (recorder, refusals) = std::sync::mpsc::channel();
        let log = WriteLog::new(move |record| _ = recorder.send(record.to_string()));
        let mut rig = Self {
            refusals,
            plant: Arc::new(Plant::empty(Lasting::new(handle, log, None, clock))),
            engine: Engine::new(0),
            calls,
            keeper: Keeper::default(),
            places: BTreeMap::new(),
            inputs: Vec::new(),
            jobs: VecDeque::new(),
            registers: BTreeMap::new(),
            silent: BTreeSet::new(),
            lost_questions: 0,
            sent: Vec::new(),
            records: Vec::new(),
        };
        rig.set("bus/58", 1, &3221_u16.to_be_bytes());
        rig.load(config);
        rig
    }

    /// No port is opened anew, so whatever waits at one is still there afterwards.
    pub fn load(&mut self, config: &str) {
        let token = format!("{{ name = 'anna', sha256 = '{}', write = true }}", "07".repeat(32));
        let text = format!("{config}\n[api]\ntokens = [{token}]");
        let config = crate::config::parse("test", &text).unwrap().config;
        let (table, now) = (config.table(), clock().0);
        let load_by = config.gateway.load_by;
        let plan = Arc::new(PollPlan::new(&config.catalog, &table, load_by));
        let (catalog, limits) = (config.catalog.clone(), table.limits);
        let readings = Readings::new(catalog, plan.clone(), limits.timeout, self.plant.readings());
        let (readings, lasting) = (Arc::new(readings), self.plant.lasting.clone());
        self.plant = Plant::new(None, readings.clone(), table.clone(), load_by, lasting).into();
        self.places = config.ports().iter().map(|it| (it.number(), it.describe().place)).collect();
        self.inputs.extend(self.places.keys().map(|&port| (port, Input::Up(true))));
        self.engine.configure(table, &[], now);
        self.carry_out();
        self.engine.set_schedule(Schedule::new(plan, limits, now), now);
        self.keeper.replace(readings, now);
    }

    pub fn input(&mut self, port: u8, input: Input) {
        self.inputs.push((PortNumber::new(port).unwrap(), input));
    }

    pub fn set(&mut self, device: &str, number: u32, bytes: &[u8]) {
        self.registers.insert((device.into(), number), bytes.into());
    }

    pub fn get(&self, device: &str, number: u32) -> &[u8] {
        self.registers.get(&(device.into(), number)).map_or(&[], Vec::as_slice)
    }

    /// In each step the oldest job ends.
    pub async fn pass(&mut self, millis: u64) {
        for _ in 0..millis / STEP.as_millis() as u64 {
            tokio::time::advance(STEP).await;
            tokio::task::yield_now().await;
            let now = clock().0;
            if let Some((port, device, job)) = self.jobs.pop_front() {
                let outcome = self.reply(device, &job.body);
                self.inputs.insert(0, (port, Input::Outcome { id: job.id, outcome, arrived: now }));
            }
            let context = &mut Context::from_waker(Waker::noop());
            self.calls.hand_over(&mut self.engine, context, || clock().0);
            self.engine.step(self.inputs.drain(..), now, now);
            self.carry_out();
            self.keeper.age(now);
        }
    }

    fn carry_out(&mut self) {
        let (now, wall) = clock();
        while let Some(output) = self.engine.poll_output(now) {
            match output {
                Output::Submit(port, job) => {
                    self.engine.receipt(port, job.id, Receipt::Taken, now);
                    let device = format!("{}/{}", self.places[&port], job.route.receiver());
                    self.jobs.push_back((port, device, job));
                }
                Output::Complete(caller, completion) => _ = caller.send(completion),
                Output::Polled(result) => self.keeper.record(&result, now, wall),
                Output::Node(node, state) => _ = self.keeper.set_node_state(node, state, now),
                Output::Finished(report) if report.may_have_written() => {
                    self.keeper.note_write(&report.request.node, now);
                }
                Output::Written(report) => {
                    self.records.push(crate::status::WriteRecord::from(*report).to_string());
                }
                _ => {}
            }
        }
    }

    /// The module at 58 refuses a HighLevel of 100.
    fn reply(&mut self, device: String, body: &Body) -> Outcome {
        let wire::Request { instruction, number, data, .. } = wire::Request::parse(body).unwrap();
        self.sent.push(format!("{device} {instruction} {number}"));
        if self.silent.contains(&*device) {
            return Outcome::Failed(Status::NO_RESPONSE);
        }
        if device == "bus/58" && number.get() == 1 && self.lost_questions > 0 {
            self.lost_questions -= 1;
            return Outcome::Failed(Status::ERROR_DETECT_FAILURE);
        }
        if device == "bus/58" && number.get() == 0x87 && data == [0x42, 0xC8, 0, 0] {
            return Outcome::Response(Status::WRITE_PROTECTION.into());
        }
        if device.ends_with("/126") {
            return Outcome::Sent;
        }
        let register = self.registers.entry((device, number.get())).or_default();
        let mut given = register.clone();
        match instruction {
            Instruction::Load => given.resize(data[0].into(), 0),
            _ => (*register, given) = (data.into(), Vec::new()),
        }
        Outcome::Response(Body::new(Status::new(body.control(), Progress::Ok), &given).unwrap())
    }

    /// Lets time pass until `work` is done.
    pub async fn run<T: Send + 'static>(
        &mut self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> T {
        let task = tokio::spawn(work);
        for _ in 0..2000 {
            if !task.is_finished() {
                self.pass(5).await;
            }
        }
        assert!(task.is_finished(), "it takes over ten seconds");
        task.await.unwrap()
    }

    /// Starts a command that was decided on just now.
    pub fn submit(&self, caller: &Caller, id: Option<&str>, name: &str, value: Json) -> Promise {
        let command =
            Command { name: name.into(), value, time: Some(Time(clock().1)), revision: None };
        self.plant.submit(caller, id.map(str::as_bytes), &command, clock().0)
    }

    pub async fn result(&mut self, promise: Promise) -> WriteResult {
        self.run(async move { promise.wait().await.clone() }).await
    }

    pub async fn write(&mut self, name: &str, value: Json) -> WriteResult {
        self.result(self.submit(&anna(), None, name, value)).await
    }

    /// A write by number, from a controller.
    pub async fn telegram(&mut self, route: &[u8], bytes: &[u8]) {
        let route = wire::Route::new(&[&[1], route].concat(), &[2]).unwrap();
        let (body, arrived) = (Body::from_prefix(bytes).unwrap(), clock().0);
        self.input(1, Input::Request { ticket: 0, route, body, arrived });
        self.pass(100).await;
    }

    pub async fn read(&mut self, caller: Caller, name: &str) -> Result<Vec<Reading>, Refusal> {
        let (plant, named) = (self.plant.clone(), self.plant.catalog().find(name).unwrap());
        self.run(async move { plant.read(&caller, &named, None).await }).await
    }

    /// A variable's latest number, or why it has none.
    pub fn shown(&self, name: &str) -> Result<f64, Reason> {
        gist(&self.plant.reading(self.plant.find(name).unwrap().0))
    }

    /// How many of the requests that were sent have this in them.
    pub fn count(&self, part: &str) -> usize {
        self.sent.iter().filter(|request| request.contains(part)).count()
    }
}

pub fn gist(reading: &Reading) -> Result<f64, Reason> {
    reading.number().ok_or_else(|| reading.fault.unwrap().reason())
}
