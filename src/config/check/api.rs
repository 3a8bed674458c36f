//! What can be wrong or doubtful in `[api]`.

use crate::base::socket::overlap;
use crate::config::Config;
use crate::config::error::{Diagnostic, Findings};
use crate::service::http::HttpSetup;

pub fn all(config: &Config, findings: &mut Findings) {
    let Some(api) = &config.api else { return };
    let mut error = |key: &str, text: &str| findings.error(Diagnostic::new(key, text));
    let is_shared = config.api_shares_address();
    if !is_shared && config.metrics.as_ref().is_some_and(|it| overlap(it.listen, api.listen)) {
        error(
            "api.listen",
            "[metrics] has this port too; give both the same address, or another port",
        );
    }
    if config.modbus_server.as_ref().is_some_and(|server| overlap(server.listen, api.listen)) {
        error("api.listen", "[modbus_server] listens there too; give each its own port");
    }
    for (index, token) in api.tokens.iter().enumerate() {
        let earlier = &api.tokens[..index];
        if earlier.iter().any(|other| other.name == token.name) {
            error(&format!("api.tokens[{index}].name"), "another token has this name; change one");
        } else if earlier.iter().any(|other| other.sha256 == token.sha256) {
            error(&format!("api.tokens[{index}].sha256"), "this token is there twice; remove one");
        }
    }
    match (&api.certificate, &api.key) {
        (Some(_), _) if is_shared => error(
            "api.certificate",
            "[metrics] speaks plain HTTP at this address; give [api] a port of its own",
        ),
        (Some(_), None) => error("api.certificate", "HTTPS needs its `key` too; add that"),
        (None, Some(_)) => error("api.key", "HTTPS needs a `certificate` too; add that"),
        (Some(_), Some(_)) => {
            let Err(fault) = HttpSetup::new(None, Some(api)) else { return };
            let is_key = fault.file() == api.key.as_deref();
            let key = if is_key { "api.key" } else { "api.certificate" };
            match fault.may_be_for_the_daemon() {
                true => findings.unusable_secret(key, &format!("not checked: {fault}")),
                false => error(key, &fault.to_string()),
            }
        }
        (None, None) => {
            let is_local = api.listen.ip().to_canonical().is_loopback();
            if !api.tokens.is_empty() && !is_local && !api.insecure {
                error(
                    "api.tokens",
                    "over plain HTTP, anyone on the network can copy a token; add `certificate` \
                     and `key` for HTTPS, listen on 127.0.0.1, or add `insecure = true` if you \
                     trust that network",
                );
            }
        }
    }
}
