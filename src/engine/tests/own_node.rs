//! The gateway as a node: its service channel, and the variables that it offers as its own.

use super::*;

/// What the gateway's node on port 1 answers, in hexadecimal.
#[track_caller]
fn answer(rig: &mut Rig, request: &[u8]) -> String {
    rig.ask(1, "9 > 41.1.5", request);
    let line = rig.said.pop().unwrap();
    line.strip_prefix("10.0.0.1: 41.1.5.0 > 9: ").unwrap_or(&line).into()
}

/// Offers the four bytes at offset 6 of a module's register 0x80 under the number 0x20.
fn rig_with_an_offered_variable() -> Rig {
    let variable = "name = 'v'\nroute = [1, 57]\nswno = 0x80\ntype = 'real'";
    Rig::with(&format!("[[variable]]\n{variable}\noffset = 6\nown_swno = 0x20"))
}

#[test]
fn the_service_channel_has_the_registers_of_the_manual() {
    let mut rig = Rig::with("serial_number = 'AB'");
    let mut load = |number, length| answer(&mut rig, &[2, 3, 0, number, length]);
    let parts = [env!("CARGO_PKG_VERSION_MAJOR"), env!("CARGO_PKG_VERSION_MINOR")];
    let [major, minor] = parts.map(|part| part.parse::<u16>().unwrap());
    let version = crate::base::text::hex(&(100 * major + minor).to_be_bytes());
    assert_eq!(load(0x0, 2), "02 02 00 0F");
    assert_eq!(load(0x1, 9), format!("02 09 00 00 {version} 00 00 0C 70 6E"));
    assert_eq!(load(0x4, 6), "02 06 05 00 02 41 42 00");
    assert_eq!(load(0x9, 2), "02 02 00 00");
    assert_eq!(load(0xE, 4), "02 04 00 00 E2 13");
    assert_eq!(load(0xF, 4), "02 04 00 00 00 00");
    assert_eq!(load(0xF, 5), "28 00");
    assert_eq!([load(0x2, 1), load(0x10, 1)], ["30 00"; 2]);
}

#[test]
fn only_four_services_reach_the_service_channel_and_no_absolute_address() {
    let mut rig = Rig::new();
    for service in 5..=7 {
        assert_eq!(answer(&mut rig, &[service, 3, 0, 0x0D, 1]), "50 00");
    }
    assert_eq!(answer(&mut rig, &[0x0A, 3, 0, 0x0D, 1]), "30 00");
}

#[test]
fn module_config_takes_writes_only_while_the_lowest_bit_of_write_enable_is_set() {
    let mut rig = Rig::new();
    let store = [1, 4, 0, 0x9, 0x0F, 0xF0];
    assert_eq!(answer(&mut rig, &store), "40 00");
    assert_eq!(answer(&mut rig, &[1, 3, 0, 0xD, 2]), "01 00");
    assert_eq!(answer(&mut rig, &store), "40 00");
    assert_eq!(answer(&mut rig, &[1, 3, 0, 0xD, 1]), "01 00");
    assert_eq!(answer(&mut rig, &store), "01 00");
    assert_eq!(answer(&mut rig, &[3, 4, 0, 0x9, 0x33, 0x33]), "03 00");
    assert_eq!(answer(&mut rig, &[2, 3, 0, 0x9, 2]), "02 02 03 30");
    assert_eq!(answer(&mut rig, &[4, 4, 0, 0x9, 0x11, 0x11]), "04 00");
    assert_eq!(answer(&mut rig, &[2, 3, 0, 0x9, 2]), "02 02 13 31");
    assert_eq!(answer(&mut rig, &[1, 4, 0, 0x0, 0, 0]), "40 00");
}

#[test]
fn a_bus_thread_leaves_to_the_router_only_the_numbers_that_may_be_offered() {
    let rig = rig_with_an_offered_variable();
    let node = &rig.engine.router().table().ports[&port(1)].node;
    let responds_to = |number| node.respond(&body(&[2, 3, 0, number, 4])).is_some();
    assert_eq!([0x0F, 0x10, 0x20, 0x21].map(responds_to), [true, false, false, true]);
    assert!(node.respond(&body(&[0x0A, 3, 0, 0x20, 4])).is_some());
}

#[test]
fn a_request_for_an_offered_variable_cannot_reach_past_its_end() {
    let cases: [(&[u8], &str); 9] = [
        (&[2, 3, 0, 0x20, 4], "bus 1: 5 > 57: 02 45 00 80 00 06 04"),
        (&[2, 0x45, 0, 0x20, 0, 3, 1], "bus 1: 5 > 57: 02 45 00 80 00 09 01"),
        (&[1, 0x46, 0, 0x20, 0, 2, 7, 7], "bus 1: 5 > 57: 01 46 00 80 00 08 07 07"),
        (&[2, 3, 0, 0x20, 5], "28 00"),
        (&[1, 0x46, 0, 0x20, 0, 3, 7, 7], "28 00"),
        (&[1, 0x44, 0, 0x20, 0, 4], "28 00"),
        (&[2, 4, 0, 0x20, 1, 1], "48 00"),
        (&[5, 3, 0, 0x20, 1], "50 00"),
        (&[0x0A, 3, 0, 0x20, 4], "30 00"),
    ];
    for (request, expected) in cases {
        assert_eq!(answer(&mut rig_with_an_offered_variable(), request), expected);
    }
}

#[test]
fn a_serial_number_must_fit_its_register() {
    let is_taken = |serial: &str| {
        let text = format!("{CONFIG}\n[gateway]\nserial_number = '{serial}'");
        crate::config::parse("test", &text).is_ok()
    };
    assert!(is_taken(&"7".repeat(20)));
    assert!(!is_taken(&"7".repeat(21)) && !is_taken("é"));
}
