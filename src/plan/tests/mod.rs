//! The bounds against simulated plants. `tests/plan.rs` has the published figures.

mod simulation;

use super::{Report, Source, interpret};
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
