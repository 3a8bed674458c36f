//! What can be wrong or doubtful in `[mqtt]`.

use std::path::PathBuf;

use crate::base::tls::SecretError;
use crate::config::Config;
use crate::config::error::{Diagnostic, Findings};
use crate::service::mqtt::{Login, LoginError, MqttSettings};

fn found(key: &str, text: &str) -> Diagnostic {
    Diagnostic::new(format!("mqtt.{key}"), text)
}

/// The keys that name a file for TLS.
fn tls_files(mqtt: &MqttSettings) -> [(&'static str, &Option<PathBuf>); 3] {
    [("ca", &mqtt.ca), ("certificate", &mqtt.certificate), ("key", &mqtt.key)]
}

pub fn all(config: &Config, findings: &mut Findings) {
    let Some(mqtt) = &config.mqtt else { return };
    if config.mqtt_prefix().is_none() {
        let text = "the topics need a start; add `prefix` here, or `name` under [gateway]";
        findings.error(found("broker", text));
    }
    if let Some(prefix) = config.mqtt_prefix().filter(|prefix| prefix.contains('.')) {
        let text = format!(
            "RabbitMQ turns each dot of a topic into a slash, so there the prefix {prefix} is the \
             same as {}; set a `prefix` without a dot",
            prefix.replace('.', "/")
        );
        findings.warn(found("prefix", &text));
    }
    let for_tls = tls_files(mqtt).into_iter().find(|(_, file)| file.is_some());
    match (for_tls, &mqtt.certificate, &mqtt.key) {
        (Some((key, _)), ..) if !mqtt.broker.has_tls => {
            findings
                .error(found(key, "this is for TLS; begin `broker` with mqtts://, or remove it"));
        }
        (_, Some(_), None) => findings.error(found("certificate", "it needs its `key` too")),
        (_, None, Some(_)) => findings.error(found("key", "it needs its `certificate` too")),
        _ => files_are_usable(mqtt, findings),
    }
    if !mqtt.broker.has_tls && !mqtt.broker.is_on_this_machine() && !mqtt.insecure {
        let mend = "use mqtts://, or add `insecure = true` if you trust that network";
        if mqtt.password_file.is_some() {
            let text = format!("without TLS, anyone on the network can copy the password; {mend}");
            findings.error(found("password_file", &text));
        }
        if mqtt.write.is_some() {
            let text = format!("without TLS, anyone on the network can give commands; {mend}");
            findings.error(found("write", &text));
        }
    }
    if mqtt.password_file.is_some() && mqtt.username.is_none() {
        findings.warn(found("password_file", "most brokers need a `username` with it; add that"));
    }
    if (mqtt.broker.has_tls, mqtt.broker.port) == (true, 1883) {
        findings.warn(found("broker", "port 1883 is usually without TLS; did you mean 8883?"));
    }
    if (mqtt.broker.has_tls, mqtt.broker.port) == (false, 8883) {
        findings.warn(found("broker", "port 8883 is usually for TLS; did you mean mqtts://?"));
    }
    if config.catalog.variables().iter().all(|variable| variable.poll.is_none()) {
        findings.warn(found("broker", "only polled variables are published; give some a `poll`"));
    }
}

fn files_are_usable(mqtt: &MqttSettings, findings: &mut Findings) {
    let Err(fault) = Login::load(mqtt) else { return };
    let text = fault.to_string();
    let (key, fault) = match fault {
        LoginError::Tls(fault) => {
            let is_named =
                |file: &Option<PathBuf>| file.is_some() && file.as_deref() == fault.file();
            let named = tls_files(mqtt).into_iter().find(|(_, file)| is_named(file));
            (named.map_or("broker", |(key, _)| key), fault)
        }
        LoginError::Password { file, cause } => {
            ("password_file", SecretError::Unreadable { file, cause })
        }
    };
    if fault.may_be_for_the_daemon() {
        findings.unusable_secret(format!("mqtt.{key}"), &format!("not checked: {text}"));
    } else {
        findings.error(found(key, &text));
    }
}
