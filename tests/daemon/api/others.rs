//! The API against other people's programs: an OpenAPI validator, curl and Python.

use std::process::Command;

use super::*;

/// `.ci/run` makes it.
const PYTHON: &str = "target/lint-python/bin/python";

#[track_caller]
fn output_of(command: &mut Command) -> String {
    let output = command.env("no_proxy", "127.0.0.1").output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.success(), "{text}");
    text
}

#[test]
#[ignore = "needs openapi-spec-validator, as .ci/run installs it"]
fn a_validator_accepts_the_description_and_the_answers_fit_it() {
    let sim = Sim::start("");
    let node = "[[node]]\nname = 'tank'\nroute = '1.57'\ntype = 'PD3221'";
    let site = Site::start(&[COUNTER, &sole_master(&sim.device), node].concat());
    let mut events = Events::open(site.get("/events"));
    events.until(|reading| reading["quality"] == "good");
    let read = |name| site.post("/read", json!({ "name": name }));
    let requests = [
        site.get("/openapi.json"),
        site.get("/variables"),
        site.get("/variables?limit=1"),
        site.get("/variables?name=absent"),
        site.get("/nodes"),
        site.get("/definitions"),
        site.get("/trends"),
        site.get("/registers?route=1.57"),
        site.get("/watch?name=absent"),
        site.post("/preview", json!({ "name": "speed", "value": 1 })).token(SCADA),
        site.get("/token"),
        site.get("/token").token(SCADA),
        site.get("/events").token("wrong"),
        read("speed"),
        read("tank.8.ChError"),
        read("absent"),
        site.post("/identify", json!({ "route": "1.57" })),
        site.post("/identify", json!({ "route": "2.9" })),
        site.set(5),
        site.set(5000),
        site.set_at(5, 0),
        site.set_at(5, Json::Null),
        site.set_at(5, "2026-03-01T12:00:00Z"),
        site.set(5).without("Authorization"),
        site.get("/history?name=counter&limit=2"),
        site.get("/history?name=counter&points=2"),
        site.get("/journal"),
    ];
    let exchanges = requests.map(|request| {
        let answer = request.answer();
        json!({ "request": request.text(), "status": answer.status, "answer": answer.json() })
    });
    let file = site.gateway.file().with_file_name("exchanges.json");
    std::fs::write(&file, json!({ "exchanges": exchanges, "event": events.next() }).to_string())
        .unwrap();
    output_of(Command::new(PYTHON).arg("tests/daemon/api/validate.py").arg(file));
}

/// The commands that the manual shows.
fn example_commands() -> &'static str {
    let manual = include_str!("../../../docs/api.md").split_once("## Examples").unwrap().1;
    manual.split_once("```sh\n").unwrap().1.split_once("```").unwrap().0
}

#[test]
#[ignore = "needs curl and python3"]
fn the_manual_s_examples_work_against_the_demo() {
    let demo = Process::start("demo --listen 127.0.0.1:0 --http 127.0.0.1:0");
    let token = demo.says("use the token ");
    let address = demo.says("curl http://").split('/').next().unwrap().to_owned();
    wait_out_the_start();
    let run = |program: &str, flag: &str, script: &str| {
        let script = script.replace("127.0.0.1:9378", &address);
        output_of(Command::new(program).args([flag, &script]).env("TOKEN", &token))
    };
    let output = run("sh", "-ec", example_commands());
    assert!(output.contains(r#""name":"silo.level""#), "{output}");
    assert!(output.contains(r#""outcome":"done""#) && output.contains(r#""value":92.5"#));
    let output = run("python3", "-c", include_str!("../../../docs/samples/api_client.py"));
    assert!(output.starts_with("done\nsilo.high_level 95"), "{output}");
}
