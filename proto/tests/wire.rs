//! The wire format, against published bytes and on seeded random input.

use fastrand::Rng;
use pnet_proto::wire::*;

/// The bytes that `text` gives in hexadecimal.
fn hex(text: &str) -> Vec<u8> {
    text.split(' ').map(|byte| u8::from_str_radix(byte, 16).expect("hex")).collect()
}

/// The bytes in the hexadecimal `text`, followed by their check byte.
fn checked(text: &str) -> Vec<u8> {
    let mut bytes = hex(text);
    bytes.push(bytes.iter().fold(0u8, |sum, &byte| sum.wrapping_sub(byte)));
    bytes
}

fn random_hops(rng: &mut Rng, count: usize) -> Vec<u8> {
    (0..count).map(|_| rng.u8(1..=125)).collect()
}

fn random_telegram(rng: &mut Rng) -> Telegram {
    let bytes: Vec<u8> = (0..65).map(|_| rng.u8(..)).collect();
    let body = Body::from_prefix(&bytes).expect("65 bytes hold any body");
    if rng.u8(..5) == 0 {
        let [requester, responder] = [(); 2].map(|()| NodeAddress::from_route_byte(rng.u8(..)));
        return Telegram::Response { requester, responder, body };
    }
    loop {
        let longest = if rng.bool() { 3 } else { 22 };
        let [destinations, mut sources] = [(); 2]
            .map(|()| (0..rng.usize(1..=longest)).map(|_| rng.u8(..128)).collect::<Vec<_>>());
        if rng.bool() {
            sources.push(0);
        }
        if let Ok(route) = Route::new(&destinations, &sources) {
            return Telegram::Request { route, body };
        }
    }
}

#[test]
fn any_telegram_survives_encoding_and_parsing() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..200_000 {
        let telegram = random_telegram(&mut rng);
        let is_answer = matches!(telegram, Telegram::Request { route, .. }
            if route.form() == RouteForm::AmbiguousAnswer);
        assert_eq!(Telegram::parse_awaiting(&telegram.to_frame(), |_| is_answer), Ok(telegram));
    }
}

#[test]
fn no_bytes_make_the_parser_panic_and_what_it_accepts_adds_up() {
    let mut rng = Rng::with_seed(2);
    let mut accepted = 0;
    for _ in 0..500_000 {
        let mut bytes = random_telegram(&mut rng).to_frame().to_vec();
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..bytes.len());
            match rng.u8(..8) {
                0 => bytes.truncate(at + 1),
                1 => bytes.insert(at, rng.u8(..)),
                _ => bytes[at] = rng.u8(..),
            }
        }
        if let Ok(telegram) = Telegram::parse(&bytes) {
            accepted += 1;
            assert_eq!(bytes.iter().fold(0u8, |sum, &byte| sum.wrapping_add(byte)), 0);
            let _ = Request::parse(telegram.body());
        }
    }
    assert!(accepted > 100, "the damage should now and then pass the check");
    assert_eq!(Telegram::parse(&[]), Err(ParseError::Truncated));
}

#[test]
fn on_any_chain_of_gateways_an_answer_retraces_its_request() {
    let mut rng = Rng::with_seed(3);
    let node = |number| NodeAddress::new(number).unwrap();
    let port = |number| PortNumber::new(number).unwrap();
    for _ in 0..20_000 {
        let sources = rng.usize(1..=2);
        // Each gateway: its address and port on the near side, then on the far side.
        let gateways: Vec<_> =
            (0..rng.usize(1..=11 - sources)).map(|_| random_hops(&mut rng, 4)).collect();
        let mut destinations: Vec<_> =
            gateways.iter().flat_map(|gateway| [gateway[0], gateway[3]]).collect();
        destinations.push(rng.u8(1..=125));
        let mut requests =
            vec![Route::new(&destinations, &random_hops(&mut rng, sources)).unwrap()];
        for gateway in &gateways {
            let route = requests.last().unwrap();
            assert_eq!(route.exit_port(), Some(port(gateway[3])));
            requests.push(route.forwarded(port(gateway[1]), node(gateway[2])).unwrap());
        }
        assert_eq!(requests.pop().unwrap().form(), RouteForm::Simple);

        let mut answer = requests.pop().unwrap().answer().unwrap();
        for (gateway, request) in gateways.iter().zip(&requests).rev() {
            assert_eq!(answer.receiver(), node(gateway[2]));
            assert_eq!(answer.exit_port(), Some(port(gateway[1])));
            answer = answer.forwarded(port(gateway[3]), node(gateway[0])).unwrap();
            assert_eq!(answer.answered().as_ref(), Some(request));
        }
    }
}

#[test]
fn ten_gateways_fit_without_a_task_number_and_nine_with_one() {
    let refusal = |gateways: usize, sources: &[u8]| {
        Route::new(&vec![1; 2 * gateways + 1], sources).unwrap().refusal(Control(2))
    };
    assert_eq!(refusal(10, &[47]), None);
    assert_eq!(refusal(9, &[47, 20]), None);
    assert_eq!(refusal(10, &[47, 20]), Some(Status::NODE_ADDRESS_ERROR));
}

#[test]
fn each_route_form_has_its_bytes() {
    for (destinations, sources, bytes) in [
        (&[57][..], &[9][..], "39 89"),
        (&[57, 3], &[9, 4], "39 03 89 84"),
        (&[57, 3], &[9], "39 03 01 89"),
        (&[41, 1, 57], &[9, 4], "29 01 03 39 89 84"),
        (&[9], &[57, 0], "09 B9 01 80"),
    ] {
        let route = Route::new(destinations, sources).unwrap();
        let telegram = Telegram::Request { route, body: Status(2).into() };
        assert_eq!(*telegram.to_frame(), checked(&format!("{bytes} 02 00")));
        assert_eq!(route.wire_len(), hex(bytes).len());
    }
}

#[test]
fn a_closing_source_may_lack_its_bit() {
    for (with, without) in [
        ("2F 14 04 CD 82 D7 80 02 00", "2F 14 04 CD 82 D7 00 02 00"),
        ("2F CD 03 82 D7 80 02 00", "2F CD 03 82 D7 00 02 00"),
        ("2F 14 CD 80 02 00", "2F 14 CD 00 02 00"),
    ] {
        assert_eq!(
            Telegram::parse(&checked(without)),
            Ok(Telegram::parse(&checked(with)).unwrap())
        );
    }
}

#[test]
fn where_both_readings_fit_only_an_awaited_answer_wins() {
    let bytes = checked("2F CD 02 85 80 02 02 12 34");
    let form = |awaited| match Telegram::parse_awaiting(&bytes, |_| awaited) {
        Ok(Telegram::Request { route, .. }) => route.form(),
        other => panic!("{other:?}"),
    };
    assert_eq!(form(false), RouteForm::Simple);
    assert_eq!(form(true), RouteForm::AmbiguousAnswer);
}

#[test]
fn a_parse_error_names_the_rule() {
    for (bytes, error) in [
        (hex("39 89 02 03 00"), ParseError::Truncated),
        (hex("39 89 02 03 00 1A 01 1F"), ParseError::Check { found: 0x1F, expected: 0x1E }),
        (hex("39 89 02 03 00 1A 01 1E 55"), ParseError::TrailingBytes(1)),
        (checked("29 01 16 39"), ParseError::RouteCount(22)),
        (checked("29 01 03 89 39 84 02 00"), ParseError::DestinationAfterSource { position: 5 }),
        (checked("29 01 02 39 04 02 00"), RouteError::Empty.into()),
        (checked("89 B9 02 00"), ParseError::TwoSources),
    ] {
        assert_eq!(Telegram::parse(&bytes), Err(error));
    }
}

#[test]
fn the_low_bits_decide_what_a_status_means() {
    assert_eq!(Status(0x40).name(), "write protection");
    assert_eq!(Status(0x42).name(), "wait");
    assert_eq!(Status::new(Control(0x0A), Progress::AnswerComesLater), Status(0x52));
    assert!(Status(0x82).is_ok() && Status(0x82).had_earlier_error());
    assert!(Status(0x80).is_error() && !Status(0x80).had_earlier_error());
}

#[test]
fn numbers_and_offsets_take_two_or_four_bytes() {
    let load = |number, offset| Request::load(SoftwireNumber::new(number), &4).at(offset);
    for (request, bytes) in [
        (load(0x80, None), "02 03 00 80 04"),
        (load(0x1234, Some(0x62)), "02 45 12 34 00 62 04"),
        (load(0x12_3456, None), "02 85 00 12 34 56 04"),
        (load(0x12_3456, Some(2)), "02 C7 00 12 34 56 00 02 04"),
        (load(0x80, Some(0x1_0000)), "02 C9 00 00 00 80 00 01 00 00 04"),
    ] {
        let body = request.to_body().unwrap();
        assert_eq!(body.as_bytes(), hex(bytes));
        assert_eq!(Request::parse(&body), Ok(request));
    }
    let store = |data| Request::new(Instruction::Store, SoftwireNumber::new(1), data);
    assert_eq!(store(&[0; 57]).to_body(), Err(RequestError::TooMuchData(57)));
    assert_eq!(store(&[0]).at(Some(0x1_0000)).to_body(), Err(RequestError::WideOffset));
}

#[test]
fn every_value_type_is_big_endian_both_ways() {
    for (kind, value, bytes) in [
        (ValueType::Boolean, Value::Boolean(true), "01"),
        (ValueType::Byte, Value::Byte(200), "C8"),
        (ValueType::Char, Value::Char(b'A'), "41"),
        (ValueType::Word, Value::Word(0xFF01), "FF 01"),
        (ValueType::Integer, Value::Integer(-2), "FF FE"),
        (ValueType::LongInteger, Value::LongInteger(-65_536), "FF FF 00 00"),
        (ValueType::Real, Value::Real(21.5), "41 AC 00 00"),
        (ValueType::LongReal, Value::LongReal(21.5), "40 35 80 00 00 00 00 00"),
        (ValueType::String, Value::String(b"PD"), "02 50 44"),
        (ValueType::Bytes, Value::Bytes(&[1, 2]), "01 02"),
    ] {
        assert_eq!(value.write(&mut [0; MAX_DATA]).unwrap(), hex(bytes));
        assert_eq!(Value::parse(kind, &hex(bytes)), Ok(value));
    }
    assert_eq!(Value::parse(ValueType::Boolean, &[2]), Ok(Value::Boolean(false)));
    assert_eq!(
        Value::parse(ValueType::Real, &[0; 2]),
        Err(ValueError::Size { needed: 4, found: 2 })
    );
    assert_eq!(Value::String(&[0; 56]).write(&mut [0; MAX_DATA]), Err(ValueError::TooLong(57)));
}
