//! Two gateways under steady traffic are paused, reloaded, restarted and killed at random.
//!
//! They are judged from outside, by what their clients and their devices saw. `SOAK_SECONDS` says
//! how long the faults go on, and `SOAK_SEED` picks them. Add `--nocapture` to see the tally.

mod client;
mod connection;
mod faults;
mod judge;
mod plant;

use std::time::{Duration, Instant};

use crate::rig::eventually;
use client::{Client, Signs};
use faults::Faults;
use plant::{Plant, ROUTES};

/// That of both gateways.
const TIMEOUT: Duration = Duration::from_millis(800);

/// The number in an environment variable.
fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number")))
}

#[test]
fn the_promises_hold_through_pauses_reloads_and_restarts() {
    let _processor = crate::rig::keep_the_processor_free();
    let seconds = setting("SOAK_SECONDS").unwrap_or(13);
    let seed = setting("SOAK_SEED").unwrap_or_else(|| fastrand::u64(..1_000_000));
    println!("SOAK_SEED={seed} SOAK_SECONDS={seconds}");
    let mut random = fastrand::Rng::with_seed(seed);
    let plant = Plant::new(&mut random);
    let signs = Signs::default();
    let mut faults = Faults::start(&plant, &signs, random.fork());

    let records = std::thread::scope(|scope| {
        let ending = signs.end_when_dropped();
        let mut clients = Vec::new();
        for client in Client::all(&signs, &mut random) {
            clients.push(scope.spawn(move || client.run()));
        }
        let all_routes_work = || {
            signs.forget_successes();
            eventually(|| (signs.working_routes() == ROUTES.len()).then_some(()));
        };
        all_routes_work();
        faults.inject_until(Instant::now() + Duration::from_secs(seconds));
        all_routes_work();
        drop(ending);
        clients.into_iter().flat_map(|client| client.join().unwrap()).collect::<Vec<_>>()
    });
    faults.stop();

    let violations = judge::judge(&plant, &records);
    let first = violations[..violations.len().min(20)].join("\n");
    assert!(violations.is_empty(), "{} violations, which begin:\n{first}", violations.len());
}
