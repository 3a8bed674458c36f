//! Notices a port that is open, and yet gets nothing through.

use std::time::{Duration, Instant};

use pnet_proto::wire::{PortNumber, Status};
use tracing::{info, warn};

use crate::base::throttle::Throttle;
use crate::router::Completion;

/// So many requests in a row must have failed, over at least so long a time.
const LEAST_FAILURES: u64 = 3;
const LEAST_TIME: Duration = Duration::from_secs(5);
/// If nothing has been asked for this long, it is no longer known.
pub const KNOWN_FOR: Duration = Duration::from_secs(30);

/// The requests in a row that one port has sent without getting a good reply.
#[derive(Debug, Default)]
pub struct Silence {
    failures: u64,
    /// When the first and the last of them ended.
    span: Option<(Instant, Instant)>,
    is_logged: bool,
    lines: Throttle,
}

impl Silence {
    /// Takes note of a request that has ended at the port, and logs any change.
    pub fn record(&mut self, port: PortNumber, completion: &Completion, now: Instant) {
        let has_failed = matches!(
            completion.status(),
            Status::NO_RESPONSE
                | Status::TIME_OUT
                | Status::ERROR_DETECT_FAILURE
                | Status::OVERRUN_OR_FRAMING_ERROR
                | Status::OUT_OF_SYNC
        );
        if !completion.is_ours() {
            self.failures = 0;
            self.span = None;
            if std::mem::take(&mut self.is_logged) {
                info!("port {port} gets replies again");
            }
        } else if has_failed {
            self.failures += 1;
            self.span = Some((self.span.map_or(now, |(first, _)| first), now));
            if !self.is_logged
                && let Some(problem) = self.problem(port, now)
                && let Some(more) = self.lines.admit_at(now)
            {
                self.is_logged = true;
                warn!("{problem}{more}");
            }
        }
    }

    /// The sentence for the operator, while nothing gets through.
    pub fn problem(&self, port: PortNumber, now: Instant) -> Option<String> {
        let (first, last) = self.span?;
        let is_lasting = self.failures >= LEAST_FAILURES && last - first >= LEAST_TIME;
        (is_lasting && now < last + KNOWN_FOR).then(|| {
            format!(
                "port {port} is open, but nothing gets through: no request has had a good reply \
                 lately; check its cable or network, its settings, and the nodes and gateways \
                 that are asked"
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_takes_three_failures_over_five_seconds_and_ends_with_any_reply() {
        let port = PortNumber::new(1).unwrap();
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let mut silence = Silence::default();
        let mut is_named_after = |completion: Completion, seconds| {
            silence.record(port, &completion, at(seconds));
            silence.problem(port, at(seconds)).is_some()
        };
        assert!(!is_named_after(Status::NO_RESPONSE.into(), 0));
        assert!(!is_named_after(Status::TIME_OUT.into(), 9));
        assert!(!is_named_after(Status::TOO_BUSY.into(), 10));
        assert!(is_named_after(Status::OUT_OF_SYNC.into(), 11));
        assert!(!is_named_after(Status::TOO_BUSY.into(), 700));
        let error_of_a_node = Completion::reply(Status::SOFTWIRE_NUMBER_ERROR.into(), at(701));
        assert!(!is_named_after(error_of_a_node, 701));
        assert!((702..707).all(|seconds| !is_named_after(Status::NO_RESPONSE.into(), seconds)));
        assert!(is_named_after(Status::NO_RESPONSE.into(), 707));
    }
}
