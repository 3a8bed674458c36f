//! Clients that ask one thing after another, and note down what they are told.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Mutex, RwLock};
use std::thread::sleep;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::TIMEOUT;
use super::connection::{Connection, ModbusConnection, Outcome, Question, UdpConnection};
use super::plant::{CLIENTS_A_ROUTE, Protocol, ROUTES, number_of};

/// How often a client that waits for a result sees whether it may send a copy.
const LOOK: Duration = Duration::from_millis(50);

/// What the clients and the rest of the test tell each other.
#[derive(Default)]
pub struct Signs {
    /// Whether the near gateway is paused. It stays so while anyone holds the lock for reading.
    is_paused: RwLock<bool>,
    /// How often the near gateway has been replaced.
    restarts: AtomicU32,
    /// The routes on which something has succeeded.
    successes: Mutex<HashSet<usize>>,
    has_ended: AtomicBool,
}

/// Ends the clients when it is dropped, so that a test that fails does not wait for them.
pub struct Ending<'a>(&'a Signs);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.has_ended.store(true, SeqCst);
    }
}

impl Signs {
    /// Sleeps for `time`, in which the near gateway must be paused.
    pub fn invite_copies_for(&self, time: Duration) {
        *self.is_paused.write().unwrap() = true;
        sleep(time);
        *self.is_paused.write().unwrap() = false;
    }

    pub fn count_restart(&self) {
        self.restarts.fetch_add(1, SeqCst);
    }

    pub fn forget_successes(&self) {
        self.successes.lock().unwrap().clear();
    }

    /// On how many routes something has succeeded since that was last forgotten.
    pub fn working_routes(&self) -> usize {
        self.successes.lock().unwrap().len()
    }

    pub fn end_when_dropped(&self) -> Ending<'_> {
        Ending(self)
    }
}

/// One request, as its client saw it.
#[derive(Debug)]
pub struct Record {
    /// An index into [`ROUTES`].
    pub route: usize,
    pub question: Question,
    /// Just before it was sent.
    pub begun: Instant,
    /// Just after it, or its copy, was sent.
    pub sent: Instant,
    pub was_copied: bool,
    pub outcome: Outcome,
}

/// It has one request under way at a time.
pub struct Client<'a> {
    signs: &'a Signs,
    index: usize,
    /// An index into [`ROUTES`].
    route: usize,
    connection: Box<dyn Connection + Send>,
    random: Rng,
}

impl<'a> Client<'a> {
    /// The clients of every route.
    pub fn all(signs: &'a Signs, random: &mut Rng) -> Vec<Self> {
        let client = |index: usize| {
            let route = index / CLIENTS_A_ROUTE;
            let connection: Box<dyn Connection + Send> = match ROUTES[route].protocol {
                Protocol::Udp => Box::new(UdpConnection::new(ROUTES[route].hops)),
                Protocol::Modbus => Box::new(ModbusConnection::default()),
            };
            Self { signs, index, route, connection, random: random.fork() }
        };
        (0..ROUTES.len() * CLIENTS_A_ROUTE).map(client).collect()
    }

    /// Asks until the test ends.
    pub fn run(mut self) -> Vec<Record> {
        static TAG: AtomicU32 = AtomicU32::new(1);
        let mut records = Vec::new();
        while !self.signs.has_ended.load(SeqCst) {
            let tag = self.random.bool().then(|| TAG.fetch_add(1, SeqCst));
            let record = self.ask(Question { number: number_of(self.index), tag });
            if record.outcome.is_ok() {
                self.signs.successes.lock().unwrap().insert(self.route);
                sleep(Duration::from_millis(self.random.u64(..60)));
            } else {
                sleep(TIMEOUT.mul_f64(self.random.f64()));
            }
            records.push(record);
        }
        records
    }

    fn ask(&mut self, question: Question) -> Record {
        let restarts = self.signs.restarts.load(SeqCst);
        let begun = Instant::now();
        self.connection.send(question);
        let mut record = Record {
            route: self.route,
            question,
            begun,
            sent: Instant::now(),
            was_copied: false,
            outcome: Outcome::Silence,
        };
        // Some give up before the gateway does, and some outwait the longest pause.
        let patience = TIMEOUT.mul_f64(0.5 + 3.5 * self.random.f64());
        while begun.elapsed() < patience {
            let mut outcome = self.connection.outcome_within(LOOK);
            if outcome.is_none() && !record.was_copied && self.random.u8(..8) == 0 {
                outcome = self.copy_in_a_pause(&mut record, restarts);
            }
            if let Some(outcome) = outcome {
                return Record { outcome, ..record };
            }
        }
        self.connection.give_up();
        record
    }

    /// Sends the request again, if it is sure to arrive before the result leaves, and at the same
    /// process. Any other copy would be a new request. Gives the result if that has come.
    fn copy_in_a_pause(&mut self, record: &mut Record, restarts: u32) -> Option<Outcome> {
        let is_paused = self.signs.is_paused.read().unwrap();
        if !*is_paused || self.signs.restarts.load(SeqCst) != restarts {
            return None;
        }
        let outcome = self.connection.outcome_within(LOOK / 5);
        if outcome.is_none() {
            self.connection.send_copy();
            record.sent = Instant::now();
            record.was_copied = true;
            // A busy kernel may put off the delivery for a moment.
            sleep(LOOK / 5);
        }
        outcome
    }
}
