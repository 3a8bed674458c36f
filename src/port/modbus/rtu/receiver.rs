//! Finds the reply to one request in what a line carries. It does no I/O and reads no clock: it is
//! told of bytes and of silences.
//!
//! A reply does not say which request it is for. So a request may end early only when its unit has
//! spoken: noise must not end it, or the real reply would be taken for that to the next request.

use std::ops::Range;

use super::echo::Echo;
use super::frame::{MAX_FRAME, Shape, contains, has_right_crc};

/// How a request has ended.
#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    /// The reply is this part of [`Receiver::heard`].
    Reply(Range<usize>),
    /// The reply has come, but not whole.
    Damaged,
}

/// What the bytes from some point on are.
enum Finding {
    Echo,
    /// A reply of this length.
    Reply(usize),
    /// The bytes to come will tell.
    Unfinished,
    Noise,
}

/// Serves one request, up to its first verdict.
pub struct Receiver {
    request: Vec<u8>,
    response: Shape,
    exception: Shape,
    expected_echo: Echo,
    shown_echo: Echo,
    /// The latest bytes since the request, or since its echo.
    heard: Vec<u8>,
    /// How many of those have come since the last silence.
    burst_len: usize,
    /// The latest came sooner than a reply can end.
    is_early: bool,
    has_stripped_echo: bool,
    has_dropped_noise: bool,
}

impl Receiver {
    /// For the frame `request`, which has just been sent.
    pub fn new(request: Vec<u8>, expected_echo: Echo) -> Self {
        Self {
            response: Shape::of_response(&request),
            exception: Shape::of_exception(&request),
            request,
            expected_echo,
            shown_echo: Echo::Unknown,
            heard: Vec::new(),
            burst_len: 0,
            is_early: false,
            has_stripped_echo: false,
            has_dropped_noise: false,
        }
    }

    /// Takes bytes. They are early if they came before any response could have ended.
    pub fn hear(&mut self, bytes: &[u8], is_early: bool) -> Option<Verdict> {
        let surplus = self.heard.len().saturating_sub(MAX_FRAME);
        self.has_dropped_noise |= surplus > 0;
        self.heard.drain(..surplus);
        self.heard.extend_from_slice(bytes);
        self.burst_len = (self.burst_len + bytes.len()).min(self.heard.len());
        self.is_early = is_early;
        self.find_reply(false)
    }

    /// The line has fallen silent, so whatever frame was on it has ended.
    pub fn fall_silent(&mut self) -> Option<Verdict> {
        let verdict = self.find_reply(true);
        let verdict = verdict.or_else(|| self.is_burst_the_reply().then_some(Verdict::Damaged));
        self.burst_len = 0;
        verdict
    }

    /// Whether bytes have come since the last silence.
    pub fn is_in_burst(&self) -> bool {
        self.burst_len > 0
    }

    /// The latest bytes that have come, without the echo and what came before that.
    pub fn heard(&self) -> &[u8] {
        &self.heard
    }

    /// Whether anything but an echo has come.
    pub fn has_heard_anything(&self) -> bool {
        self.has_dropped_noise || !self.heard.is_empty()
    }

    /// What this request has shown of the line.
    pub fn shown_echo(&self) -> Echo {
        self.shown_echo
    }

    /// Takes the reply that starts first, since the data of one frame can look like another.
    fn find_reply(&mut self, is_silent: bool) -> Option<Verdict> {
        let mut start = 0;
        while start < self.heard.len() {
            match self.examine(&self.heard[start..], is_silent) {
                Finding::Echo => {
                    self.strip_echo(start);
                    start = 0;
                }
                Finding::Reply(len) => {
                    // A stray byte or two is too little to be a damaged echo.
                    let had_no_echo = !self.has_stripped_echo && !self.has_dropped_noise;
                    if self.is_read() && had_no_echo && start <= 2 {
                        self.shown_echo = Echo::Absent;
                    }
                    return Some(Verdict::Reply(start..start + len));
                }
                Finding::Unfinished => return None,
                Finding::Noise => start += 1,
            }
        }
        None
    }

    fn examine(&self, bytes: &[u8], is_silent: bool) -> Finding {
        if !self.has_stripped_echo {
            if bytes.starts_with(&self.request) {
                let is_reply = self.is_first_copy_the_reply();
                return if is_reply { Finding::Reply(self.request.len()) } else { Finding::Echo };
            }
            if !is_silent && self.request.starts_with(bytes) {
                return Finding::Unfinished;
            }
        }
        for shape in [&self.response, &self.exception] {
            if let Some(frame) = shape.frame_at(bytes) {
                let may_be_echo = self.awaits_echo() && contains(&self.request, frame);
                return if may_be_echo { Finding::Noise } else { Finding::Reply(frame.len()) };
            }
            if !is_silent && shape.is_begun_by(bytes) {
                return Finding::Unfinished;
            }
        }
        Finding::Noise
    }

    fn is_first_copy_the_reply(&self) -> bool {
        self.can_reply_be_a_copy() && self.expected_echo == Echo::Absent
    }

    /// True of functions 05, 06 and 22, and by chance of a few reads of 17 to 24 bits.
    fn can_reply_be_a_copy(&self) -> bool {
        self.response.frame_at(&self.request) == Some(&self.request)
    }

    fn strip_echo(&mut self, start: usize) {
        if !self.can_reply_be_a_copy() || self.is_early {
            self.shown_echo = Echo::Present;
        }
        self.has_stripped_echo = true;
        self.has_dropped_noise |= start > 0;
        self.heard.drain(..start + self.request.len());
        self.burst_len = self.burst_len.min(self.heard.len());
    }

    /// Whether the bytes since the last silence, which hold no good reply, are a damaged one.
    fn is_burst_the_reply(&self) -> bool {
        let burst = &self.heard[self.heard.len() - self.burst_len..];
        let may_echo = !self.has_stripped_echo && self.expected_echo != Echo::Absent;
        let may_be_echo = self.awaits_echo() || may_echo && self.request.starts_with(burst);
        let is_another_frame = has_right_crc(&[burst]);
        if may_be_echo || is_another_frame {
            return false;
        }
        // An exception's header is so short that it would turn up in noise.
        burst.starts_with(&self.exception.header)
            || self.exception.has_tail_in(burst)
            || self.response.has_header_in(burst)
            || self.response.has_tail_in(burst)
    }

    /// The line echoes, and no good echo has come: what has come may be a damaged one.
    fn awaits_echo(&self) -> bool {
        self.expected_echo == Echo::Present && !self.has_stripped_echo
    }

    fn is_read(&self) -> bool {
        matches!(self.request[..], [_, 1..=4, ..])
    }
}
