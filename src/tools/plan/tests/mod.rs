//! The bounds against simulated plants. `tests/plan.rs` has the published figures.

mod priorities;
mod simulation;

use pnet_proto::link::{Bits, Job, JobId, Settings};
use pnet_proto::wire::{NodeAddress, Request, Route, SoftwireNumber};

use super::{Report, SYNC, Source, TURN_OVERHEAD, interpret};
use crate::tools::sim::bus::Bus;
use crate::tools::sim::event::Happening;
use crate::tools::sim::station::Timing;
use simulation::{Gateways, Simulation};

fn report(text: &str) -> Report {
    interpret(&Source::new("plan", text)).unwrap()
}

/// For each stream of 100 plants: its longest response as a share of its bound, and the seed.
fn shares(gateways: Gateways, plan: impl Fn(String) -> String) -> Vec<(f64, u64)> {
    let mut shares = Vec::new();
    for seed in 0..100 {
        let run = Simulation::run(seed, gateways);
        let bounds = report(&plan(run.plan())).streams;
        shares.extend(run.longest_ms().zip(bounds).map(|(ms, bound)| (ms / bound.ms(), seed)));
    }
    shares.sort_by(|a, b| b.0.total_cmp(&a.0));
    println!("{} streams; closest to their bounds: {:.4?}", shares.len(), &shares[..5]);
    shares
}

#[test]
fn no_response_outlasts_its_bound_in_100_plants_that_serve_in_order_of_arrival() {
    let (closest, seed) = shares(Gateways::InOrder, |plan| plan)[0];
    assert!(closest <= 1.0, "seed {seed} takes {closest} of a bound");
    assert!(closest > 0.95, "the plants are too idle to test the bound");
}

#[test]
fn no_response_outlasts_its_bound_in_100_plants_with_real_routers() {
    let (closest, seed) = shares(Gateways::Routers, |plan| plan)[0];
    assert!(closest <= 1.0, "seed {seed} takes {closest} of a bound");
}

#[test]
fn a_sole_masters_sync_delays_a_request_beyond_the_published_bound() {
    let [master, node] = [1, 57].map(NodeAddress::from_route_byte);
    let mut bus = Bus::default();
    let station = bus.add_station(Settings::new(master, 1, 76_800), Timing::Exact);
    let next_frame = |bus: &mut Bus| loop {
        if let Some(Happening::Frame(frame)) =
            bus.step().into_iter().find(|happening| matches!(happening, Happening::Frame(_)))
        {
            break frame;
        }
    };
    let sync_starts = next_frame(&mut bus).end() + Bits::new(360);
    while bus.next_event() <= sync_starts {
        bus.step();
    }
    let body = Request::load(SoftwireNumber::new(0), &2).to_body().unwrap();
    bus.submit(station, Job::new(JobId(0), Route::simple(node, master), body, Bits::NEVER));
    assert_eq!(next_frame(&mut bus).start, sync_starts);
    let waited = (next_frame(&mut bus).start - sync_starts).whole();
    assert!(waited > TURN_OVERHEAD && waited <= TURN_OVERHEAD + SYNC, "{waited}");
}
