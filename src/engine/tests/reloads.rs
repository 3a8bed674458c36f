//! Reloads and stops, while a reply may still be under way.

use super::*;

/// A gateway whose port 1 has just sent a request to another master.
fn rig_with_a_request_under_way() -> Rig {
    let mut rig = Rig::new();
    rig.ask(1, "9 > 41.1.2", LOAD);
    rig.forget();
    rig.jobs.clear();
    rig
}

#[test]
fn a_stop_lasts_until_every_hold_off_has_ended() {
    let mut rig = Rig::new();
    rig.ask(1, "9 > 41.2.32.1.57", LOAD);
    rig.engine.stop(rig.now);
    rig.pass(2499);
    assert!(rig.said.last().unwrap().ends_with(" 08 00") && !rig.engine.is_idle());
    rig.pass(1);
    assert!(rig.engine.is_idle());
}

#[test]
fn a_reopened_port_keeps_the_hold_offs_of_its_routes_and_serves_the_others() {
    let mut rig = rig_with_a_request_under_way();
    rig.engine.configure(table(CONFIG), &[port(1)], rig.now);
    rig.input(1, Input::Up(true));
    rig.expect(&["10.0.0.1: 41.1.2.0 > 9: 08 00"]);
    rig.pass(1000);
    rig.ask(1, "9 > 41.1.2", LOAD);
    rig.ask(1, "9 > 41.1.57", LOAD);
    rig.expect(&["bus 1: 5 > 57: 02 03 00 80 04"]);
    rig.pass(1500);
    rig.expect(&["bus 1: 5 > 2: 02 03 00 80 04"]);
}

#[test]
fn a_bus_that_comes_back_under_another_number_waits_for_its_old_hold_offs() {
    let mut rig = rig_with_a_request_under_way();
    let renumbered = CONFIG.replace("port = 1,", "port = 6,").replace("[1, 57]", "[6, 57]");
    rig.engine.configure(table(&renumbered), &[port(6)], rig.now);
    rig.input(6, Input::Up(true));
    rig.forget();
    rig.pass(1000);
    for to in ["9 > 41.6.2", "9 > 41.3.57", "9 > 41.1.57"] {
        rig.ask(1, to, LOAD);
    }
    rig.expect(&["bus 3: 1 > 57: 02 03 00 80 04", "10.0.0.1: 41.1.57.0 > 9: 38 00"]);
    rig.pass(1499);
    rig.expect(&[]);
    rig.pass(1);
    rig.expect(&["bus 6: 5 > 2: 02 03 00 80 04"]);
}

#[test]
fn a_stop_waits_for_the_hold_offs_of_a_port_that_has_been_removed() {
    let mut rig = rig_with_a_request_under_way();
    let only_udp = "udp = [{ port = 2, address = 41, listen = '0.0.0.0:1' }]";
    rig.engine.configure(table(only_udp), &[], rig.now);
    rig.engine.stop(rig.now);
    rig.pass(2499);
    assert!(!rig.engine.is_idle());
    rig.pass(1);
    assert!(rig.engine.is_idle());
}

#[test]
fn what_was_written_to_the_gateways_own_node_outlives_a_reload() {
    let mut rig = Rig::new();
    rig.ask(1, "9 > 41.1.5", &[1, 3, 0, 0x0D, 1]);
    rig.engine.configure(table(CONFIG), &[], rig.now);
    rig.ask(1, "9 > 41.1.5", &[2, 3, 0, 0x0D, 1]);
    rig.expect(&["10.0.0.1: 41.1.5.0 > 9: 01 00", "10.0.0.1: 41.1.5.0 > 9: 02 01 01"]);
}

#[test]
fn a_bus_that_a_reload_drops_is_still_waited_for_when_the_next_brings_it_back() {
    let mut rig = rig_with_a_request_under_way();
    let only_udp = "udp = [{ port = 2, address = 41, listen = '0.0.0.0:1' }]";
    rig.engine.configure(table(only_udp), &[], rig.now);
    rig.engine.configure(table(CONFIG), &[], rig.now);
    rig.input(1, Input::Up(true));
    rig.forget();
    rig.pass(1000);
    rig.ask(1, "9 > 41.1.2", LOAD);
    rig.pass(1499);
    rig.expect(&[]);
    rig.pass(1);
    rig.expect(&["bus 1: 5 > 2: 02 03 00 80 04"]);
}
