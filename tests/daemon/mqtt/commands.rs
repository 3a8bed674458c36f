//! Who may give commands, and what comes of wrong ones.

use super::*;

#[test]
#[ignore = "needs mosquitto"]
fn commands_are_off_until_a_reload_turns_them_on_and_off_again() {
    let read_only = writable().replace("write = true", "");
    let site = Site::start(&(read_only.clone() + &counter()));
    wait_out_the_start();
    site.broker.publish("plant/set/setpoint", &order("a", 1).to_string(), &[]);
    site.wait_for_a_fresh_count();
    assert!(site.subscriber.on("result/setpoint").is_empty());

    // With other variables all is told again, after the subscription.
    site.reload(&site.config(&writable()));
    site.subscriber.nth(2, "status", "online");
    site.assert_stores_were(&[]);
    site.gateway.process.says("command \"last\": write setpoint = 999: done");

    site.reload(&site.config(&(read_only + &counter())));
    site.subscriber.nth(3, "status", "online");
    assert_eq!(site.ask("setpoint", order("b", 2))["code"], "not_permitted");
    assert_eq!((site.stores(), site.connections()), (vec![999], 1.0));
}

#[test]
#[ignore = "needs mosquitto"]
fn each_command_gets_a_result_and_only_a_right_one_is_written() {
    let keys = writable().replace("write = true", "write = { swno = [0x10, 0x11, 0x12] }");
    let odd = long_integer("a/b +5% #1", 0x11, "writable = true");
    let others = long_integer("total", 0x12, "") + &long_integer("far", 0x13, "writable = true");
    let site = Site::start(&[keys, odd, others].concat());
    wait_out_the_start();
    let done = site.ask("a%2Fb %2B5%25 %231", order("a", 1));
    assert_eq!(done, json!({ "id": "a", "outcome": "done", "code": null, "error": null }));
    for (level, command, code) in [
        ("setpoint", order("a", 2), "id_reused"),
        ("setpoint", order("b", 1001), "bad_value"),
        ("total", order("c", 1), "not_writable"),
        ("far", order("d", 1), "not_permitted"),
        ("nothing%FF", order("e", 1), "unknown_name"),
        ("setpoint", json!({ "id": "f", "time": unix_time() * 1000.0, "value": 1 }), "time_ahead"),
        ("setpoint", json!({ "id": "g", "value": 1 }), "bad_request"),
        ("setpoint", json!({ "time": unix_time(), "value": 1 }), "bad_request"),
        ("setpoint", json!(["h", unix_time(), 1]), "bad_request"),
        ("setpoint", order("", 1), "bad_request"),
        ("setpoint", json!(1), "bad_request"),
    ] {
        let result = site.ask(level, &command);
        assert_eq!([&result["outcome"], &result["code"]], ["not_done", code], "{command}");
        assert_eq!(result["id"], command["id"]);
    }
    // Neither one that is too large nor the removal of a retained one ends the connection.
    site.broker.publish("plant/set/setpoint", &"x".repeat(50_000), &[]);
    site.broker.publish("plant/set/setpoint", "", &["-r"]);
    site.assert_stores_were(&[1]);
    assert_eq!((site.broker.retained("result/setpoint"), site.connections()), (None, 1.0));
}

#[test]
#[ignore = "needs mosquitto"]
fn a_command_that_has_waited_for_a_held_up_gateway_is_not_written_late() {
    let site = Site::start(&(writable() + &timeout_of(Duration::from_secs(1))));
    wait_out_the_start();
    site.gateway.process.hold_up(|| {
        site.broker.publish("plant/set/setpoint", &order("a", 1).to_string(), &[]);
        std::thread::sleep(Duration::from_secs(2));
    });
    assert_eq!(site.subscriber.hears("result/setpoint", "").json()["outcome"], "not_done");
    assert!(site.stores().is_empty());
}

#[test]
#[ignore = "needs mosquitto"]
fn two_gateways_with_one_prefix_say_so_and_take_no_commands_until_a_reload() {
    let site = Site::start(&(writable() + &counter()));
    let twin = Gateway::ready(&site.config(&writable()));
    for gateway in [&site.gateway, &twin] {
        gateway.problem("another gateway has the prefix plant too");
    }
    drop(twin);
    site.wait_for_a_fresh_count();
    site.broker.publish("plant/set/setpoint", &order("a", 1).to_string(), &[]);
    site.wait_for_a_fresh_count();
    let onlines =
        site.subscriber.on("status").iter().filter(|sent| sent.payload == "online").count();
    site.reload(&site.config(&writable()));
    site.subscriber.nth(onlines + 1, "status", "online");
    site.assert_stores_were(&[]);
    eventually(|| (site.gateway.status()["problems"] == json!([])).then_some(()));
}

#[test]
#[ignore = "needs mosquitto"]
fn two_gateways_with_one_prefix_and_client_ids_of_their_own_take_no_commands_either() {
    let site = Site::start(&format!("client_id = 'one'\n{}{}", writable(), counter()));
    let twin = Gateway::ready(&site.config(&format!("client_id = 'two'\n{}", writable())));
    for gateway in [&site.gateway, &twin] {
        gateway.problem("another gateway has the prefix plant too");
    }
    wait_out_the_start();
    site.broker.publish("plant/set/setpoint", &order("a", 1).to_string(), &[]);
    site.wait_for_polls(20);
    assert!(site.stores().is_empty());
}

#[test]
#[ignore = "needs mosquitto"]
fn a_topic_that_spells_one_name_never_writes_another() {
    let twins = long_integer("Pump/Speed", 0x11, "writable = true")
        + &long_integer("Pump.Speed", 0x12, "writable = true");
    let site = Site::start(&(writable() + &twins));
    wait_out_the_start();
    assert_eq!(site.ask("Pump/Speed", order("a", 1))["outcome"], "not_done");
    assert_eq!(site.ask("Pump%2FSpeed", order("b", 2))["outcome"], "done");
    assert_eq!(site.ask("Pump%2ESpeed", order("c", 3))["outcome"], "done");
    site.assert_stores_were(&[2, 3]);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_commands_topic_may_have_a_slash_where_the_name_has_a_dot() {
    let site = Site::start(&(writable() + &long_integer("Tank01.Temp", 0x11, "writable = true")));
    wait_out_the_start();
    assert_eq!(site.ask("Tank01/Temp", order("a", 1))["outcome"], "done");
    assert_eq!(site.ask("Tank01.Temp", order("b", 2))["outcome"], "done");
    site.assert_stores_were(&[1, 2]);

    site.reload(&site.config(&writable()).replace("'plant'", "'ship.7'"));
    let (_, _, errors) = command(&format!("check --config {}", site.gateway.file().display()));
    assert!(errors.contains("the prefix ship.7 is the same as ship/7"), "{errors}");
}
