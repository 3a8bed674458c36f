//! The module's registers, as a master sees them.

use pnet_proto::wire::Instruction::{self, And, Load, LongLoad, Or, Store};
use pnet_proto::wire::Telegram;

use super::*;
use crate::tools::sim::module::{Module, Motion};

fn body(instruction: Instruction, number: u32, offset: Option<u32>, data: &[u8]) -> Body {
    Request::new(instruction, SoftwireNumber::new(number), data).at(offset).to_body().unwrap()
}

fn ask(
    module: &mut Module,
    what: Instruction,
    number: u32,
    data: &[u8],
) -> Result<Vec<u8>, Status> {
    let response = module.respond(&body(what, number, None, data), Duration::ZERO);
    if response.status().is_ok() { Ok(response.info().to_vec()) } else { Err(response.status()) }
}

#[test]
fn the_service_channel_has_every_mandatory_register_and_names_no_manufacturer() {
    let module = &mut Module::new(node(57));
    for number in [0x0, 0x1, 0x4, 0x9, 0xD, 0xE, 0xF] {
        assert!(ask(module, Load, number, &[1]).is_ok());
    }
    assert_eq!(module.respond(&body(Load, 1, Some(4), &[2]), Duration::ZERO).info(), [0, 0]);
}

#[test]
fn an_input_moves_with_time_until_it_is_simulated() {
    let module = &mut Module::new(node(57));
    let later = Duration::from_secs(15);
    assert_eq!(module.respond(&load(0x80), Duration::ZERO), real(50.0));
    assert_eq!(module.respond(&load(0x80), later), real(70.0));
    assert_eq!(ask(module, Store, 0x80, &[0; 4]), Err(Status::WRITE_PROTECTION));
    for (number, data) in [(0x0D, &[1][..]), (0x89, &[1]), (0x80, &[0; 4])] {
        ask(module, Store, number, data).unwrap();
    }
    assert_eq!(module.respond(&load(0x80), later), real(0.0));
}

#[test]
fn inputs_differ_a_little_by_address() {
    let at_start = |address| {
        let bytes = ask(&mut Module::new(node(address)), Load, 0x80, &[4]).unwrap();
        f32::from_be_bytes(bytes.try_into().unwrap())
    };
    assert_eq!([33, 57, 58].map(at_start), [47.6, 50.0, 50.1]);
}

#[test]
fn a_counter_and_a_valve_move_only_once_they_are_given_a_motion() {
    let module = &mut Module::new(node(57));
    let last_byte = |module: &mut Module, number, size, second| {
        let response =
            module.respond(&body(Load, number, None, &[size]), Duration::from_secs(second));
        *response.info().last().unwrap()
    };
    assert_eq!([last_byte(module, 0x10, 1, 3), last_byte(module, 0x12, 4, 3)], [0, 0]);
    module.set_motion(0x10, Motion::Cycle { on: 4.0, period: 10.0 });
    module.set_motion(0x12, Motion::Count { per_second: 2.0 });
    assert_eq!([3, 4, 10].map(|second| last_byte(module, 0x10, 1, second)), [0xC0, 0, 0xC0]);
    assert_eq!(last_byte(module, 0x12, 4, 3), 6);
}

#[test]
fn a_module_that_drops_out_is_silent_for_the_last_15_seconds_of_each_minute() {
    let module = &mut Module::new(node(57));
    module.start_dropping_out();
    let request = Telegram::Request { route: Route::simple(node(57), node(1)), body: load(0x80) };
    let is_silent = |&second: &u64| module.hear(&request, Duration::from_secs(second)).is_none();
    assert!((0..130).filter(is_silent).eq((45..60).chain(105..120)));
}

#[test]
fn a_reset_clears_ram_and_write_enable_but_keeps_settings() {
    let module = &mut Module::new(node(57));
    for (number, value) in [(0x0D, 1), (0x8B, 7), (0x10, 0x80), (0x03, 255)] {
        ask(module, Store, number, &[value]).unwrap();
    }
    assert_eq!(ask(module, Load, 0x10, &[1]), Ok(vec![0]));
    assert_eq!(ask(module, Load, 0x8B, &[1]), Ok(vec![7]));
    assert_eq!(ask(module, Store, 0x8B, &[8]), Err(Status::WRITE_PROTECTION));
}

#[test]
fn store_and_and_or_change_only_the_bytes_at_their_offset() {
    let module = &mut Module::new(node(57));
    for (instruction, byte) in [(Store, 0x0F), (Or, 0x80), (And, 0xFC)] {
        module.respond(&body(instruction, 0x12, Some(2), &[byte]), Duration::ZERO);
    }
    assert_eq!(ask(module, Load, 0x12, &[4]), Ok(vec![0, 0, 0x8C, 0]));
}

#[test]
fn each_bad_request_gets_its_own_error() {
    let module = &mut Module::new(node(57));
    assert_eq!(ask(module, Load, 0x70, &[1]), Err(Status::SOFTWIRE_NUMBER_ERROR));
    assert_eq!(ask(module, Load, 0x80, &[5]), Err(Status::DATA_FORMAT_ERROR));
    assert_eq!(ask(module, Load, 0x80, &[]), Err(Status::INFO_LENGTH_ERROR));
    assert_eq!(ask(module, Store, 0x10, &[1, 2]), Err(Status::DATA_FORMAT_ERROR));
    assert_eq!(ask(module, Store, 0x01, &[1]), Err(Status::WRITE_PROTECTION));
    assert_eq!(ask(module, LongLoad, 0x80, &[4]), Err(Status::INSTRUCTION_ERROR));
}

#[test]
fn a_load_can_end_in_a_type_code() {
    let module = &mut Module::new(node(57)).loading_by(LoadBy::Type);
    assert_eq!(ask(module, Load, 0x87, &[5]), Ok(90_f32.to_be_bytes().to_vec()));
    assert_eq!(ask(module, Load, 0x01, &[0x80]).map(|record| record.len()), Ok(27));
    assert_eq!(ask(module, Load, 0x87, &[7]), Err(Status::DATA_FORMAT_ERROR));
}

#[test]
fn a_broadcast_gives_its_address_to_the_module_with_that_serial_number() {
    let route = Route::simple(NodeAddress::BROADCAST, node(1));
    let broadcast = Telegram::Request { route, body: body(Store, 4, None, b"\x3C\0\x06SIM057") };
    for (before, after) in [(57, 60), (58, 58)] {
        let module = &mut Module::new(node(before));
        assert_eq!(module.hear(&broadcast, Duration::ZERO), None);
        assert_eq!(module.address(), node(after));
        assert_eq!(ask(module, Load, 4, &[1]), Ok(vec![after]));
    }
}
