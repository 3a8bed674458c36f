//! A client's older write to a variable never lands after its newer one.

use super::*;

const WRITE_1: &[u8] = &[1, 3, 0, 0x87, 1];
const WRITE_2: &[u8] = &[1, 3, 0, 0x87, 2];
const WRITE_3: &[u8] = &[1, 3, 0, 0x87, 3];

/// The bodies that have left for a node since the last check.
fn sent(rig: &mut Rig) -> Vec<String> {
    let lines = rig.said.drain(..).filter(|line| line.starts_with("bus") || line.contains(".1.3"));
    lines.map(|line| line.rsplit_once(": ").unwrap().1.to_owned()).collect()
}

fn far_node_answers(rig: &mut Rig, task: u8, bytes: &[u8]) {
    rig.send(peer(32), &format!("32.1.57.0 > 41.2.9.{task}"), bytes);
}

#[test]
fn writes_with_task_numbers_of_their_own_leave_one_after_the_other() {
    let mut rig = Rig::new();
    for (task, write) in [(1, WRITE_1), (2, WRITE_2), (3, WRITE_3)] {
        rig.ask(1, &format!("9.{task} > 41.2.32.1.57"), write);
    }
    for task in 1..=3 {
        assert_eq!(sent(&mut rig), [format!("01 03 00 87 0{task}")]);
        far_node_answers(&mut rig, task, STORED);
    }
    assert!(rig.engine.is_idle());
}

#[test]
fn other_variables_other_nodes_other_clients_and_reads_do_not_wait() {
    let mut rig = Rig::new();
    rig.ask(1, "9.1 > 41.2.32.1.57", WRITE_1);
    rig.ask(1, "9.2 > 41.2.32.1.57", &[1, 3, 0, 0x88, 1]);
    rig.ask(1, "9.3 > 41.2.32.1.57", &[1, 3, 0, 0x86, 1]);
    rig.ask(1, "9.4 > 41.2.32.1.58", WRITE_2);
    rig.ask(1, "9.5 > 41.2.32.3.126", WRITE_2);
    rig.ask(6, "9.6 > 41.2.32.1.57", WRITE_2);
    rig.ask(1, "9.7 > 41.2.32.1.57", &[2, 3, 0, 0x87, 1]);
    assert_eq!(sent(&mut rig).len(), 7);
}

#[test]
fn a_write_waits_for_an_older_one_whose_route_is_in_use() {
    let mut rig = Rig::new();
    rig.ask(1, "9.1 > 41.2.32.1.57", LOAD);
    rig.ask(1, "9.1 > 41.2.32.1.57", WRITE_1);
    rig.ask(1, "9.2 > 41.2.32.1.57", WRITE_2);
    assert_eq!(sent(&mut rig), ["02 03 00 80 04"]);
    far_node_answers(&mut rig, 1, VALUE);
    assert_eq!(sent(&mut rig), ["01 03 00 87 01"]);
}

#[test]
fn a_write_waits_for_an_older_one_that_is_told_to_wait() {
    let mut rig = Rig::new();
    rig.ask(1, "9.1 > 41.2.32.1.57", WRITE_1);
    rig.ask(1, "9.2 > 41.2.32.1.57", WRITE_2);
    rig.peer_responds(32, &[0x41, 0]);
    rig.pass(100);
    assert_eq!(sent(&mut rig), ["01 03 00 87 01"; 2]);
}

#[test]
fn a_write_that_is_cancelled_hands_its_place_to_the_next() {
    let mut rig = Rig::new();
    let origin = Origin { listener: Listener::Port(port(2)), client: Client::Host(host(1).ip()) };
    rig.call(1, origin, &[1, 57], WRITE_1);
    let second = rig.call(2, origin, &[1, 57], WRITE_2);
    rig.call(3, origin, &[1, 57], WRITE_3);
    rig.engine.cancel(second, rig.now);
    rig.step([]);
    assert_eq!(sent(&mut rig), ["01 03 00 87 01"]);
    rig.node_responds(STORED);
    assert_eq!(sent(&mut rig), ["01 03 00 87 03"]);
}

#[test]
fn a_broadcast_and_a_write_to_a_node_on_its_net_keep_their_order() {
    for (first, second) in [(57, 126), (126, 57)] {
        let mut rig = Rig::new();
        rig.ask(1, &format!("9.1 > 41.1.{first}"), WRITE_1);
        rig.ask(1, &format!("9.2 > 41.1.{second}"), WRITE_2);
        assert_eq!(sent(&mut rig), ["01 03 00 87 01"]);
    }
}

#[test]
fn an_urgent_write_to_a_plc_waits_for_an_older_one_that_runs_into_its_register() {
    let urgent =
        "[[variable]]\nname = 'v'\nroute = [5, 1]\nswno = 101\ntype = 'word'\nurgent = true";
    let mut rig = Rig::with(&format!("{PLC}\n{urgent}"));
    rig.ask(1, "9.1 > 41.5.1", LOAD);
    rig.ask(1, "9.2 > 41.5.1", &[1, 6, 0, 100, 0, 1, 0, 1]);
    rig.ask(1, "9.3 > 41.5.1", &[1, 4, 0, 101, 0, 2]);
    rig.forget();
    rig.node_responds(VALUE);
    assert_eq!(sent(&mut rig), ["01 06 00 64 00 01 00 01"]);
}

/// Host 1 writes by UDP. Then a write of its comes by `listener`, which arrived `earlier` than that.
fn hand_over_late(rig: &mut Rig, listener: Listener, earlier: u64, bytes: &[u8]) {
    rig.pass(100);
    rig.ask(1, "9 > 41.1.57", WRITE_2);
    rig.node_responds(STORED);
    rig.forget();
    submit_old_write(rig, listener, earlier, bytes);
}

fn submit_old_write(rig: &mut Rig, listener: Listener, age: u64, bytes: &[u8]) {
    let request = Request {
        origin: Origin { listener, client: Client::Host(host(1).ip()) },
        destination: Destination::Node(NodePath::new(&[1, 57])),
        by_name: None,
        body: body(bytes),
        arrived: rig.now - Duration::from_millis(age),
        deadline: rig.now + Duration::from_secs(1),
    };
    rig.engine.submit(request, 1, rig.now);
    rig.step([]);
}

const SERVER: &str = "[modbus_server]\nlisten = '0.0.0.0:3'\nallow_write = ['10.0.0.1']";

#[test]
fn a_write_that_a_newer_one_has_overtaken_by_another_listener_is_refused() {
    let mut rig = Rig::with(SERVER);
    hand_over_late(&mut rig, Listener::ModbusServer, 1, WRITE_1);
    rig.expect(&["call 1: 10 00"]);
    for (listener, earlier, bytes) in [
        (Listener::ModbusServer, 0, WRITE_1),
        (Listener::ModbusServer, 1, &[1, 3, 0, 0x88, 1]),
        (Listener::Port(port(2)), 1, WRITE_1),
    ] {
        let mut rig = Rig::with(SERVER);
        hand_over_late(&mut rig, listener, earlier, bytes);
        assert_eq!(sent(&mut rig).len(), 1);
    }
}

#[test]
fn a_write_that_is_older_than_all_that_are_remembered_is_refused() {
    for (others, result) in [(1024, "bus 1: 5 > 57: 01 03 00 87 01"), (1025, "call 1: 10 00")] {
        let mut rig = Rig::with(SERVER);
        rig.pass(100);
        for _ in 0..others {
            rig.ask(1, "9 > 41.1.58", WRITE_2);
            rig.node_responds(STORED);
            rig.now += Duration::from_micros(1);
        }
        rig.forget();
        submit_old_write(&mut rig, Listener::ModbusServer, 50, WRITE_1);
        rig.expect(&[result]);
    }
}
