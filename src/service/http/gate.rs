//! Who is let in: by address or by token, and never on behalf of another site's page.

use std::net::IpAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use axum::http::header::{AUTHORIZATION, CONNECTION, HOST, HeaderName, ORIGIN};
use axum::http::request::Parts;
use axum::http::uri::Authority;
use subtle::ConstantTimeEq;
use tracing::warn;

use super::guesses::{Guesses, MOST_GUESSES};
use super::settings::{ApiSettings, MetricsSettings};
use super::token::{Hash, Token, hash_of};
use crate::base::throttle::Throttle;
use crate::plant::{Code, Refusal};

/// What a request shows of who sends it.
#[derive(Clone, Debug)]
pub struct Credentials {
    host: IpAddr,
    token: Option<Hash>,
    /// The name by which it calls the gateway, if another site could have made that lead here.
    called: Option<String>,
}

/// They are counted from one configuration to the next.
pub type WrongTokens = Arc<Mutex<(Guesses, Throttle)>>;

/// The gate of a listener, with the tables whose address that is.
pub struct Gate {
    pub metrics: Option<MetricsSettings>,
    pub api: Option<ApiSettings>,
    pub wrong_tokens: WrongTokens,
}

impl Gate {
    /// Lets a request for data in.
    pub fn admit(&self, head: &Parts, host: IpAddr) -> Result<Credentials, Refusal> {
        if let Some(origin) = header(head, ORIGIN) {
            // Without a certificate, a proxy in front may still speak HTTPS.
            let is_plain = self.api.as_ref().is_none_or(|api| api.certificate.is_none());
            let plain = origin.strip_prefix("http://").filter(|_| is_plain);
            let site = origin.strip_prefix("https://").or(plain).zip(header(head, HOST));
            if !site.is_some_and(|(site, own)| site.eq_ignore_ascii_case(own)) {
                return Err(Code::ForeignOrigin.because(
                    "another site's page may not use the API; use the gateway's own page",
                ));
            }
        }
        let bearer = header(head, AUTHORIZATION).filter(|_| self.api.is_some()).and_then(|value| {
            let (scheme, token) = value.split_once(' ').unwrap_or((value, ""));
            scheme.eq_ignore_ascii_case("bearer").then(|| hash_of(token.trim().as_bytes()))
        });
        let credentials = Credentials { host, token: bearer, called: self.doubtful_name(head) };
        let token = self.recognise(&credentials);
        if let Some(hash) = bearer {
            self.count_guess(host, hash, token.is_ok())?;
        }
        token.map(|_| credentials)
    }

    /// Whether anybody may have this path, beside the page's files.
    pub fn leaves_open(&self, path: &str) -> bool {
        self.metrics.is_some() && path == "/healthz"
    }

    /// The page has to be there before it can ask for a token. But nothing on loopback answers to
    /// a foreign name, unless a token comes with it.
    pub fn admit_to_what_is_open(&self, head: &Parts, host: IpAddr) -> Result<(), Refusal> {
        let is_foreign = self.doubtful_name(head).is_some_and(|name| !self.is_called(&name));
        if is_foreign && self.is_on_loopback() {
            self.admit(head, host)?;
        }
        Ok(())
    }

    /// Whether these rules let somebody in, and with which token.
    pub fn recognise(&self, credentials: &Credentials) -> Result<Option<&Token>, Refusal> {
        let Credentials { host, token, called } = credentials;
        if let Some(hash) = token {
            // Each entry is compared in full, so the time tells nothing.
            let mut found = None;
            for token in self.api.iter().flat_map(|api| &api.tokens) {
                found = bool::from(token.sha256.ct_eq(hash)).then_some(token).or(found);
            }
            let wrong =
                || Code::WrongToken.because("this token is not among the `tokens` of [api]");
            return found.map(Some).ok_or_else(wrong);
        }
        if let Some(name) = called.as_ref().filter(|name| !self.is_called(name)) {
            let table = if self.api.is_some() { "[api]" } else { "[metrics]" };
            return Err(Code::ForeignHost.because(format!(
                "the gateway is not called {name:?}; add that to `hosts` of {table}"
            )));
        }
        match &self.api {
            Some(api) if !api.allow.iter().any(|network| network.0.contains(host)) => {
                Err(Code::TokenNeeded.because(format!(
                    "{host} is not in `allow` of [api]; send a token as `Authorization: Bearer ...`"
                )))
            }
            _ => Ok(None),
        }
    }

    fn is_on_loopback(&self) -> bool {
        let listen = self.api.as_ref().map(|api| api.listen);
        let listen = listen.or(self.metrics.as_ref().map(|metrics| metrics.listen));
        listen.is_some_and(|listen| listen.ip().to_canonical().is_loopback())
    }

    fn is_called(&self, name: &str) -> bool {
        let of_metrics = self.metrics.iter().flat_map(|metrics| &metrics.hosts);
        self.api.iter().flat_map(|api| &api.hosts).chain(of_metrics).any(|own| own.0 == name)
    }

    /// The name in `Host`, if it has to be among `hosts`. Another site can make its own name lead
    /// here, and so read the plant through a visitor's browser. Prometheus on another machine may
    /// use any name: a browser always asks for `keep-alive`, which no script can change, and
    /// Prometheus never does.
    fn doubtful_name(&self, head: &Parts) -> Option<String> {
        let may_be_browser =
            header(head, CONNECTION).is_some_and(|it| it.eq_ignore_ascii_case("keep-alive"));
        let is_for_metrics = self.metrics.is_some() && !head.uri.path().starts_with("/api/");
        let takes_any = is_for_metrics && !self.is_on_loopback() && !may_be_browser;
        header(head, HOST).and_then(name_in).filter(|_| !takes_any)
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

fn header(head: &Parts, name: HeaderName) -> Option<&str> {
    head.headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

/// The name in a `Host` header, unless it is one that no other site can have.
fn name_in(authority: &str) -> Option<String> {
    let parsed = authority.parse::<Authority>().ok().filter(|_| !authority.contains('@'));
    let name = parsed.as_ref().map_or(authority, Authority::host).trim_end_matches('.');
    let is_address = name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
    Some(name.to_ascii_lowercase()).filter(|name| !is_address && name != "localhost")
}
