//! The engine's thread: joins the engine to the ports and to the clock.
//!
//! Nothing here waits, and nothing grows with the number of variables or clients. What does is
//! prepared on another thread, and handed in through [`EngineThread::run`].

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use pnet_proto::link::Outcome;
use pnet_proto::wire::{PortNumber, Status};
use tokio::sync::{Notify, mpsc, oneshot, watch};
use tokio::task::coop::unconstrained;
use tokio::time::{Sleep, sleep};

use super::brake::Brake;
use super::ports::Ports;
use super::watchdogs::WatchdogLog;
use crate::base::clock::both_clocks;
use crate::base::sys::{self, Urgency};
use crate::engine::{Caller, Calls, Engine, Handle, Input, Output, Receipt};
use crate::plant::{CurrentPlant, Lasting, Plant};
use crate::port::PortEvent;
use crate::status::{SharedStatistics, TrafficLog, WriteLog};
use crate::store::Store;
use crate::variables::Keeper;

/// The alarm rings at least this often.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// Something to be done on the engine's thread, between two steps.
type Errand = Box<dyn FnOnce(&mut Driver) + Send>;

/// The other threads' end of the engine's thread.
#[derive(Clone)]
pub struct EngineThread {
    pub plant: CurrentPlant,
    pub lasting: Arc<Lasting>,
    /// It is notified when a polled node has a new state.
    pub node_news: Arc<Notify>,
    errands: mpsc::Sender<Errand>,
    #[cfg(debug_assertions)]
    pub runtime: tokio::runtime::Handle,
}

/// All that lives on the engine's thread.
pub struct Driver {
    pub engine: Engine<Caller>,
    pub ports: Ports,
    pub keeper: Keeper,
    brake: Brake,
    pub plant: watch::Sender<Arc<Plant>>,
    pub traffic_log: TrafficLog,
    write_log: WriteLog,
    watchdog_log: WatchdogLog,
    pub store: Store,
    pub statistics: SharedStatistics,
    node_news: Arc<Notify>,
    calls: Calls,
    errands: mpsc::Receiver<Errand>,
    alarm: Pin<Box<Sleep>>,
    /// Empty between steps, and kept for their allocations.
    events: Vec<PortEvent>,
    inputs: Vec<(PortNumber, Input)>,
}

impl EngineThread {
    /// Starts the thread, with no ports. It runs until the process ends.
    pub fn start(statistics: SharedStatistics, store: Store) -> io::Result<Self> {
        let runtime = super::runtime("engine-pool")?;
        let (handle, calls) = Handle::new();
        let (sender, errands) = mpsc::channel(4);
        let ports = Ports::new(handle.clone());
        let node_news = Arc::new(Notify::new());
        let news = node_news.clone();
        let journal = store.clone();
        let write_log = WriteLog::new(move |record| journal.journal_write(record));
        let lasting = Lasting::new(handle, write_log.clone(), Some(store.clone()), both_clocks);
        let (plant, current) = watch::channel(Arc::new(Plant::empty(lasting.clone())));
        // As a task it is woken without a look at the sockets, which the outermost future would cost.
        let task = runtime.spawn(async move {
            sys::set_urgency(Urgency::Prompt);
            let mut driver = Driver {
                engine: Engine::new(fastrand::u8(..)),
                ports,
                keeper: Keeper::default(),
                brake: Brake::new(Instant::now()),
                plant,
                traffic_log: TrafficLog::new(),
                write_log,
                watchdog_log: WatchdogLog::new(store.clone(), statistics.clone()),
                store,
                statistics,
                node_news: news,
                calls,
                errands,
                alarm: Box::pin(sleep(LONGEST_SLEEP)),
                events: Vec::new(),
                inputs: Vec::new(),
            };
            // The runtime must not ration its input, or a step could miss some.
            unconstrained(poll_fn(|context| driver.poll(context))).await;
        });
        let thread = Self {
            plant: CurrentPlant(current),
            lasting,
            node_news,
            errands: sender,
            #[cfg(debug_assertions)]
            runtime: runtime.handle().clone(),
        };
        std::thread::Builder::new().name("engine".into()).spawn(move || runtime.block_on(task))?;
        Ok(thread)
    }

    /// Has `errand` done between two steps, and gives its result. It must not take long.
    pub async fn run<T: Send + 'static>(
        &self,
        errand: impl FnOnce(&mut Driver) -> T + Send + 'static,
    ) -> T {
        let (done, result) = oneshot::channel();
        let _ = self.errands.send(Box::new(|driver| _ = done.send(errand(driver)))).await;
        match result.await {
            Ok(result) => result,
            // Only a panic ends the engine's thread, and that is ending the process.
            Err(_) => std::future::pending().await,
        }
    }
}

impl Driver {
    /// One step. The task then yields, even if more is due, so that the ports' own tasks get to run.
    fn poll(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let read_until = Instant::now();
        self.read_ports(read_until, context);
        self.calls.hand_over(&mut self.engine, context, Instant::now);
        self.engine.step(self.inputs.drain(..), read_until, Instant::now());
        self.carry_out();
        self.tend_readings(Instant::now());
        if let Poll::Ready(Some(errand)) = self.errands.poll_recv(context) {
            errand(self);
            self.carry_out();
            context.waker().wake_by_ref();
        }
        self.set_alarm(context);
        Poll::Pending
    }

    fn tend_readings(&mut self, now: Instant) {
        if now >= self.brake.holds_until {
            self.keeper.age(now);
        }
        self.brake.note(self.keeper.serial(), self.store.welcome(), now);
        self.engine.hold_polls_until(self.brake.holds_until);
    }

    fn read_ports(&mut self, read_until: Instant, context: &mut Context<'_>) {
        for (&number, port) in &mut self.ports.running {
            port.receive(read_until, context, &mut self.events);
            for event in self.events.drain(..) {
                match event {
                    PortEvent::Input(input) => {
                        self.inputs.push((number, input));
                        continue;
                    }
                    PortEvent::Up => self.inputs.push((number, Input::Up(true))),
                    PortEvent::Down(_) => self.inputs.push((number, Input::Up(false))),
                    PortEvent::Peer(peer, Err(_)) => {
                        self.inputs.push((number, Input::LinkDown(peer)))
                    }
                    PortEvent::Peer(_, Ok(())) | PortEvent::Traffic(_) => {}
                }
                self.statistics.lock().record(number, event, read_until);
            }
        }
    }

    /// Does all that the engine wants done.
    pub fn carry_out(&mut self) {
        while let Some(output) = self.engine.poll_output(Instant::now()) {
            match output {
                Output::Submit(number, job) => {
                    let id = job.id;
                    let receipt = match self.ports.running.get_mut(&number) {
                        Some(port) => port.submit(job),
                        None => Receipt::Ended(Outcome::NotSent(Status::PORT_NOT_MASTER)),
                    };
                    self.engine.receipt(number, id, receipt, Instant::now());
                }
                Output::Reply(number, reply) => {
                    if let Some(port) = self.ports.running.get_mut(&number) {
                        port.reply(reply);
                    }
                }
                Output::Complete(caller, completion) => _ = caller.send(completion),
                Output::Polled(result) => {
                    let (now, wall) = both_clocks();
                    self.keeper.record(&result, now, wall);
                }
                Output::Overwritten(poll) => self.keeper.note_overwritten(poll),
                Output::Watchdog(change) => {
                    self.keeper.set_control(&change.node, change.after.control, Instant::now());
                    let catalog = self.keeper.readings().catalog();
                    self.watchdog_log.record(&change, self.engine.watchdogs(), catalog);
                }
                Output::Node(node, state) => {
                    let change = self.keeper.set_node_state(node, state, Instant::now());
                    self.traffic_log.node_changed(change, self.keeper.readings().catalog());
                    self.node_news.notify_one();
                }
                Output::Finished(report) => {
                    if report.may_have_written() {
                        let marks = &self.engine.router().table().marks;
                        for route in marks.routes_to(&report.request.node) {
                            self.keeper.note_write(&route, Instant::now());
                        }
                    }
                    self.traffic_log.finished(&report);
                    self.statistics.lock().finished(&report);
                }
                Output::Written(report) => self.write_log.record((*report).into()),
                Output::Dropped { port, reason, from } => {
                    self.traffic_log.dropped(port, reason, from)
                }
            }
        }
    }

    /// An alarm that rings early costs little, while setting it anew after each step would.
    fn set_alarm(&mut self, context: &mut Context<'_>) {
        let now = Instant::now();
        let ageing = self.keeper.next_wake().map(|at| at.max(self.brake.holds_until));
        let wakes = [self.engine.next_wake(), ageing];
        let wake = wakes.into_iter().flatten().min().unwrap_or(now + LONGEST_SLEEP);
        if wake <= now {
            return context.waker().wake_by_ref();
        }
        if self.alarm.is_elapsed() || wake < self.alarm.deadline().into_std() {
            self.alarm.as_mut().reset(wake.into());
        }
        if self.alarm.as_mut().poll(context).is_ready() {
            context.waker().wake_by_ref();
        }
    }
}
