//! What can be wrong or doubtful in `[mqtt]`.

use crate::config::Config;
use crate::config::error::{Diagnostic, Findings};
use crate::service::mqtt::Login;

pub fn all(config: &Config, findings: &mut Findings) {
    let Some(mqtt) = &config.mqtt else { return };
    let found = |key: &str, text: &str| Diagnostic::new(format!("mqtt.{key}"), text);
    if config.mqtt_prefix().is_none() {
        let text = "the topics need a start; add `prefix` here, or `name` under [gateway]";
        findings.error(found("broker", text));
    }
    let files = [("ca", &mqtt.ca), ("certificate", &mqtt.certificate), ("key", &mqtt.key)];
    let for_tls = files.iter().find(|(_, file)| file.is_some());
    match (for_tls, &mqtt.certificate, &mqtt.key) {
        (Some((key, _)), ..) if !mqtt.broker.has_tls => {
            findings
                .error(found(key, "this is for TLS; begin `broker` with mqtts://, or remove it"));
        }
        (_, Some(_), None) => findings.error(found("certificate", "it needs its `key` too")),
        (_, None, Some(_)) => findings.error(found("key", "it needs its `certificate` too")),
        _ => match Login::load(mqtt) {
            Err(fault) if fault.may_be_for_the_daemon() => {
                findings.warn(found("broker", &format!("not checked: {fault}")));
            }
            Err(fault) => findings.error(found("broker", &fault.to_string())),
            Ok(_) => {}
        },
    }
    let is_in_the_open = !mqtt.broker.has_tls && !mqtt.broker.is_on_this_machine();
    if is_in_the_open && mqtt.password_file.is_some() {
        let text = "without TLS, anyone on the network can copy the password; use mqtts://";
        findings.warn(found("password_file", text));
    }
    if is_in_the_open && mqtt.write.is_some() {
        let text = "without TLS, anyone on the way to the broker can give commands; use mqtts://";
        findings.warn(found("write", text));
    }
    if config.catalog.variables().iter().all(|variable| variable.poll.is_none()) {
        findings.warn(found("broker", "only polled variables are published; give some a `poll`"));
    }
}
