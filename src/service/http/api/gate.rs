//! Who is let in: by address or by token, and never on behalf of another site's page.

use std::net::IpAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use hyper::header::{AUTHORIZATION, HOST, ORIGIN};
use hyper::http::request::Parts;
use hyper::http::uri::Authority;
use subtle::ConstantTimeEq;
use tracing::warn;

use super::guesses::{Guesses, MOST_GUESSES};
use super::settings::{ApiSettings, Hash, Token, hash_of};
use crate::base::throttle::Throttle;
use crate::plant::{Code, Refusal};

/// What a request shows of who sends it.
#[derive(Clone, Debug)]
pub struct Credentials {
    host: IpAddr,
    token: Option<Hash>,
    /// The name by which it calls the gateway, unless that is an IP address or localhost.
    called: Option<String>,
}

/// The rules of one configuration.
pub struct Gate {
    settings: ApiSettings,
    /// These last from one configuration to the next.
    wrong_tokens: Arc<Mutex<(Guesses, Throttle)>>,
}

impl Gate {
    pub fn new(settings: ApiSettings, earlier: Option<&Self>) -> Self {
        Self {
            settings,
            wrong_tokens: earlier.map(|it| it.wrong_tokens.clone()).unwrap_or_default(),
        }
    }

    /// Lets a request in, and gives its token if it has one.
    pub fn admit(
        &self,
        head: &Parts,
        host: IpAddr,
    ) -> Result<(Credentials, Option<&Token>), Refusal> {
        let header = |name| head.headers.get(name).map(|it| it.to_str().unwrap_or("?"));
        let authority = header(HOST);
        if let Some(origin) = header(ORIGIN) {
            // Without a certificate, a proxy in front may still speak HTTPS.
            let plain =
                origin.strip_prefix("http://").filter(|_| self.settings.certificate.is_none());
            let site = origin.strip_prefix("https://").or(plain);
            if !site.zip(authority).is_some_and(|(site, own)| site.eq_ignore_ascii_case(own)) {
                return Err(Code::ForeignOrigin.because(
                    "another site's page may not use the API; use the gateway's own page",
                ));
            }
        }
        let bearer = header(AUTHORIZATION).and_then(|value| {
            let (scheme, token) = value.split_once(' ').unwrap_or((value, ""));
            scheme.eq_ignore_ascii_case("bearer").then(|| hash_of(token.trim().as_bytes()))
        });
        let credentials = Credentials { host, token: bearer, called: authority.and_then(name_in) };
        let token = self.recognise(&credentials);
        if let Some(hash) = bearer {
            self.count_guess(host, hash, token.is_ok())?;
        }
        Ok((credentials, token?))
    }

    /// Whether these rules let somebody in, and with which token.
    pub fn recognise(&self, credentials: &Credentials) -> Result<Option<&Token>, Refusal> {
        let ApiSettings { tokens, hosts, allow, .. } = &self.settings;
        let Credentials { host, token, called } = credentials;
        match (token, called) {
            (Some(hash), _) => {
                // Each entry is compared in full, so the time tells nothing.
                let mut found = None;
                for token in tokens {
                    found = bool::from(token.sha256.ct_eq(hash)).then_some(token).or(found);
                }
                found.map(Some).ok_or_else(|| {
                    Code::WrongToken.because("this token is not among the `tokens` of [api]")
                })
            }
            // Another site can make its own name lead here.
            (None, Some(name)) if !hosts.iter().any(|own| own.0 == *name) => Err(Code::ForeignHost
                .because(format!(
                    "the gateway is not called {name:?}; add that to `hosts` of [api]"
                ))),
            (None, _) if allow.iter().any(|network| network.0.contains(host)) => Ok(None),
            (None, _) => Err(Code::TokenNeeded.because(format!(
                "{host} is not in `allow` of [api]; send a token as `Authorization: Bearer ...`"
            ))),
        }
    }

    fn count_guess(&self, host: IpAddr, hash: Hash, is_right: bool) -> Result<(), Refusal> {
        let (guesses, log) = &mut *self.wrong_tokens.lock().unwrap_or_else(PoisonError::into_inner);
        if !is_right && let Some(more) = log.admit() {
            warn!("[api]: {host} has sent a wrong token{more}");
        }
        guesses.admit(host, hash, is_right, Instant::now()).then_some(()).ok_or_else(|| {
            Code::TooManyWrongTokens
                .because(format!("{host} has sent {MOST_GUESSES} wrong tokens; wait a minute"))
        })
    }
}

/// The name in a `Host` header, unless it is one that no other site can have.
fn name_in(authority: &str) -> Option<String> {
    let parsed = authority.parse::<Authority>().ok().filter(|_| !authority.contains('@'));
    let name = parsed.as_ref().map_or(authority, Authority::host).trim_end_matches('.');
    let is_address = name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
    Some(name.to_ascii_lowercase()).filter(|name| !is_address && name != "localhost")
}
