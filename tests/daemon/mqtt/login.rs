//! Passwords and TLS. The keys in `certificates` are for these tests alone; `make.sh` made them.

use std::fs;
use std::net::TcpListener;
use std::process::Command;

use tempfile::TempDir;

use super::*;

const CERTIFICATES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/daemon/mqtt/certificates");
const CONNECTED: &str = "[mqtt]: connected to";

/// A broker that knows the user `dairy`, with the password `open sesame`.
fn broker_with_a_user(directory: &TempDir) -> Broker {
    let users = directory.path().join("users");
    let mut add = Command::new("mosquitto_passwd");
    assert!(
        add.args(["-c", "-b"])
            .arg(&users)
            .args(["dairy", "open sesame"])
            .status()
            .unwrap()
            .success()
    );
    Broker::start(&format!("allow_anonymous false\npassword_file {}", users.display()))
}

#[test]
#[ignore = "needs mosquitto"]
fn a_wrong_password_is_named_and_a_mended_file_needs_no_reload() {
    let directory = TempDir::new().unwrap();
    let broker = broker_with_a_user(&directory);
    let file = directory.path().join("password");
    fs::write(&file, "hunter2\n").unwrap();
    let table = mqtt_table(&broker, &format!("username = 'dairy'\npassword_file = {file:?}"));
    let gateway = Gateway::ready(&format!("{UDP}{table}"));
    assert!(gateway.problem("refuses this gateway").contains("`password_file`"));
    // As Notepad may save it.
    fs::write(&file, "\u{FEFF}open sesame\r\n").unwrap();
    gateway.process.says(CONNECTED);
    assert!(["hunter2", "sesame"].iter().all(|word| gateway.process.lines_with(word).is_empty()));
}

#[test]
#[ignore = "needs mosquitto"]
fn a_password_may_be_a_credential_from_systemd() {
    let credentials = TempDir::new().unwrap();
    let broker = broker_with_a_user(&credentials);
    fs::write(credentials.path().join("mqtt"), "open sesame").unwrap();
    let config = |file: &str| {
        UDP.to_owned()
            + &mqtt_table(&broker, &format!("username = 'dairy'\npassword_file = '{file}'"))
    };
    let script = format!("export CREDENTIALS_DIRECTORY={}", credentials.path().display());
    let gateway = Gateway::after(&script, &config("mqtt"));
    gateway.process.says(CONNECTED);

    // By hand, `check` has no credentials.
    for (file, expected) in [("mqtt", 2), ("/run/credentials/no-such.service/mqtt", 0)] {
        fs::write(gateway.file(), config(file)).unwrap();
        let (status, printed, errors) =
            command(&format!("check --config {}", gateway.file().display()));
        assert_eq!(status, expected, "{errors}");
        assert!((printed + &errors).contains("cannot read"));
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn tls_takes_the_right_authority_the_right_name_and_a_client_certificate() {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let broker = Broker::start(&format!(
        "listener {port} 127.0.0.1\ncafile {CERTIFICATES}/authority.pem\nrequire_certificate true\n\
         certfile {CERTIFICATES}/broker.pem\nkeyfile {CERTIFICATES}/broker.key\n\
         use_identity_as_username true"
    ));
    let subscriber = broker.subscribe();
    let ca = format!("ca = '{CERTIFICATES}/authority.pem'\n");
    let own =
        format!("certificate = '{CERTIFICATES}/gateway.pem'\nkey = '{CERTIFICATES}/gateway.key'\n");
    let config = |start: &str, keys: &str| {
        format!("{UDP}[mqtt]\nbroker = '{start}:{port}'\nprefix = 'plant'\n{keys}")
    };
    let both = ca.clone() + &own;
    for (start, keys, advice) in [
        ("mqtts://localhost", &*own, "UnknownIssuer"),
        ("mqtts://127.0.0.1", &both, "not valid for name"),
        ("mqtts://localhost", &ca, "`certificate`"),
        ("mqtt://localhost", "", "mqtts://"),
    ] {
        let problem = Gateway::ready(&config(start, keys)).problem("[mqtt]");
        assert!(problem.contains(advice), "{problem}");
    }
    assert!(subscriber.all().is_empty());

    let private = Gateway::ready(&config("mqtts://localhost", &both));
    subscriber.hears("status", "online");
    broker.process.says("u'dairy'");
    drop(private);
    let among_the_systems = format!("export SSL_CERT_FILE={CERTIFICATES}/authority.pem");
    let _public = Gateway::after(&among_the_systems, &config("mqtts://localhost", &own));
    subscriber.nth(2, "status", "online");
}

#[test]
#[ignore = "needs mosquitto"]
fn a_broker_that_wants_another_client_id_is_explained_and_given_one() {
    let broker = Broker::start("clientid_prefixes ship-");
    let config = |keys: &str| format!("{UDP}{}", mqtt_table(&broker, keys));
    let gateway = Gateway::ready(&config(""));
    assert!(gateway.problem("refuses this gateway").contains("`client_id`"));
    gateway.reload(&config("client_id = 'ship-7'\nkeep_alive = '5m'"));
    broker.process.says(" as ship-7 (p5, c1, k300");
}
