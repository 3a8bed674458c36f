//! More requests than a port can carry.

use super::*;

fn flood(rig: &mut Rig, from: u8, count: u8) {
    (1..=count).for_each(|task| rig.ask(from, &format!("9.{task} > 41.1.57"), LOAD));
}

#[test]
fn a_client_may_have_64_requests_waiting() {
    let mut rig = Rig::new();
    flood(&mut rig, 1, 65);
    assert_eq!(rig.said[2..], ["10.0.0.1: 41.1.57.0 > 9.65: 10 00"]);
}

#[test]
fn clients_take_turns_and_each_keeps_its_order() {
    let mut rig = Rig::new();
    flood(&mut rig, 1, 5);
    flood(&mut rig, 2, 2);
    (0..7).for_each(|_| rig.node_responds(VALUE));
    let answers = rig.said.iter().filter_map(|line| line.strip_prefix("10.0.0."));
    let order: Vec<_> = answers.map(|line| format!("{}/{}", &line[..1], &line[17..18])).collect();
    assert_eq!(order, ["1/1", "1/2", "1/3", "2/1", "1/4", "2/2", "1/5"]);
}

#[test]
fn when_a_port_is_full_the_client_with_the_most_gives_way() {
    let mut rig = Rig::with("port_queue = 10");
    flood(&mut rig, 1, 10);
    rig.forget();
    flood(&mut rig, 2, 1);
    rig.ask(1, "9.11 > 41.1.57", LOAD);
    rig.expect(&["10.0.0.1: 41.1.57.0 > 9.10: 10 00", "10.0.0.1: 41.1.57.0 > 9.11: 10 00"]);
}

#[test]
fn a_gateway_that_is_stopping_refuses_what_is_new_and_settles_the_rest() {
    let mut rig = Rig::new();
    rig.ask(1, "9 > 41.1.57", STORE);
    rig.forget();
    rig.engine.stop(rig.now);
    rig.ask(2, "9 > 41.1.57", LOAD);
    rig.node_responds(STORED);
    rig.expect(&["10.0.0.2: 41.1.57.0 > 9: 10 00", "10.0.0.1: 41.1.57.0 > 9: 01 00"]);
    assert!(rig.engine.is_idle());
}

#[test]
fn at_a_full_port_nobody_gives_way_who_has_only_one_more_waiting() {
    let mut rig = Rig::with("port_queue = 3");
    flood(&mut rig, 1, 3);
    rig.forget();
    flood(&mut rig, 2, 1);
    rig.expect(&["10.0.0.2: 41.1.57.0 > 9.1: 10 00"]);
}
