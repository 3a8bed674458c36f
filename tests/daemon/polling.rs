//! Polled nodes that die, return, or are not what the file says.

use tempfile::TempDir;

use crate::rig::*;

fn node(address: u8, keys: &str) -> String {
    format!("[[node]]\nname = 'tank{address}'\nroute = '1.{address}'\nwatchdog = false\n{keys}\n")
}

#[test]
fn a_dead_module_is_named_and_so_is_one_of_another_type() {
    let sim = Sim::start("--module 57 --module 59");
    let directory = TempDir::new().unwrap();
    let meter = directory.path().join("meter.toml");
    std::fs::write(
        &meter,
        "name = 'Meter'\ndevice_number = 4711\nchannels = { 8 = 'analogue-input' }",
    )
    .unwrap();
    let gateway = Gateway::ready(
        &[
            sole_master(&sim.device).replace("5s", "300ms"),
            node(57, "type = 'PD3221'\npoll = '1s'\nchannels = { 8 = 'temperature' }"),
            node(58, "type = 'PD3221'\npoll = '1s'"),
            node(59, &format!("type = {meter:?}\npoll = '1s'")),
            node(60, "type = 'PD3221'"),
            "[gateway]\ntimeout = '2s'".into(),
        ]
        .concat(),
    );
    gateway.problem("node tank58 (1.58) is offline");
    gateway.process.says("node tank58 (1.58) is offline");
    gateway.problem("node tank59 (1.59) is not read or written by name: the node has the device number 3221, but its type has 4711");
    let good = |node: &str| gateway.metric(&["pnet_variable_good", node]);
    eventually(|| (good("tank57") == 16.0).then_some(()));
    assert_eq!([good("tank58"), good("tank59")], [0.0; 2]);
    let metrics = gateway.get("/metrics").1;
    for line in [
        r#"pnet_variable{name="tank57.temperature.AnalogIn"} "#,
        r#"pnet_variable{name="tank57.1.ChError.Present"} 0"#,
        r#"pnet_variable_info{name="tank58.9.AnalogIn",unit="",node="1.58"} 1"#,
        r#"pnet_node_up{node="1.57"} 1"#,
        r#"pnet_node_up{node="1.58"} 0"#,
    ] {
        assert!(metrics.contains(line), "{line}");
    }
    assert_eq!(gateway.metric(&["pnet_node_transactions_total", "1.60"]), 0.0);
}

#[test]
fn a_clients_own_request_reaches_an_offline_node_and_its_reply_brings_the_node_back() {
    let device = Socket::new();
    let text = "[[variable]]\nname = 'label'\nroute = [2, 7]\nswno = 5\ntype = 'string'\nlength = 3\npoll = '1h'";
    let peer = peers(&[(7, device.address())]);
    let gateway = Gateway::ready(&format!("{UDP}{peer}{text}\n[gateway]\ntimeout = '4s'"));
    let client = Socket::new();
    let serve = |client_gets: &[u8], poll_gets: &[u8]| {
        let (asked, from) = device.receive_from();
        let reply = if body_of(&asked) == LOAD { client_gets } else { poll_gets };
        device.send(from, &response_to(&asked, reply));
        body_of(&asked) == LOAD
    };
    while gateway.process.lines_with("node 2.7 is offline").is_empty() {
        serve(&[], &[0, 0]);
    }
    client.send(gateway.address(2), &request(&[41, 2, 7], &[9, 1], LOAD));
    while !serve(&[2, 1, 42], &[0, 0]) {}
    assert_eq!(client.answer(), [2, 1, 42]);
    gateway.process.says("node 2.7 is online again");
    serve(&[], &[2, 4, 2, b'o', b'k', 0]);
    eventually(|| (gateway.status()["variables"][0]["value"] == "ok").then_some(()));
}
