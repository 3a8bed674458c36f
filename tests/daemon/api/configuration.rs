//! `token`, and what `check` says of `[api]`.

use super::*;

/// The exit status of `check`, its output and its errors.
fn check(flags: &str, tables: &str) -> (i32, String, String) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("{UDP}{tables}\n")).unwrap();
    command(&format!("check {flags}--config {}", file.path().display()))
}

#[test]
fn a_new_token_works_once_its_entry_is_in_force() {
    let site = Site::start("");
    let (_, text, _) = command("token \"Søren\"");
    let line = |start| text.lines().find(|line| line.starts_with(start)).unwrap();
    let write = site.set(5).token(line("pnet_"));
    assert_eq!(write.answer().verdict(), "401 not_done wrong_token");
    let table = format!("[api]\nlisten = '127.0.0.1:0'\n{}", line("tokens = "));
    site.reload(&site.config.replace(&api_table(), &table));
    assert_eq!(write.answer().verdict(), "200 done");

    let made: Json = serde_json::from_str(&command("token --json --read-only x").1).unwrap();
    let token = made["token"].as_str().unwrap();
    assert!(token != line("pnet_") && made["sha256"] == sha256(token));
    assert!(made["entry"].as_str().unwrap().contains("write = false"));
    assert_eq!(command("token a\tb").0, 2);
}

#[test]
fn check_shows_who_may_use_the_api_but_not_in_the_register_map() {
    let (status, output, errors) = check("", &api_table());
    assert_eq!((status, errors.lines().count()), (0, 2));
    assert!(errors.lines().all(|line| line.contains("reaches no writable variable")), "{errors}");
    assert!(output.contains("tokens: scada (writes), panel (writes), trends"), "{output}");
    let modbus = "[modbus_server]\nlisten = '127.0.0.1:1502'\n";
    assert_eq!(check("--csv ", &(api_table() + modbus)).1, check("--csv ", modbus).1);
}

#[test]
fn check_refuses_tokens_over_plain_http_beyond_loopback() {
    let open = api_table().replace("127.0.0.1:0", "0.0.0.0:9379");
    let (status, _, errors) = check("", &open);
    assert!(status == 2 && errors.contains("anyone on the network can copy a token"), "{errors}");
    let (status, _, errors) = check("", &(open + &https::keys()));
    assert!(status == 0 && !errors.contains("copy a token"), "{errors}");
    assert_eq!(check("", "[api]\nlisten = '0.0.0.0:9379'").2, "");
}

#[test]
fn check_names_each_mistake() {
    let entry = |name, token| format!("{{ name = '{name}', sha256 = '{}' }}", sha256(token));
    let metrics = "[metrics]\nlisten = '127.0.0.1:9379'";
    for (keys, wanted) in [
        (format!("tokens = [{}, {}]", entry("a", "x"), entry("a", "y")), "has this name"),
        (format!("tokens = [{}, {}]", entry("a", "x"), entry("b", "x")), "there twice"),
        (format!("tokens = [{}]", entry("a", "")), "an empty text"),
        ("hosts = ['http://gateway']".into(), "no scheme or port"),
        ("certificate = 'a.pem'".into(), "needs its `key`"),
        ("key = 'a.pem'".into(), "needs a `certificate`"),
        ("certificate = 'absent.pem'\nkey = 'absent.pem'".into(), "cannot read"),
        (https::keys().replace("key.pem", "certificate.pem"), "has no private key"),
        (https::keys() + metrics, "speaks plain HTTP at this address"),
        (format!("listen = '0.0.0.0:9379'\n{metrics}"), "has this port too"),
        (metrics.replace("metrics", "modbus_server"), "listens there too"),
    ] {
        let (status, _, errors) = check("", &format!("[api]\n{keys}"));
        assert!(status == 2 && errors.contains(wanted) && errors.contains(": api."), "{errors}");
    }
}

#[test]
fn a_token_that_is_pasted_in_the_wrong_place_is_not_repeated() {
    let made: Json = serde_json::from_str(&command("token --json x").1).unwrap();
    let token = made["token"].as_str().unwrap();
    for keys in [
        "tokens = [{ name = 'a', sha256 = 'TOKEN' }]",
        "tokens = [{ name = 'a', token = 'TOKEN' }]",
        "tokens = [{ name = 'a', sha256 = TOKEN }]",
        "tokens = [{ name = 'a', sha256 = 'TOKEN }]",
        "tokens = { a = 'TOKEN' }",
        &format!("tokens = [{{ name = 'TOKEN', sha256 = '{}' }}]", sha256(token)),
        "tokens = ['TOKEN']",
        "tokens = 'TOKEN'",
        "token = 'TOKEN'",
        "key = 'TOKEN'\ncertificate = 'TOKEN'",
        "TOKEN",
    ] {
        let (status, output, errors) =
            check("--json ", &format!("[api]\n{}", keys.replace("TOKEN", token)));
        assert!(status == 2 && !(output + &errors).contains(&token[5..15]), "{errors}");
    }
}
