//! `demo`: a simulated bus, a real gateway, and a client that shows what passes between them.

mod dairy;
mod day;

use std::io::{self, IsTerminal};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::sync::atomic::AtomicBool;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use pnet_proto::wire::{Body, NodeAddress, Request, Route, SoftwireNumber, Telegram};
use tracing::Level;

use super::output::say_unescaped;
use super::{Failure, say};
use crate::base::log;
use crate::base::text::hex;
use crate::base::value::LoadBy;
use crate::client::{Client, DEFAULT_TIMEOUT};
use crate::service::http::NewToken;
use crate::tools::explain;
use crate::tools::sim::{Layout, Observation, Simulation};
use crate::{config, daemon};

const ROUTE: [u8; 3] = [41, 1, 57];
const MASTER: NodeAddress = NodeAddress::from_route_byte(1);
/// No variable polls this register of that module, so the bus's frames for it are the trace's own.
const TRACED: u32 = 0x80;
const READINGS: [(&str, u32); 3] =
    [("8.AnalogIn", 0x80), ("9.AnalogIn", 0x90), ("8.HighLevel", 0x87)];

const HELP: &str = include_str!("help/demo.txt");

/// Run a gateway on a simulated bus until Ctrl-C. Needs no hardware and no root
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// Where the gateway listens. Only this machine is let in
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:34378", value_parser = super::parse::parse_listen)]
    listen: SocketAddr,
    /// Where its page, API and metrics are served. If that is taken, a free port is used
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:9378", value_parser = super::parse::parse_listen)]
    http: SocketAddr,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let failed = |error: io::Error| Failure::Failed(format!("cannot start the demo: {error}"));
    let listen =
        UdpSocket::bind(args.listen).and_then(|socket| socket.local_addr()).map_err(|error| {
            let hint = "stop the other gateway, or pass --listen 127.0.0.1:0";
            Failure::Failed(format!("cannot listen on {}: {error}; {hint}", args.listen))
        })?;
    let http = TcpListener::bind(args.http).or_else(|_| TcpListener::bind((args.http.ip(), 0)));
    let http = http.and_then(|listener| listener.local_addr()).map_err(failed)?;
    let mut bus = Simulation::new(Layout {
        baud: 76_800,
        masters: 1,
        gateway: MASTER,
        spare_slots: 0,
        modules: dairy::MODULES.map(NodeAddress::from_route_byte).into(),
        other_masters: Vec::new(),
        load_by: LoadBy::Length,
    })
    .map_err(failed)?;
    bus.modules_mut().iter_mut().for_each(dairy::set_up);
    let device = bus.device().display().to_string();
    let token = NewToken::generate().map_err(failed)?;
    let text = include_str!("demo.toml")
        .replace("DEVICE", &device)
        .replace("HASH", &token.sha256)
        .replace("LISTEN", &listen.to_string())
        .replace("HTTP", &http.to_string());
    let loaded = config::parse("the demo's configuration", &text).map_err(Failure::usage)?;
    // It is deleted when the demo ends.
    let store = tempfile::TempDir::with_prefix("pnet-gateway-demo-").map_err(failed)?;
    let mut config = loaded.config;
    config.store.directory = store.path().into();
    day::write(&config).map_err(|error| failed(io::Error::other(error)))?;
    say(format_args!(
        "A simulated bus runs on {device} at 76,800 bit/s, with a module like a PD 3221 at address \
         57.\nA real gateway is master 1 there (its port 1), and node 41 on UDP {listen}.\n\
         It polls a small dairy in modules 33 to 36. The cold store, 36, drops out for the last \
         15 s of every minute.\nThe cleaning liquid gets too hot now and then, which is an alarm. The history starts \
         with a simulated day.\n"
    ))?;

    // On a terminal the live readings would overwrite each warning about the cold store.
    let level = if io::stdout().is_terminal() { Level::ERROR } else { Level::WARN };
    let _log = log::start(level, log::Format::Text);
    let (exchanges, bus_exchanges) = mpsc::sync_channel(16);
    static NEVER: AtomicBool = AtomicBool::new(false);
    thread::spawn(move || bus.run(&NEVER, pick_traced(exchanges)));
    thread::spawn(move || {
        let _ = narrate(listen, http, &token.text, &bus_exchanges);
        // With nobody to watch, the demo ends as it would on Ctrl-C.
        let _ = kill(Pid::this(), Signal::SIGINT);
    });
    daemon::run(config, None, None).map_err(Failure::failed)
}

/// An onlooker who passes on each request for the traced register, with its response.
fn pick_traced(exchanges: SyncSender<[Telegram; 2]>) -> impl FnMut(Observation) {
    let is_traced = |telegram: &Telegram| {
        matches!(telegram, Telegram::Request { route, body }
            if route.receiver().get() == ROUTE[2]
                && Request::parse(body).is_ok_and(|request| request.number.get() == TRACED))
    };
    let mut asked = None;
    move |observation| {
        let Observation::Frame { frame, .. } = observation else { return };
        match (asked.take(), frame.telegram()) {
            (_, request @ Some(Telegram::Request { .. })) => asked = request.filter(is_traced),
            (Some(request), Some(response)) => drop(exchanges.try_send([request, response])),
            _ => {}
        }
    }
}

/// A LOAD of a real.
fn load(number: u32) -> Option<Body> {
    Request::load(SoftwireNumber::new(number), &4).to_body().ok()
}

/// Shows one transaction hop by hop, and then live readings until standard output closes.
fn narrate(
    gateway: SocketAddr,
    http: SocketAddr,
    token: &str,
    bus: &Receiver<[Telegram; 2]>,
) -> Result<(), Failure> {
    let hops = loop {
        match trace(gateway, bus) {
            Some(hops) => break hops,
            None => thread::sleep(Duration::from_millis(50)),
        }
    };
    say("One transaction, hop by hop:")?;
    for (hop, telegram) in hops {
        let bytes = hex(&telegram.to_frame());
        say(format_args!("  {hop:<24}{}\n  {:<24}{bytes}", explain::summary(&telegram), ""))?;
    }
    let program = std::env::args().next().unwrap_or_default();
    say(format_args!(
        "\nTry these in another terminal:\n  \
         {program} read --gateway {gateway} 41.1.57 0x80 --type real\n  \
         {program} write --gateway {gateway} 41.1.57 0x87 --type real 85.5\n  \
         {program} status --http {http}\n  \
         curl http://{http}/api/v1/variables\n\
         The status page is at http://{http}/ and metrics are at http://{http}/metrics\n\
         To write from the page or the API, use the token {token}\
         \n\nLive readings, until Ctrl-C:"
    ))?;
    let mut client = Client::connect(&gateway.to_string(), MASTER, DEFAULT_TIMEOUT)
        .map_err(|error| Failure::Failed(error.to_string()))?;
    let mut lead = "";
    loop {
        let readings = READINGS.map(|(name, number)| {
            let answer = load(number).and_then(|body| client.transact(&ROUTE, body).ok());
            match answer.and_then(|body| body.info().try_into().ok()) {
                Some(bytes) => format!("{name} {:<7.2}", f32::from_be_bytes(bytes)),
                None => format!("{name} {:<7}", "?"),
            }
        });
        say_unescaped(format_args!("{lead}  {}", readings.join("  ")))?;
        // On a terminal each line replaces the last, so that the commands stay in view.
        lead = if io::stdout().is_terminal() { "\x1B[A" } else { "" };
        thread::sleep(Duration::from_secs(1));
    }
}

/// Makes one LOAD, and gives every telegram that it took if it went well.
fn trace(
    gateway: SocketAddr,
    bus: &Receiver<[Telegram; 2]>,
) -> Option<[(&'static str, Telegram); 5]> {
    let socket = UdpSocket::bind((gateway.ip(), 0)).ok()?;
    socket.connect(gateway).and(socket.set_read_timeout(Some(DEFAULT_TIMEOUT))).ok()?;
    bus.try_iter().for_each(drop);
    let request =
        Telegram::Request { route: Route::new(&ROUTE, &[9, 20]).ok()?, body: load(TRACED)? };
    socket.send(&request.to_frame()).ok()?;
    let receive = || {
        let mut buffer = [0; 128];
        let len = socket.recv(&mut buffer).ok()?;
        Telegram::parse(&buffer[..len]).ok()
    };
    let acknowledge = receive()?;
    let answer = receive().filter(|answer| answer.body().status().is_ok())?;
    let [on_bus, response] = bus.recv_timeout(DEFAULT_TIMEOUT).ok()?;
    Some([
        ("UDP: client > gateway", request),
        ("UDP: gateway > client", acknowledge),
        ("bus: gateway > module", on_bus),
        ("bus: module > gateway", response),
        ("UDP: gateway > client", answer),
    ])
}
