//! Judges what the adapter's pins did. It shares nothing with the link machine.

use std::fmt;

use pnet_proto::wire::Telegram;
use serde::Deserialize;

/// Times are in bits.
#[derive(Clone, Debug, Deserialize)]
pub struct Frame {
    pub start: f64,
    pub end: f64,
    pub bytes: Vec<u8>,
    pub intact: bool,
    /// Only the adapter's frames have this.
    pub driven: Option<Driven>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Driven {
    pub enabled: f64,
    pub released: f64,
}

impl Frame {
    pub fn is_ours(&self) -> bool {
        self.driven.is_some()
    }

    pub fn is_sync(&self) -> bool {
        self.bytes.len() == 1
    }

    pub fn is_response(&self) -> bool {
        !self.is_sync() && self.bytes[0] & 0x80 != 0
    }

    pub fn is_acknowledge(&self) -> bool {
        self.is_response() && matches!(self.bytes[2], 0x51 | 0x52)
    }

    pub fn is_answer(&self) -> bool {
        matches!(Telegram::parse(&self.bytes), Ok(Telegram::Request { route, .. }) if route.is_closed())
    }

    pub fn body(&self) -> Vec<u8> {
        Telegram::parse(&self.bytes)
            .map_or(Vec::new(), |telegram| telegram.body().as_bytes().to_vec())
    }

    fn master(&self) -> Option<u8> {
        self.bytes.iter().find(|&byte| byte & 0x80 != 0).map(|byte| byte & 0x7F)
    }
}

/// When the adapter's frames began.
#[derive(Default)]
pub struct Margins {
    /// Bits after the end of the request.
    pub responses: Vec<f64>,
    /// Bits after the start of the turn.
    pub turns: Vec<f64>,
}

impl fmt::Display for Margins {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, times) in [("responses", &self.responses), ("turns", &self.turns)] {
            let [least, most] = [f64::min, f64::max].map(|pick| times.iter().copied().reduce(pick));
            let least = least.unwrap_or_default();
            let most = most.unwrap_or_default();
            write!(f, "{} {name} at {least:.2} to {most:.2} bits; ", times.len())?;
        }
        Ok(())
    }
}

#[track_caller]
pub fn judge(frames: &[Frame], masters: u8, own: u8) -> Margins {
    let mut margins = Margins::default();
    for [before, frame] in frames.windows(2).map(|pair| [&pair[0], &pair[1]]) {
        let idle = frame.start - before.end;
        let check =
            |holds: bool, rule: &str| assert!(holds, "{rule}: {idle} bits, {before:?}, {frame:?}");
        check(idle > 10.99, "a collision, or too short a gap");
        let Some(Driven { enabled, released }) = frame.driven else { continue };
        check(frame.intact, "a damaged frame");
        check(
            (0.5..1.0).contains(&(frame.start - enabled)),
            "the driver comes on at the wrong time",
        );
        check((released - frame.end).abs() < 0.1, "the driver goes off at the wrong time");
        if frame.is_response() {
            check(before.master() == frame.master() && !before.is_ours(), "nobody has asked");
            check((11.0..=29.0).contains(&idle), "a response outside its time");
            margins.responses.push(idle);
        } else if masters == 1 {
            check(idle >= 40.0, "a sole master does not wait");
        } else {
            let skipped = (own + 2 * masters - before.master().unwrap() - 1) % masters;
            let since_first = idle - f64::from(40 + 10 * skipped);
            let late = since_first % f64::from(10 * masters);
            check(since_first >= 0.0 && late <= 7.0 && frame.master() == Some(own), "out of turn");
            margins.turns.push(late);
        }
    }
    margins
}
