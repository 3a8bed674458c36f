//! The pause that a device needs after its reply, and the signs that it gets too little.

use std::time::Duration;

use pnet_proto::wire::PortNumber;
use tokio::time::{Instant, sleep_until};
use tracing::warn;

use super::link::{Link, NoReply, Patience};

/// A request that follows its unit's reply within this time, beyond `gap`, is *prompt*.
const PROMPT: Duration = Duration::from_millis(100);
/// So many prompt requests in a row without a reply are no chance.
const TELLING_SILENCES: u32 = 3;

/// Every request of a port goes through this, on whichever link.
pub struct Pace {
    port: PortNumber,
    gap: Duration,
    /// From which unit, and when.
    last_reply: Option<(u8, Instant)>,
    prompt_silences: u32,
    has_warned: bool,
}

impl Pace {
    pub fn new(port: PortNumber, gap: Duration) -> Self {
        Self { port, gap, last_reply: None, prompt_silences: 0, has_warned: false }
    }

    /// Waits until a request may go out. False if the link is broken.
    pub async fn clear(&self, link: &mut impl Link) -> bool {
        if let Some((_, replied)) = self.last_reply.filter(|(_, at)| at.elapsed() < self.gap) {
            sleep_until(replied + self.gap).await;
        }
        link.clear().await
    }

    /// As [`Link::ask`].
    pub async fn ask(
        &mut self,
        link: &mut impl Link,
        unit: u8,
        pdu: &[u8],
        patience: Patience,
    ) -> Result<Vec<u8>, NoReply> {
        let is_prompt = self
            .last_reply
            .is_some_and(|(last, at)| last == unit && at.elapsed() < self.gap + PROMPT);
        let reply = link.ask(unit, pdu, patience).await;
        let is_silent = reply == Err(NoReply::Silence);
        self.last_reply = (!is_silent).then(|| (unit, Instant::now()));
        if is_prompt {
            self.prompt_silences =
                if is_silent { self.prompt_silences.saturating_add(1) } else { 0 };
        }
        if self.prompt_silences >= TELLING_SILENCES && !self.has_warned {
            self.has_warned = true;
            warn!(
                "port {}: unit {unit} misses each request that comes right after its reply; give \
                 the port a longer `gap`, such as \"{}ms\"",
                self.port,
                (self.gap + PROMPT).as_millis()
            );
        }
        reply
    }
}
