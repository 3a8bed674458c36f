//! Joins the router to its ports and to the clock.

mod life;
mod polling;
mod ports;
mod service;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use metrics_exporter_prometheus::PrometheusHandle;
use pnet_proto::wire::{Body, PortNumber};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Interval, MissedTickBehavior, interval, sleep_until};
use tokio_util::task::AbortOnDropHandle;
use tracing::info;

use crate::config::Config;
use crate::observe::http::{self, Site};
use crate::observe::{Health, Journal, Readings, SharedBoard, meters};
use crate::port::modbus::ModbusListener;
use crate::port::{Caller, Message, OwnCall};
use crate::router::{Action, Input, Router};
pub use life::run;
use polling::Polling;
use ports::Ports;
use service::Service;

const INBOX: usize = 256;
const UPKEEP: Duration = Duration::from_secs(1);

struct Daemon {
    config: Config,
    router: Router,
    ports: Ports,
    inbox: mpsc::Receiver<(PortNumber, Message)>,
    caller: Caller,
    own_calls: mpsc::Receiver<OwnCall>,
    /// Who waits for each call's result.
    calls: HashMap<u64, oneshot::Sender<Body>>,
    last_call: u64,
    polling: Polling,
    readings: Readings,
    journal: Journal,
    board: SharedBoard,
    health: watch::Sender<Health>,
    metrics: PrometheusHandle,
    http: Option<(SocketAddr, AbortOnDropHandle<()>)>,
    modbus: ModbusListener,
    service: Service,
    upkeep: Interval,
    reload_failed: bool,
}

impl Daemon {
    async fn start(config: Config) -> Result<Self, String> {
        let (uplink, inbox) = mpsc::channel(INBOX);
        let (caller, own_calls) = mpsc::channel(INBOX);
        let (nothing, service) = (Config::default(), Service::new());
        let mut upkeep = interval(UPKEEP.min(service.feeding_time()));
        upkeep.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut daemon = Self {
            router: Router::new(nothing.table(), fastrand::u8(..)),
            config: nothing,
            ports: Ports::new(uplink),
            inbox,
            caller: Caller(caller),
            own_calls,
            calls: HashMap::new(),
            last_call: 0,
            polling: Polling::default(),
            readings: Readings::default(),
            journal: Journal::new(),
            health: watch::Sender::default(),
            metrics: meters::install().map_err(|error| format!("cannot keep metrics: {error}"))?,
            http: None,
            board: SharedBoard::new(Instant::now()),
            modbus: ModbusListener::default(),
            service,
            upkeep,
            reload_failed: false,
        };
        daemon.configure(config).await?;
        // Ports that can be opened at all are open in a moment, and "ready" should include them.
        for _ in 0..200 {
            if daemon.health.borrow().has_tried_all() {
                break;
            }
            daemon.serve(tokio::time::sleep(Duration::from_millis(5))).await;
        }
        daemon.keep_up();
        Ok(daemon)
    }

    /// Puts all of `config` in force, or none of it.
    async fn configure(&mut self, config: Config) -> Result<(), String> {
        let modbus = self.modbus.prepare(&config).await?;
        self.listen_for_http(config.metrics.as_ref().map(|it| it.listen)).await?;
        // What a port has said must not be taken for the word of its successor.
        self.drain_inbox();
        let (table, now) = (config.table(), Instant::now());
        self.health.send_modify(|health| health.retain(|port| table.ports.contains_key(&port)));
        let opened = self.ports.configure(&config);
        self.router.configure(table, &opened, now);
        self.modbus.configure(modbus, &config, &self.caller);
        self.act();
        self.board.lock().configure(&config, &opened);
        for port in opened {
            self.journal.add_port(port);
            self.health.send_modify(|health| health.add(port, now));
        }
        self.polling.configure(&config, &self.caller, &self.readings);
        self.config = config;
        Ok(())
    }

    async fn listen_for_http(&mut self, address: Option<SocketAddr>) -> Result<(), String> {
        let Some(address) = address else {
            self.http = None;
            return Ok(());
        };
        if self.http.as_ref().is_none_or(|(current, _)| *current != address) {
            let listener = http::bind(address).await.map_err(|error| {
                format!("cannot listen on {address}: {error}; change `listen` under [metrics], or restart")
            })?;
            info!("metrics are at http://{}/metrics", listener.local_addr().unwrap_or(address));
            let (board, metrics) = (self.board.clone(), self.metrics.clone());
            let site = Site {
                board,
                metrics,
                readings: self.readings.clone(),
                health: self.health.subscribe(),
            };
            let task = tokio::spawn(http::serve(listener, Arc::new(site)));
            self.http = Some((address, AbortOnDropHandle::new(task)));
        }
        Ok(())
    }

    /// Routes until `other` is done.
    async fn serve<T>(&mut self, other: impl Future<Output = T>) -> T {
        let (mut other, mut alarm) =
            (pin!(other), pin!(sleep_until((Instant::now() + UPKEEP).into())));
        loop {
            // An alarm that rings early costs nothing, while setting it anew each time would.
            let wake = self.router.next_wake();
            if let Some(wake) = wake.map(Into::into).filter(|&wake| wake < alarm.deadline()) {
                alarm.as_mut().reset(wake);
            }
            tokio::select! {
                biased;
                () = &mut alarm => {
                    self.router.handle_timeout(Instant::now());
                    alarm.as_mut().reset((Instant::now() + UPKEEP).into());
                }
                result = &mut other => return result,
                _ = self.upkeep.tick() => self.keep_up(),
                Some((client, target, body, reply)) = self.own_calls.recv() => {
                    let number = self.register(reply);
                    self.router.call(number, client, target, body, Instant::now());
                }
                Some((port, message)) = self.inbox.recv() => self.handle(port, message),
            }
            self.act();
            // Going round the select costs as much as routing, so a burst is taken in one go.
            self.drain_inbox();
        }
    }

    fn keep_up(&mut self) {
        self.metrics.run_upkeep();
        self.board.lock().keep_up(self.router.pending(), self.reload_failed, Instant::now());
        if self.ports.have_all_progressed() {
            self.service.feed_watchdog();
        }
        let mut problems = self.health.borrow().problems();
        problems.extend(self.reload_failed.then(|| "the last reload failed".into()));
        problems.truncate(3);
        self.service.set_status(if problems.is_empty() {
            "every port is up".into()
        } else {
            problems.join("; ")
        });
    }

    fn handle(&mut self, port: PortNumber, message: Message) {
        let now = Instant::now();
        let input = match message {
            Message::Input(input) => input,
            Message::Call(call, reply) => Input::Call(self.register(reply), call),
            Message::Peer(peer, up) => return self.board.lock().set_peer(port, peer, up),
            Message::Traffic(traffic) => return self.board.lock().add_traffic(port, traffic),
            Message::Up => {
                self.health.send_modify(|health| health.set_up(port, now));
                Input::Up(true)
            }
            Message::Down(cause) => {
                self.health.send_modify(|health| health.set_down(port, cause, now));
                Input::Up(false)
            }
        };
        self.router.handle(port, input, now);
    }

    /// Only tasks on this thread fill the inbox, so this ends.
    fn drain_inbox(&mut self) {
        while let Ok((port, message)) = self.inbox.try_recv() {
            self.handle(port, message);
            self.act();
        }
    }

    fn register(&mut self, reply: oneshot::Sender<Body>) -> u64 {
        self.last_call += 1;
        self.calls.insert(self.last_call, reply);
        self.last_call
    }

    fn act(&mut self) {
        while let Some(action) = self.router.poll_action() {
            match action {
                Action::Send { port, path, telegram } => self.ports.send(port, path, &telegram),
                Action::Answer { port, ticket, body } => self.ports.answer(port, ticket, body),
                Action::Submit { port, job } => {
                    if let Err(outcome) = self.ports.submit(port, job) {
                        self.router.handle(port, Input::Outcome(job.id, outcome), Instant::now());
                    }
                }
                Action::Reply { call, body } => {
                    _ = self.calls.remove(&call).map(|it| it.send(body))
                }
                Action::Finished(report) => {
                    self.journal.finished(&report);
                    self.board.lock().finished(&report);
                }
                Action::Dropped { port, reason, from } => self.journal.dropped(port, reason, from),
            }
        }
    }
}
