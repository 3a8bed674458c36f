//! What people type gives the clean file's result, or a message with the cause and the mend.

use tempfile::TempDir;

use crate::rig::*;

const TYPED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/inputs/typed");

const NODE: &str = "[[node]]\nname = 't'\nroute = '1.57'\ntype = 'PD3221'\n";

fn check(file: &str) -> (i32, String) {
    let (status, _, errors) = command(&format!("check {file}"));
    (status, errors)
}

#[test]
fn each_slip_in_a_file_is_taken_or_named() {
    for taken in ["clean", "route-dotted", "swno-quoted", "time-upper-case", "type-float"] {
        assert_eq!(check(&format!("{TYPED}/{taken}.toml")), (0, String::new()), "{taken}");
    }
    for (name, status, words) in [
        ("baud-comma", 2, "write 76800"),
        ("baud-k", 2, "write 76800"),
        ("curly-quotes", 2, "curly quotes"),
        ("dollar-hex", 2, "write 0x80"),
        ("name-twice", 2, "name-twice.toml:18"),
        ("windows-dash", 2, "windows-dash.toml:18: this line is not UTF-8 text; save the file as"),
        ("three-mistakes", 2, "rael"),
        ("baud-transposed", 0, "did you mean 76800?"),
        ("host-with-prefix", 2, "all 254 hosts of 192.168.1.0/24 write"),
        ("register-40001", 0, "write 0 if that is meant"),
        ("trailing-space", 0, "a space that cannot be seen"),
    ] {
        let (exit, said) = check(&format!("{TYPED}/{name}.toml"));
        assert!(exit == status && said.contains(words), "{name}: {said}");
    }
}

#[test]
fn the_siblings_of_those_slips_are_named_too() {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("gateway.toml");
    let clean = std::fs::read_to_string(format!("{TYPED}/clean.toml")).unwrap();
    let clean = clean.split("modbus_register").next().unwrap();
    let mqtt = |rest: &str| format!("[mqtt]\nprefix = 'a'\nbroker = '{rest}\n[[serial]]");
    for (right, typed, words) in [
        ("poll = \"2s\"", "poll = 2s", "needs \"quotes\""),
        ("poll = \"2s\"", "scale = 0,1", "write 0.1"),
        ("poll = \"2s\"", "writable = True", "write true"),
        ("poll = \"2s\"", "; a note", "a comment starts with #"),
        ("route = [1, 57]", "route = [1, $39]", "write 0x39"),
        ("swno = 0x80", "swno = \"16#80\"", "write 0x80"),
        ("type = \"real\"", &format!("type = 'integer'\n{NODE}"), "AnalogIn of t is a real"),
        ("poll = \"2s\"", &format!("offset = 4\n{NODE}"), "did you mean `bias`?"),
        ("[[variable]]", "[modbus_server]\n[[variable]]", "put its keys under the first"),
        ("[[variable]]", "allow = ['10.0.0.7']\n[[variable]]", "write \"0.0.0.0:5020\""),
        ("[[serial]]", "[api]\nallow = ['10.0.0.7']\n[[serial]]", "write \"0.0.0.0:9379\""),
        ("[[serial]]", &mqtt("mqtts://localhost:1883'"), "did you mean 8883?"),
        ("[[serial]]", &mqtt("mqtt://localhost:8883'"), "did you mean mqtts://?"),
        ("[[serial]]", &mqtt("mqtt://localhost'\npassword_file = '/dev/null'"), "a `username`"),
        ("[[serial]]", "[serial]", "head each of its tables [[serial]]"),
        ("[[serial]]", "[[mqtt]]\nprefix = 'a'\n[[serial]]", "head it [mqtt]"),
        ("allow_write = [\"192.168.1.10", "allow = [\"10.1.2.3/8", "of 10.0.0.0/8 read"),
    ] {
        std::fs::write(&file, clean.replace(right, typed)).unwrap();
        let (_, output, errors) = command(&format!("check {}", file.display()));
        assert!((output + &errors).contains(words), "{typed}: {errors}");
    }
    std::fs::write(&file, clean.replace("0x80", "0xE0") + NODE).unwrap();
    assert!(check(file.to_str().unwrap()).1.contains("t is a PD3221, which has no channel 14"));
    assert!(command("monitor bus --baud 76.8k").2.contains("write 76800"));
    assert!(command("read 41.1.$39 0x80 --type real").2.contains("write 0x39"));
}

#[test]
fn a_wrong_argument_gets_its_own_cause_and_no_other_advice() {
    let (status, said) = check(&format!("{TYPED}/../tags.csv"));
    assert!(
        status == 2 && said.lines().count() == 1 && said.contains("is a spreadsheet"),
        "{said}"
    );
    assert!(command("check").2.contains("Usage: pnet-gateway check <FILE>"));
    assert!(command("read Tank01.Temp gateway.toml").2.contains("needs --config"));
    let (_, report, _) = command("doctor /no/such/port");
    let advice: Vec<_> = report.lines().filter(|line| line.starts_with("  - ")).collect();
    assert!(matches!(advice[..], [only] if only.contains("does not exist")), "{report}");
}

#[test]
fn a_gateway_is_found_by_its_file_its_url_or_its_port_alone() {
    let bus = Sim::start("");
    let gateway = Gateway::ready(&(sole_master(&bus.device) + UDP));
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("gateway.toml");
    std::fs::write(&file, format!("{UDP}[metrics]\nlisten = '{}'", gateway.http())).unwrap();
    for how in
        [format!("--config {}", file.display()), format!("--http http://{}/#plant", gateway.http())]
    {
        assert_eq!(command(&format!("status {how}")).0, 0, "{how}");
    }
    let port = gateway.address(2).port();
    let (status, _, said) =
        command(&format!("write --gateway {port} 41.1.57 8.HighLevel --type long-integer 90"));
    assert!(status == 2 && said.contains("is a real"), "{said}");
    assert_eq!(
        command(&format!("write --gateway {port} 41.1.57 8.HighLevel --type real 90")).2,
        ""
    );
}
