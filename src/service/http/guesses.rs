//! Bounds how many wrong tokens a host may try.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use super::token::Hash;

pub const MOST_GUESSES: u32 = 10;
const PERIOD: Duration = Duration::from_secs(60);
/// Further hosts share one count.
const MOST_HOSTS: usize = 1024;

/// The wrong tokens of this minute.
#[derive(Debug, Default)]
pub struct Guesses {
    since: Option<Instant>,
    wrong: HashMap<Option<IpAddr>, u32>,
    /// A program with a good token is not shut out by another on the same host.
    proven: HashSet<(IpAddr, Hash)>,
}

impl Guesses {
    /// Whose count a host's guesses go to. One IPv6 host has a whole /64 to choose from.
    fn account(&self, host: IpAddr) -> Option<IpAddr> {
        let host = Some(match host {
            IpAddr::V6(host) => Ipv6Addr::from_bits(host.to_bits() >> 64 << 64).into(),
            IpAddr::V4(_) => host,
        });
        host.filter(|_| self.wrong.len() < MOST_HOSTS || self.wrong.contains_key(&host))
    }

    /// Notes a try. False if the host is not to be told whether it was right.
    pub fn admit(&mut self, host: IpAddr, token: Hash, is_right: bool, now: Instant) -> bool {
        if self.since.is_none_or(|since| now >= since + PERIOD) {
            self.wrong.clear();
            self.since = Some(now);
        }
        let account = self.account(host);
        if self.wrong.get(&account).is_some_and(|&count| count >= MOST_GUESSES) {
            return is_right && self.proven.contains(&(host, token));
        }
        if !is_right {
            *self.wrong.entry(account).or_default() += 1;
        } else if self.proven.insert((host, token)) && self.proven.len() > MOST_HOSTS {
            self.proven = [(host, token)].into();
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_that_guesses_waits_a_minute_but_keeps_what_it_has_proved() {
        let (mut guesses, now) = (Guesses::default(), Instant::now());
        let [host, other] = [1, 2].map(|last| IpAddr::from([10, 0, 0, last]));
        assert!(guesses.admit(host, [1; 32], true, now));
        assert!((0..MOST_GUESSES).all(|_| guesses.admit(host, [0; 32], false, now)));
        assert!(!guesses.admit(host, [0; 32], false, now));
        assert!(!guesses.admit(host, [2; 32], true, now), "a lucky guess looks like the others");
        assert!(guesses.admit(host, [1; 32], true, now));
        assert!(guesses.admit(other, [2; 32], true, now));
        assert!(guesses.admit(host, [2; 32], true, now + PERIOD));
    }
}
