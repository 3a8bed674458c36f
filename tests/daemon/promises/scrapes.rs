//! However large a scrape is, it is no work for the thread that routes.

use std::collections::HashMap;
use std::path::PathBuf;

use super::*;

const VARIABLES: usize = 20_000;
/// Enough of the processor's time to measure: a second, as a rule.
const TICKS: u64 = 100;

/// Repeats `work` until the gateway has used [`TICKS`], and gives each thread's part of them.
fn ticks_during(gateway: &Gateway, mut work: impl FnMut()) -> HashMap<PathBuf, u64> {
    let before = gateway.process.ticks_by_thread();
    loop {
        work();
        let mut used = gateway.process.ticks_by_thread();
        for (thread, ticks) in &mut used {
            *ticks -= before.get(thread).unwrap_or(&0);
        }
        if used.values().sum::<u64>() >= TICKS {
            return used;
        }
    }
}

#[test]
fn scrapes_of_20_000_variables_cost_the_thread_that_routes_next_to_nothing() {
    let _processor = take_the_processor();
    let (_node, endpoint) = Device::udp_node(|| Some(Duration::ZERO));
    let polled = |number| {
        format!(
            "[[variable]]\nname = \"v{number}\"\nroute = [2, 7]\nswno = {number}\n\
             type = \"long-integer\"\npoll = \"10m\"\n"
        )
    };
    let variables: String = (0..VARIABLES).map(polled).collect();
    let gateway = Gateway::ready(&format!("{UDP}{}{variables}", peers(&[(7, endpoint)])));
    let values = || gateway.get("/metrics").1.matches("pnet_variable{").count();
    eventually(|| (values() == VARIABLES).then_some(()));

    let client = Socket::new();
    let routing = ticks_during(&gateway, || {
        for _ in 0..100 {
            client.send(gateway.address(2), &request(TO_NODE, &[9, 1], LOAD));
            assert_eq!(client.answer()[..2], [2, 4]);
        }
    });
    let (router, _) = routing.iter().max_by_key(|&(_, ticks)| ticks).unwrap();

    for path in ["/metrics", "/status.json"] {
        let scraping = ticks_during(&gateway, || assert_eq!(gateway.get(path).0, 200));
        let all: u64 = scraping.values().sum();
        let report =
            format!("{path}: the thread that routes used {} of {all} ticks", scraping[router]);
        println!("{report}");
        assert!(scraping[router] * 10 <= all, "{report}");
    }
}
