//! Joins the router to its ports and to the clock.

mod ports;

use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use metrics_exporter_prometheus::PrometheusHandle;
use pnet_proto::wire::{Body, PortNumber};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, interval, sleep, sleep_until};
use tracing::info;

use crate::config::Config;
use crate::observe::http::{self, Site};
use crate::observe::{Health, Journal, meters};
use crate::port::Message;
use crate::router::{Action, Input, Router};
use ports::Ports;

const INBOX: usize = 256;
const UPKEEP: Duration = Duration::from_secs(1);
/// How often to see whether the ports have finished.
const LAST_LOOKS: Duration = Duration::from_millis(5);

struct Daemon {
    router: Router,
    ports: Ports,
    inbox: mpsc::Receiver<(PortNumber, Message)>,
    /// Who waits for each call's result.
    calls: HashMap<u64, oneshot::Sender<Body>>,
    last_call: u64,
    journal: Journal,
    health: watch::Sender<Health>,
    metrics: PrometheusHandle,
    stopping: bool,
    _tasks: JoinSet<()>,
}

/// Runs a gateway until SIGTERM or Ctrl-C. One thread routes: it is never the bottleneck of a
/// bus, and hand-overs between threads would only add delay.
pub fn run(config: &Config) -> Result<(), String> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(8)
        .build()
        .map_err(|error| format!("cannot start: {error}"))?;
    let result = runtime.block_on(async {
        let listen = |kind| signal(kind).map_err(|error| format!("cannot catch signals: {error}"));
        let (mut terminate, mut interrupt) =
            (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);
        let mut stop =
            async || tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} };
        let mut daemon = Daemon::start(config).await?;
        daemon.serve(stop(), |_| false).await;
        info!("stopping: pending requests are settled first");
        daemon.stopping = true;
        daemon.router.stop_accepting();
        daemon.serve(stop(), |daemon| daemon.router.pending().all(|(_, count)| count == 0)).await;
        daemon.ports.finish();
        let last_replies = sleep(config.gateway.timeout);
        daemon.serve(last_replies, |daemon| daemon.ports.have_finished()).await;
        drop(daemon);
        // Lets QUIC say goodbye.
        sleep(Duration::from_millis(10)).await;
        Ok(())
    });
    // A name lookup cannot be cancelled, and is not worth waiting for.
    runtime.shutdown_background();
    result
}

impl Daemon {
    async fn start(config: &Config) -> Result<Self, String> {
        let metrics = meters::install().map_err(|error| format!("cannot keep metrics: {error}"))?;
        let (table, mut journal, mut health) = (config.table(), Journal::new(), Health::default());
        for &port in table.ports.keys() {
            journal.add_port(port);
            health.add(port, Instant::now());
        }
        let (health, mut tasks) = (watch::Sender::new(health), JoinSet::new());
        if let Some(address) = config.metrics.as_ref().map(|it| it.listen) {
            let listener = http::bind(address).await.map_err(|error| {
                format!("cannot listen on {address}: {error}; change `listen` under [metrics]")
            })?;
            info!("metrics are at http://{}/metrics", listener.local_addr().unwrap_or(address));
            let site = Site { metrics: metrics.clone(), health: health.subscribe() };
            tasks.spawn(http::serve(listener, Arc::new(site)));
        }
        let (uplink, inbox) = mpsc::channel(INBOX);
        let ports = Ports::start(config, &uplink)?;
        let router = Router::new(table, fastrand::u8(..));
        Ok(Self {
            router,
            ports,
            inbox,
            calls: HashMap::new(),
            last_call: 0,
            journal,
            health,
            metrics,
            stopping: false,
            _tasks: tasks,
        })
    }

    async fn serve(&mut self, stop: impl Future<Output = ()>, done: impl Fn(&Self) -> bool) {
        let (mut stop, mut alarm) = (pin!(stop), pin!(sleep_until(Instant::now().into())));
        let mut upkeep = interval(if self.stopping { LAST_LOOKS } else { UPKEEP });
        upkeep.set_missed_tick_behavior(MissedTickBehavior::Delay);
        while !done(self) {
            // An alarm that rings early costs nothing, while setting it anew each time would.
            let wake = self.router.next_wake();
            if let Some(wake) = wake.map(Into::into).filter(|&wake| wake < alarm.deadline()) {
                alarm.as_mut().reset(wake);
            }
            tokio::select! {
                biased;
                () = &mut stop => return,
                () = &mut alarm => {
                    self.router.handle_timeout(Instant::now());
                    alarm.as_mut().reset((Instant::now() + UPKEEP).into());
                }
                _ = upkeep.tick() => self.metrics.run_upkeep(),
                Some((port, message)) = self.inbox.recv() => self.handle(port, message),
            }
            self.act();
        }
    }

    fn handle(&mut self, port: PortNumber, message: Message) {
        let now = Instant::now();
        let input = match message {
            Message::Input(input) => input,
            Message::Call(call, reply) => {
                self.last_call += 1;
                self.calls.insert(self.last_call, reply);
                Input::Call(self.last_call, call)
            }
            Message::Peer(peer, up) => return meters::peer_up(port, peer).set(u8::from(up)),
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
                Action::Finished(report) => self.journal.finished(&report),
                Action::Dropped { port, reason, from } => self.journal.dropped(port, reason, from),
            }
        }
    }
}
