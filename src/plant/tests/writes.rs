//! Writes by name.

use super::rig::clock;
use super::*;

#[tokio::test(start_paused = true)]
async fn a_write_is_sent_once_and_has_one_record_with_who_what_and_how() {
    let mut rig = Rig::new(PLANT).await;
    let result = rig.write("SPEED", json!(258)).await;
    assert_eq!((result.outcome, result.code), (Done, None));
    assert_eq!((rig.get("bus/57", 0x20), rig.count("STORE")), (&[1, 2][..], 1));
    let record = "[api]: token \"anna\" from 127.0.0.1: write speed = 258: done; \
                  STORE 0x20 [01 02] at 1.57: 01 (ok)";
    assert_eq!(rig.records, [record]);
}

#[tokio::test(start_paused = true)]
async fn each_refusal_has_its_code_and_sends_nothing() {
    let mut rig = Rig::new(PLANT).await;
    for (name, value, code) in [
        ("valve", json!(1), Code::NotWritable),
        ("tank.8.LowLevel", json!(1), Code::NotWritable),
        ("sped", json!(100), Code::UnknownName),
        ("speed", json!("100"), Code::BadValue),
        ("speed", json!(71), Code::BadValue),
        ("raw", json!(301), Code::BadValue),
    ] {
        let result = rig.write(name, value).await;
        assert_eq!((result.outcome, result.code), (NotDone, Some(code)), "{name}");
    }
    let host = [127, 0, 0, 1].into();
    let strangers = [Caller::api(host, Some(("bo", [8; 32]))), Caller::mqtt(host, "1")];
    for caller in strangers {
        let result = rig.result(rig.submit(&caller, None, "speed", json!(100))).await;
        assert_eq!(result.code, Some(Code::NotPermitted));
    }
    assert_eq!(rig.count("STORE"), 0);
}

#[tokio::test(start_paused = true)]
async fn a_raw_value_is_held_to_the_same_rules_and_recorded_in_its_unit() {
    let mut rig = Rig::new(&PLANT.replace("min = 72", "scale = 2, min = 72")).await;
    let plant = rig.plant.clone();
    let prepare = |host: u8, name, data: &[u8]| {
        let caller = Caller::modbus([127, 0, 0, host].into());
        plant.prepare(&caller, plant.find(name).unwrap().1, NewValue::Raw(data))
    };
    assert_eq!(prepare(1, "valve", &[1]).unwrap_err().code, Some(Code::NotWritable));
    assert_eq!(prepare(1, "speed", &[0, 35]).unwrap_err().code, Some(Code::BadValue));
    assert_eq!(prepare(2, "speed", &[0, 36]).unwrap_err().code, Some(Code::NotPermitted));
    let write = prepare(1, "speed", &[0, 36]).unwrap();
    assert_eq!(rig.run(async move { plant.send(write, clock().0).await }).await.outcome, Done);
    assert!(rig.records[0].starts_with("[modbus_server]: 127.0.0.1: write speed = 72.0: done"));
}

#[tokio::test(start_paused = true)]
async fn a_repeat_gets_the_first_result_across_a_reload_and_an_id_serves_one_write() {
    let mut rig = Rig::new(&format!(
        "{PLANT}\n[mqtt]\nbroker = 'mqtt://localhost'\nprefix = 'p'\nwrite = true"
    ))
    .await;
    let first = rig.submit(&anna(), Some("a"), "speed", json!(100));
    let again = rig.submit(&anna(), Some("a"), "Speed", json!(100.0));
    let by_broker =
        rig.submit(&Caller::mqtt([127, 0, 0, 1].into(), "a"), Some("a"), "speed", json!(101));
    for promise in [first, again, by_broker] {
        assert_eq!(rig.result(promise).await.outcome, Done);
    }
    rig.load(PLANT);
    assert_eq!(rig.result(rig.submit(&anna(), Some("a"), "speed", json!(100))).await.outcome, Done);
    for (name, value) in [("speed", 102), ("raw", 100)] {
        let other = rig.result(rig.submit(&anna(), Some("a"), name, json!(value))).await;
        assert_eq!(other.code, Some(Code::IdReused));
    }
    assert_eq!((rig.count("STORE"), rig.get("bus/57", 0x20)), (2, &[0, 101][..]));
}

#[tokio::test(start_paused = true)]
async fn a_write_whose_time_is_off_or_whose_request_is_too_old_is_not_sent() {
    let mut rig = Rig::new(PLANT).await;
    let early = Command {
        name: "speed".into(),
        value: json!(100),
        time: Some(Time(clock().1)),
        revision: None,
    };
    rig.pass(11_000).await;
    let second = Duration::from_secs(1);
    for (time, arrived, outcome, code) in [
        (early.time, clock().0, NotDone, Code::TooOld),
        (Some(Time(clock().1 + 3 * second)), clock().0, NotDone, Code::TimeAhead),
        (Some(Time(clock().1 - 13 * second)), clock().0, Unknown, Code::MayBeRepeat),
        (None, clock().0 - 2 * second, NotDone, Code::Busy),
    ] {
        let command = Command { name: "speed".into(), value: json!(100), time, revision: None };
        let result = rig.result(rig.plant.submit(&anna(), None, &command, arrived)).await;
        assert_eq!((result.outcome, result.code), (outcome, Some(code)));
    }
    assert_eq!(rig.count("STORE"), 0);
}

#[tokio::test(start_paused = true)]
async fn silence_leaves_a_write_unknown_and_a_port_that_is_down_leaves_it_not_done() {
    let mut rig = Rig::new(PLANT).await;
    rig.silent.insert("bus/57");
    let result = rig.write("speed", json!(100)).await;
    assert_eq!((result.outcome, result.code), (Unknown, Some(Code::NotConfirmed)));
    rig.input(4, crate::engine::Input::Up(false));
    rig.pass(5).await;
    let result = rig.write("left", json!(100)).await;
    assert_eq!((result.outcome, result.code), (NotDone, Some(Code::Unreachable)));
    assert_eq!(rig.count("STORE"), 1);
}

#[tokio::test(start_paused = true)]
async fn a_write_that_a_reload_overtakes_reaches_the_device_that_its_name_meant_or_none() {
    let mut outcomes = Vec::new();
    // The reload comes before the first has reached the engine, while they wait there, and after.
    for head_start in [0, 5, 10, 15, 50] {
        let mut rig = Rig::new(PLANT).await;
        let promises = [1, 2, 3].map(|value| rig.submit(&anna(), None, "left", json!(value)));
        rig.pass(head_start).await;
        rig.load(&swapped());
        let mut done = 0;
        for promise in promises {
            let result = rig.result(promise).await;
            assert!(matches!((result.outcome, result.code), (Done, _) | (_, Some(Code::Busy))));
            done += usize::from(result.outcome == Done);
        }
        assert_eq!((rig.count("left:502/1 STORE"), rig.count("right:502/1 STORE")), (done, 0));
        assert_eq!(rig.write("left", json!(9)).await.outcome, Done);
        assert_eq!(rig.get("left:502/1", 1), [0, 9]);
        outcomes.push(done);
    }
    assert_eq!((outcomes[0], outcomes[4]), (0, 3));
    assert!(outcomes.contains(&1), "{outcomes:?}");
}

#[tokio::test(start_paused = true)]
async fn a_reload_that_tightens_a_limit_holds_for_a_write_that_was_prepared_before_it() {
    let mut rig = Rig::new(PLANT).await;
    let promise = rig.submit(&anna(), None, "speed", json!(200));
    rig.load(&PLANT.replace("max = 300", "max = 100"));
    let result = rig.result(promise).await;
    assert_eq!((result.code, rig.count("STORE")), (Some(Code::NotPermitted), 0));
    assert!(rig.records[0].contains("\"speed\" would be outside 72 to 100"), "{:?}", rig.records);
}

#[tokio::test(start_paused = true)]
async fn a_module_of_another_type_is_not_written_whether_it_is_polled_or_not() {
    for config in [PLANT.into(), with_polled_tank()] {
        for (device, is_written) in [(3260_u16, false), (3221, true), (0, true)] {
            let mut rig = Rig::unstarted(&config);
            rig.set("bus/58", 1, &device.to_be_bytes());
            rig.pass(3000).await;
            for value in [1, 2] {
                let code = rig.write("high", json!(value)).await.code;
                assert_eq!(code, (!is_written).then_some(Code::WrongDevice));
            }
            assert_eq!(rig.count("STORE"), 2 * usize::from(is_written));
            assert_eq!(rig.count("bus/58 LOAD 0x01"), 1, "it is asked once");
        }
    }
    let mut rig = Rig::new(PLANT).await;
    rig.lost_questions = 1;
    assert_eq!(rig.write("high", json!(1)).await.code, Some(Code::Unreachable));
    rig.pass(5).await;
    assert_eq!(rig.write("high", json!(1)).await.outcome, Done);
    rig.set("bus/58", 1, &3260_u16.to_be_bytes());
    rig.pass(10_100).await;
    let error = rig.write("high", json!(1)).await.error.unwrap();
    assert!(error.contains("`device_number = 3260`"), "{error}");
    rig.load(&PLANT.replace("type = \"PD3221\"", "type = \"PD3221\", device_number = 3260"));
    assert_eq!(rig.write("high", json!(1)).await.outcome, Done);
}

#[tokio::test(start_paused = true)]
async fn any_write_has_what_it_may_have_changed_polled_again_and_nothing_else() {
    let coil = |number| {
        let swno = 0x2_0000 + number;
        format!(
            "{{ name = 'c{number}', route = [4, 1], swno = {swno}, type = 'boolean', writable = true, poll = '10m' }},"
        )
    };
    let coils: String = (0..8).map(coil).collect();
    let mut rig = Rig::new(&PLANT.replace("variable = [", &format!("variable = [{coils}"))).await;
    rig.write("c5", json!(true)).await;
    rig.pass(100).await;
    assert_eq!(rig.count("left:502/1 LOAD"), 1);
    assert_eq!(rig.count("left:502/1 LOAD 0x20000"), 1);
    for (route, request, polled) in [
        (&[1, 57][..], &[1, 4, 0, 0x20, 0, 99][..], [1, 0]),
        (&[1, 57], &[1, 3, 0, 0x3B, 1], [0, 1]),
        (&[1, 57], &[1, 3, 0, 0x60, 1], [0, 0]),
        (&[1, 59], &[1, 3, 0, 0x20, 1], [0, 0]),
        (&[1, 126], &[1, 3, 0, 0x30, 1], [0, 1]),
        (&[1, 57], &[1, 3, 0, 0x03, 0xFF], [1, 1]),
        (&[1, 57], &[9, 3, 0, 0x60, 1], [1, 1]),
    ] {
        rig.sent.clear();
        rig.telegram(route, request).await;
        assert_eq!([rig.count("LOAD 0x20"), rig.count("LOAD 0x30")], polled, "{request:02X?}");
    }
    assert_eq!(rig.shown("speed"), Ok(99.0));
    rig.sent.clear();
    rig.telegram(&[4, 2], &[1, 4, 0, 1, 0, 5]).await;
    assert_eq!(rig.count("left:502/1 LOAD 0x01"), 1, "a PLC may answer to any unit number");
}

#[tokio::test(start_paused = true)]
async fn a_reading_from_before_a_write_is_not_served_as_the_present_and_a_poll_under_way_is_repeated()
 {
    let mut rig = Rig::new(PLANT).await;
    let since_write = |rig: &Rig, name| {
        let (id, variable) = rig.plant.find(name).unwrap();
        let value = rig.plant.value_since_last_write(id, rig.plant.now());
        value.map(|value| variable.number(&value.unwrap()))
    };
    assert_eq!(since_write(&rig, "valve"), Some(Some(0.0)));
    let promises = [100, 101].map(|value| rig.submit(&anna(), None, "speed", json!(value)));
    for promise in promises {
        rig.result(promise).await;
    }
    rig.pass(100).await;
    assert_eq!(since_write(&rig, "speed"), Some(Some(101.0)));
    assert_eq!(since_write(&rig, "valve"), None);
    assert_eq!(since_write(&rig, "left"), Some(Some(0.0)));
    let old = rig.plant.clone();
    rig.load(PLANT);
    assert!(old.value_since_last_write(old.find("left").unwrap().0, old.now()).is_none());
}

#[tokio::test(start_paused = true)]
async fn a_refusal_is_recorded_with_who_and_what_and_a_nodes_own_is_told_from_the_gateways() {
    let mut rig = Rig::new(PLANT).await;
    let broker = Caller::mqtt([127, 0, 0, 1].into(), "a1");
    rig.result(rig.submit(&broker, Some("a1"), "speed", json!(100))).await;
    let record = rig.refusals.try_recv().unwrap();
    assert!(record.starts_with("[mqtt]: command \"a1\": write speed = 100: not_done;"), "{record}");
    let result = rig.write("high", json!(100)).await;
    assert_eq!(result.code, Some(Code::NodeRefused));
    assert_eq!(result.status, Some(pnet_proto::wire::Status::WRITE_PROTECTION));
}

#[test]
fn a_time_is_unix_seconds_or_rfc_3339() {
    let time = |json| serde_json::from_value::<Time>(json).ok().map(|time| time.0);
    let moment = std::time::UNIX_EPOCH + Duration::from_millis(86_400_500);
    assert_eq!(time(json!(86_400.5)), Some(moment));
    assert_eq!(time(json!("1970-01-02T01:00:00.5+01:00")), Some(moment));
    assert_eq!([json!(-1), json!("1970-01-02 00:00"), json!(true)].map(time), [None; 3]);
}

#[tokio::test(start_paused = true)]
async fn a_step_of_the_clock_counts_from_when_it_happened_and_not_from_the_next_write() {
    let mut rig = Rig::new(PLANT).await;
    tokio::spawn(rig.plant.lasting.clone().watch_clock());
    super::rig::WALL_CLOCK_STEP.set(Duration::from_secs(3600));
    rig.pass(4000).await;
    assert_eq!(rig.write("speed", json!(100)).await.outcome, Done);
}
