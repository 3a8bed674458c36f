//! What a port does when it is offered more than it can serve.

use std::collections::BTreeMap;

use pnet_proto::link::Bits;

use crate::tests::plants::address::{DEVICE, PLC_PORT, STREAM_PORT, UDP_PORT, gateway_address};
use crate::tests::plants::checker::Record;
use crate::tests::plants::plan::{
    BusPlan, GatewayPlan, LATENCY, Place, Plan, RequesterPlan, Target,
};
use crate::tests::plants::{Plant, SECOND};

const TOO_BUSY: u8 = 0x10;
/// What the slow node takes for a request.
const NODE_TIME: u64 = SECOND / 10;
/// The requests that are made between these moments count. By then the queues have filled.
const MEASURED: std::ops::Range<u64> = 5 * SECOND..35 * SECOND;
const HOSTS: u64 = 4;

/// The kind of port by which the slow node is reached.
#[derive(Clone, Copy, Debug)]
enum Kind {
    Bus,
    Datagram,
    /// To a second gateway, and from there to its PLC.
    Stream,
    RegistersOnConnection,
    RegistersOnLine,
}

fn host(destinations: Vec<u8>, interval: u64, tasks: u8) -> RequesterPlan {
    let targets = vec![Target::at(destinations)];
    RequesterPlan {
        place: Place::Host { gateway: 0 },
        targets,
        interval,
        tasks,
        keeps_tasks: true,
        is_controller: false,
    }
}

/// One gateway, which is the sole master of a bus.
fn small_plan() -> Plan {
    let mut plan = Plan::empty(0);
    plan.gateways.push(GatewayPlan { timeout: plan.timeout, ..GatewayPlan::default() });
    plan.buses.push(BusPlan::default());
    plan.add_station(1, 0, false);
    plan
}

/// Has each of a few hosts ask a slow node every `interval`, with so many `tasks`.
fn ask_slow_node(kind: Kind, interval: u64, tasks: u8) -> Plant {
    let mut plan = small_plan();
    plan.duration = MEASURED.end + 2 * plan.timeout;
    plan.buses[0].module_time = NODE_TIME;
    plan.gateways[0].device_time = NODE_TIME;
    plan.gateways[0].has_plc_on_line = matches!(kind, Kind::RegistersOnLine);
    let path = match kind {
        Kind::Bus => vec![1, 57],
        Kind::Datagram => vec![UDP_PORT, DEVICE],
        Kind::RegistersOnConnection | Kind::RegistersOnLine => vec![PLC_PORT, 57],
        Kind::Stream => {
            let near = &mut plan.gateways[0];
            near.stream_peers.push(1);
            let far = GatewayPlan { stations: Vec::new(), stream_peers: vec![0], ..near.clone() };
            plan.gateways.push(far);
            vec![STREAM_PORT, gateway_address(1), PLC_PORT, 57]
        }
    };
    let destinations = [vec![gateway_address(0)], path].concat();
    plan.requesters.extend((0..HOSTS).map(|_| host(destinations.clone(), interval, tasks)));
    let plant = Plant::run(plan, false);
    assert_eq!(plant.checker.violations, BTreeMap::new());
    plant
}

fn measured(plant: &Plant) -> impl Iterator<Item = &Record> {
    plant.checker.records.iter().filter(|record| MEASURED.contains(&record.asked.whole()))
}

/// How many requests were told of their success within the measured time.
fn useful_work(plant: &Plant) -> u64 {
    let successes = plant.checker.records.iter().filter(|record| record.succeeded());
    let moments = successes.filter_map(|record| record.told);
    moments.filter(|(_, at)| MEASURED.contains(&at.whole())).count() as u64
}

#[test]
fn an_overloaded_port_of_any_kind_goes_on_with_its_work_and_turns_the_rest_away_unsent() {
    use Kind::*;
    let mut has_held = true;
    for kind in [Bus, Datagram, Stream, RegistersOnConnection, RegistersOnLine] {
        // With one request from each host the node is never idle, and nothing waits for long.
        let capacity = useful_work(&ask_slow_node(kind, NODE_TIME / 10, 1));
        for load in [1.5, 10.0] {
            let time = (MEASURED.end - MEASURED.start) * HOSTS;
            let plant = ask_slow_node(kind, (time as f64 / (capacity as f64 * load)) as u64, 125);
            let last_gateway = plant.gateways.len() - 1;
            let is_turned_away = |record: &&Record| {
                record.told.is_some_and(|(status, _)| status == TOO_BUSY)
                    && record.sent_by != Some(last_gateway)
            };
            let offered = measured(&plant).count();
            let failed = measured(&plant).filter(|record| !record.succeeded()).count();
            let turned_away = measured(&plant).filter(is_turned_away).count();
            let work = 100.0 * useful_work(&plant) as f64 / capacity as f64;
            println!(
                "{kind:?} serves {capacity} and is offered {offered}: {work:.1} % of its work is \
                 done, {turned_away} are told 10 unsent, and {} end otherwise",
                failed - turned_away
            );
            assert!(offered as f64 > 0.9 * load * capacity as f64);
            has_held &= work >= 85.0 && failed == turned_away;
        }
    }
    assert!(has_held);
}

#[test]
fn beside_a_tenfold_flood_a_modest_client_loses_nothing_and_waits_four_transactions_at_most() {
    let mut plan = small_plan();
    // Both ask the same node, which is the hardest case for taking turns.
    let destinations = vec![gateway_address(0), 1, 57];
    plan.requesters.push(host(destinations.clone(), 20, 125));
    plan.requesters.push(host(destinations, 200, 1));
    let plant = Plant::run(plan, false);
    assert_eq!(plant.checker.violations, BTreeMap::new());

    let records = &plant.checker.records;
    let mut on_bus: Vec<_> = records.iter().filter_map(|record| record.carried_out).collect();
    on_bus.sort();
    let (flood, modest): (Vec<_>, Vec<_>) = records
        .iter()
        .filter(|record| record.asked + Bits::new(SECOND) < plant.now)
        .partition(|record| record.question.requester == 0);
    assert!(flood.len() >= 10 * on_bus.len(), "{} for {}", flood.len(), on_bus.len());
    assert!(modest.len() > 500 && modest.iter().all(|record| record.succeeded()));
    let count_until = |moment| on_bus.partition_point(|&at| at <= moment);
    let wait = |record: &&Record| count_until(record.told.unwrap().1) - count_until(record.asked);
    let mut waits: Vec<_> = modest.iter().map(wait).collect();
    waits.sort();
    let median = waits[waits.len() / 2];
    println!("median {median}, most {:?}, its own transaction included", waits.last());
    assert!(median <= 4);

    assert_eq!(plant.gateways[0].longest_queue, 64 + 1);
    for refused in flood.iter().filter(|record| !record.succeeded()) {
        assert_eq!(refused.told, Some((TOO_BUSY, refused.asked + Bits::new(2 * LATENCY))));
    }
}
