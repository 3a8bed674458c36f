//! What is kept of a configuration, and what is not.

use super::*;

#[test]
fn a_good_file_loses_only_its_comments_and_its_secret_values() {
    let text = r#"# about
[[quic]] # about
key = "/etc/a#b"
peers = [ # about
  { public_key = "AB+/=", token = [1, 2], address = 7 },
]
Password = 'x'
"#;
    let expected = r#"
[[quic]]
key = "/etc/a#b"
peers = [
  { public_key = "AB+/=", token = ["(masked)", "(masked)"], address = 7 },
]
Password = "(masked)"
"#;
    assert_eq!(Redacted::of(text).unwrap().text, expected);
}

#[test]
fn no_way_of_writing_a_secret_keeps_it_and_every_line_keeps_its_number() {
    for text in [
        "password = hunter2",
        "a = { b.secret.c = 'hunter2' } # hunter2",
        "[[api.tokens]] # hunter2\r\nsha256 = 'hunter2'",
        "password = \"hunter2",
        "password = \"a\\\"#hunter2\"",
        "password = a, hunter2",
        "password: hunter2",
        "password hunter2",
        "password =\n\"hunter2\"",
        "password =\n[\"hunter2\"]",
        "password = \"\"\"\nx = hunter2\n\"\"\"",
        "password = '''\nx = hunter2",
        "tokens = [\n\"hunter2\",\n]",
        "tokens = [\nx = \"hunter2\",",
        "mqtt.\"API Token\" = \"hunter2\"",
        "a = { b = \"x, secret = \"hunter2\" }",
        "a = [\nsecret = \"hunter2\"",
        "a = \"x # hunter2",
        "a = \"\"\"\npassword = hunter2\n\"\"\"",
        "[secrets]\nbroker = \"hunter2\"",
        "[secrets\nbroker = hunter2",
        "url = \"mqtt://me:hunter2@host\"",
        "url = \"http://host/?token=hunter2\"",
        "key = \"hunter2\"",
        "api_key = \"/hunter2\"",
        "-----BEGIN PRIVATE KEY-----\nMC4CAQAwBQYDK2VwBCIEIhunter2AAAAAAAAAAAAAAAAAAA=",
    ] {
        let Ok(Redacted { text: redacted, .. }) = Redacted::of(&format!("{text}\n")) else {
            assert!(toml::from_str::<toml::Table>(text).is_err(), "{text:?}");
            continue;
        };
        assert!(!redacted.contains("hunter2"), "{text:?} gives {redacted:?}");
        assert_eq!(redacted.lines().count(), text.lines().count(), "{text:?}");
    }
}

#[test]
fn of_a_file_that_is_no_toml_only_the_number_of_a_line_is_told() {
    assert_eq!(Redacted::of("[[udp]]\nlisten = 127.0.0.1:80\n").err(), Some(NotToml(2)));
}

#[test]
fn what_check_quotes_is_cut_or_masked() {
    let redacted = Redacted::of("key = \"MC4CAQAwBQYD\"").unwrap();
    for (message, expected) in [
        ("error: f:1: no quotes, in `pwd = x`", "error: f:1: no quotes"),
        ("error: f:1: a.token: integer `7`", "error: f:1: a.token: (masked)"),
        (
            "error: secret:1: token: unknown key `token`",
            "error: secret:1: token: unknown key `token`",
        ),
        ("warning: there is no key MC4CAQAwBQYD", "warning: there is no key (masked)"),
    ] {
        assert_eq!(redacted.clean_check(message).trim_end(), expected);
    }
}
