//! Host 1 may write anything, hosts 5 and 6 a little, and the others nothing.

use super::*;

/// Whether the request leaves the gateway. If not, it must be refused with `40`.
#[track_caller]
fn passes(from: SocketAddr, text: &str, bytes: &[u8]) -> bool {
    let mut rig = Rig::new();
    rig.send(from, text, bytes);
    let back = format!("{}:", from.ip());
    let left = rig.said.iter().any(|line| !line.starts_with(&back));
    assert!(left || route(text).is_closed() || rig.said.last().unwrap().ends_with(" 40 00"));
    left
}

#[test]
fn a_sender_that_is_not_allowed_hears_nothing() {
    let mut rig = Rig::new();
    for to in ["41.1.57", "41", "40", "60"] {
        rig.send(([10, 9, 9, 9], 1).into(), &format!("9 > {to}"), LOAD);
    }
    rig.expect(&["dropped: NotAllowed"; 4]);
}

#[test]
fn without_permission_only_loads_pass_by_any_way() {
    for control in (0..=255u8).filter(|control| control & 7 != 0) {
        let request = [control, 3, 0, 0x87, 1];
        for from in [host(2), peer(33)] {
            for to in ["9 > 41.1.57", "9 > 41.2.32.1.57", "9 > 60"] {
                assert_eq!(passes(from, to, &request), matches!(control & 7, 2 | 6));
            }
            for to in ["9 > 41.1.126", "9.0 > 41.1.126", "9.0 > 41.2.32.1.126"] {
                assert!(!passes(from, to, &request));
            }
        }
    }
}

#[test]
fn a_closed_route_is_never_forwarded_unless_it_is_a_broadcast() {
    let mut rig = Rig::new();
    rig.send(host(1), "9.0 > 41.1.57", STORE);
    rig.send(peer(32), "32.0 > 41.1.57", STORE);
    rig.bus_brings("1.0 > 5.3.57", STORE);
    rig.expect(&["dropped: Unmatched"; 3]);
}

#[test]
fn a_narrowed_permission_covers_its_nodes_and_numbers_and_nothing_that_could_reach_others() {
    for request in [STORE, &[3, 3, 0, 0x90, 1], &[4, 0x45, 0, 0x9F, 0, 0, 1]] {
        assert!(passes(host(5), "9 > 41.1.57", request));
        assert!(passes(host(5), "9 > 60", request));
        for to in ["9 > 41.1.58", "9 > 41.3.57", "9 > 41.1.57.1.57", "9 > 41.1.126"] {
            assert!(!passes(host(5), to, request));
        }
    }
    let reset = [1, 3, 0, 3, 255];
    let absolute = [9, 3, 0, 0x87, 1];
    let test_and_set = [5, 3, 0, 0x87, 1];
    let long_store = [7, 3, 0, 0x87, 1];
    let single_bit = [1, 0x85, 0x80, 0, 0, 0x87, 1];
    let cut_short = [1, 1, 0];
    let offset = [1, 0x45, 0, 0x87, 0, 64, 1];
    for request in
        [&reset[..], &absolute, &test_and_set, &long_store, &single_bit, &cut_short, &offset]
    {
        assert!(!passes(host(5), "9 > 41.1.57", request), "{request:?}");
    }
    assert!(passes(host(6), "9 > 41.3.58", &offset));
    assert!(!passes(host(6), "9 > 41.2.32.4.1", &[1, 6, 0, 0x87, 1, 2, 3, 4]));
    assert!(!passes(host(6), "9 > 41.3.126", STORE));
}

/// Whether host 7 may make this write to a PLC, where it is permitted `swno`, also at an offset.
#[track_caller]
fn passes_to_a_plc(swno: &str, bytes: &[u8]) -> bool {
    let grant = format!(r#"{{ from = "10.0.0.7", swno = [{swno}], offsets = true }},"#);
    let config = CONFIG.replace("allow_write = [", &format!("allow_write = [{grant}")) + PLC;
    let mut rig = Rig::of(&config);
    rig.ask(7, "9 > 41.5.1", bytes);
    let left = rig.said[0].starts_with("bus 5:");
    assert!(left || rig.said[0].ends_with(" 40 00"), "{:?}", rig.said);
    left
}

#[test]
fn a_write_to_a_plc_may_not_run_on_past_the_permitted_registers() {
    let two_registers = r#""100-101""#;
    assert!(passes_to_a_plc(two_registers, &[1, 6, 0, 100, 1, 2, 3, 4]));
    assert!(passes_to_a_plc(two_registers, &[1, 4, 0, 101, 1, 2]));
    assert!(!passes_to_a_plc(two_registers, &[1, 7, 0, 100, 1, 2, 3, 4, 5]));
    assert!(!passes_to_a_plc(two_registers, &[1, 6, 0, 101, 1, 2, 3, 4]));
    assert!(passes_to_a_plc(two_registers, &[1, 0x45, 0, 100, 0, 3, 1]), "the last byte of 101");
    assert!(!passes_to_a_plc(two_registers, &[1, 0x45, 0, 100, 0, 4, 1]), "the first of 102");
    assert!(!passes_to_a_plc("100, 102", &[1, 8, 0, 100, 1, 2, 3, 4, 5, 6]), "101 lies between");
}

#[test]
fn a_write_to_coils_takes_one_for_each_byte() {
    let two_coils = r#""0x20000-0x20001""#;
    assert!(passes_to_a_plc(two_coils, &[1, 0x86, 0, 2, 0, 0, 1, 1]));
    assert!(!passes_to_a_plc(two_coils, &[1, 0x87, 0, 2, 0, 0, 1, 1, 1]));
    assert!(passes_to_a_plc("0xFFFF", &[1, 0x86, 0, 0, 0xFF, 0xFF, 1, 1]), "still a register");
}

#[test]
fn each_listener_has_permissions_of_its_own_and_polling_only_reads() {
    let server = "[modbus_server]\nlisten = '0.0.0.0:3'\nallow_write = ['10.0.0.2']";
    let from = |listener, number| Origin { listener, client: Client::Host(host(number).ip()) };
    for (origin, is_permitted) in [
        (from(Listener::ModbusServer, 2), true),
        (from(Listener::ModbusServer, 1), false),
        (from(Listener::Port(port(2)), 1), true),
        (from(Listener::Port(port(2)), 2), false),
        (from(Listener::Port(port(4)), 1), false),
        (from(Listener::Polling, 2), false),
        (Origin::POLLING, false),
    ] {
        let mut rig = Rig::with(server);
        rig.call(1, origin, &[1, 57], STORE);
        rig.expect(&[if is_permitted { "bus 1: 5 > 57: 01 03 00 87 07" } else { "call 1: 40 00" }]);
    }
}

#[test]
fn without_a_list_only_this_machine_may_send_and_a_mapped_address_counts_as_ipv4() {
    let admits = |keys: &str, host: &str| {
        let config = format!("udp = [{{ port = 2, address = 41, listen = '[::]:1'{keys} }}]");
        table(&config).ports[&port(2)].access.admits(host.parse().unwrap())
    };
    assert!(admits("", "127.0.0.2") && admits("", "::1") && !admits("", "10.0.0.1"));
    assert!(admits(", allow = ['::ffff:10.0.0.0/120']", "10.0.0.1"));
}

#[test]
fn a_telegram_for_another_node_is_not_taken_whatever_its_route() {
    let rig = Rig::new();
    let refusal = |text| rig.engine.router().refusal(port(2), &route(text), body(STORE).control());
    for text in ["9.0 > 41.1.57", "9.0 > 40.1.126", "9 > 40", "9 > 40.1.57", "9 > 60.1.57"] {
        assert_eq!(refusal(text), Some(Status::NODE_ADDRESS_ERROR), "{text}");
    }
    assert_eq!(["9.0 > 41.1.126", "9 > 60"].map(refusal), [None; 2]);
}
