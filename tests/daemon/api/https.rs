//! HTTPS. The key beside this file is public, and good for nothing else. It was made by:
//!
//! ```sh
//! openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 36500 \
//!     -subj /CN=localhost -addext subjectAltName=DNS:localhost \
//!     -addext basicConstraints=CA:FALSE -keyout key.pem -out certificate.pem
//! ```

use std::io::Write;
use std::process::{Command, Stdio};

use super::*;

const DIRECTORY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/daemon/api");

/// The keys of `[api]` that turn HTTPS on.
pub fn keys() -> String {
    format!("certificate = '{DIRECTORY}/certificate.pem'\nkey = '{DIRECTORY}/key.pem'\n")
}

fn over_tls(site: &Site, request: Request) -> Answer {
    let mut client = Command::new("openssl")
        .args(["s_client", "-quiet", "-verify_return_error", "-verify_hostname", "localhost"])
        .args([
            "-CAfile",
            &format!("{DIRECTORY}/certificate.pem"),
            "-connect",
            &site.api.to_string(),
        ])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    client.stdin.take().unwrap().write_all(request.text().as_bytes()).unwrap();
    let output = client.wait_with_output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Answer::on(&output.stdout[..])
}

#[test]
#[ignore = "needs openssl"]
fn with_a_certificate_only_https_is_served() {
    let site = Site::start(&keys());
    let _never_shakes_hands = client::connect(site.api);
    let from = |scheme| site.set(5).with("Origin", format!("{scheme}://{}", site.api));
    assert_eq!(over_tls(&site, from("https")).verdict(), "200 done");
    assert_eq!(over_tls(&site, from("http")).verdict(), "403 not_done foreign_origin");
    let plain = site.set(6).answer();
    assert!(plain.status == 400 && plain.body.contains("use https://"));
    assert_eq!(site.stores(), [5]);
}

#[test]
#[ignore = "needs openssl"]
fn a_reload_reads_the_files_beside_the_configuration_and_a_bad_one_changes_nothing() {
    let site = Site::start("");
    let beside = |name| site.gateway.file().with_file_name(name);
    std::fs::write(beside("certificate.pem"), include_str!("certificate.pem")).unwrap();
    std::fs::write(beside("key.pem"), include_str!("key.pem")).unwrap();
    let config = site.config.clone() + "certificate = 'certificate.pem'\nkey = 'key.pem'";
    site.reload(&config);
    assert_eq!(over_tls(&site, site.get("/nodes")).status, 200);
    std::fs::write(beside("key.pem"), "").unwrap();
    let (status, errors) = site.gateway.reload_and_wait(&config);
    assert!(status == 1 && errors.contains("has no private key"), "{errors}");
    assert_eq!(over_tls(&site, site.get("/nodes")).status, 200);
}
