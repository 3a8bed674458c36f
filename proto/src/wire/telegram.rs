//! Whole telegrams, from the first route byte to the check.

use super::{Body, Frame, NodeAddress, ParseError, Route, RouteForm, SOURCE_BIT};

/// A telegram that keeps every rule of the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Telegram {
    /// A frame in request form. With a closed route it is an answer or a broadcast.
    Request {
        /// Destinations and sources.
        route: Route,
        /// Starts with a control byte, or with a status in an answer.
        body: Body,
    },
    /// The immediate response to a request.
    Response {
        /// Who sent the request on this net.
        requester: NodeAddress,
        /// Who got it.
        responder: NodeAddress,
        /// Starts with a status.
        body: Body,
    },
}

impl Telegram {
    /// The response to a request that came with `route`.
    pub const fn response_to(route: &Route, body: Body) -> Self {
        Self::Response { requester: route.sender(), responder: route.receiver(), body }
    }

    /// Parses exactly one telegram. Bytes that fit both a simple request and an ambiguous answer
    /// are taken for the request.
    pub fn parse(bytes: &[u8]) -> Result<Self, ParseError> {
        Self::parse_awaiting(bytes, |_| false)
    }

    /// Like [`Telegram::parse`], but where both readings fit, the answer wins if it is `awaited`.
    pub fn parse_awaiting(
        bytes: &[u8],
        awaited: impl FnOnce(&Route) -> bool,
    ) -> Result<Self, ParseError> {
        Readings::of(bytes).choose(awaited)
    }

    /// The bytes to send, check included.
    pub fn to_frame(&self) -> Frame {
        let mut frame = Frame::EMPTY;
        match self {
            Self::Request { route, .. } => route.write(&mut frame),
            Self::Response { requester, responder, .. } => {
                frame.push(requester.get() | SOURCE_BIT);
                frame.push(responder.get());
            }
        }
        self.body().as_bytes().iter().for_each(|&byte| frame.push(byte));
        frame.push(check_byte(&frame));
        frame
    }

    /// What follows the route.
    pub const fn body(&self) -> &Body {
        match self {
            Self::Request { body, .. } | Self::Response { body, .. } => body,
        }
    }

    /// The master in whose turn the telegram is sent on a bus.
    pub const fn master(&self) -> NodeAddress {
        match self {
            Self::Request { route, .. } => route.sender(),
            Self::Response { requester, .. } => *requester,
        }
    }
}

/// The one or two ways in which some bytes can be read.
pub(crate) struct Readings {
    /// As a response, or as a request of the form that the first bytes show.
    plain: Result<Telegram, ParseError>,
    /// Present if the bytes start like a simple request.
    answer: Option<Result<Telegram, ParseError>>,
}

impl Readings {
    /// Reads `bytes` in each form that their source bits allow.
    pub(crate) fn of(bytes: &[u8]) -> Self {
        let request = |form| {
            let (route, rest) = Route::read(bytes, form)?;
            Ok(Telegram::Request { route, body: checked_body(bytes, rest)? })
        };
        let is_source = |index: usize| bytes.get(index).map(|byte| byte & SOURCE_BIT != 0);
        let mut answer = None;
        let plain = match (is_source(0), is_source(1), is_source(2)) {
            (Some(true), Some(true), _) => Err(ParseError::TwoSources),
            (Some(true), Some(false), _) => {
                checked_body(bytes, &bytes[2..]).map(|body| Telegram::Response {
                    requester: NodeAddress::from_route_byte(bytes[0]),
                    responder: NodeAddress::from_route_byte(bytes[1]),
                    body,
                })
            }
            (_, Some(true), _) => {
                answer = Some(request(RouteForm::AmbiguousAnswer));
                request(RouteForm::Simple)
            }
            (_, _, Some(true)) => request(RouteForm::Extended),
            _ => request(RouteForm::Complex),
        };
        Self { plain, answer }
    }

    /// The reading that counts, or the most telling error. Where both readings fit, the answer wins
    /// if it is `awaited`.
    pub(crate) fn choose(
        self,
        awaited: impl FnOnce(&Route) -> bool,
    ) -> Result<Telegram, ParseError> {
        match self {
            Self { plain: Ok(_), answer: Some(Ok(answer @ Telegram::Request { route, .. })) }
                if awaited(&route) =>
            {
                Ok(answer)
            }
            Self { plain: Err(_), answer: Some(answer @ Ok(_)) } => answer,
            // When only the check fails, the length has shown which reading was meant.
            Self { plain: Err(_), answer: Some(error @ Err(ParseError::Check { .. })) } => error,
            Self { plain, .. } => plain,
        }
    }

    /// Whether either reading passes `test`.
    fn any(&self, test: impl Fn(&Result<Telegram, ParseError>) -> bool) -> bool {
        test(&self.plain) || self.answer.as_ref().is_some_and(test)
    }

    /// Whether the bytes are a telegram.
    pub(crate) fn is_whole(&self) -> bool {
        self.any(Result::is_ok)
    }

    /// Whether more bytes could make them one.
    pub(crate) fn may_grow(&self) -> bool {
        self.any(|reading| *reading == Err(ParseError::Truncated))
    }
}

/// Reads the body from `rest`, the part of `frame` after the route. Exactly one byte must follow
/// it, and be the right check.
fn checked_body(frame: &[u8], rest: &[u8]) -> Result<Body, ParseError> {
    let body = Body::from_prefix(rest).ok_or(ParseError::Truncated)?;
    match rest[body.as_bytes().len()..] {
        [] => Err(ParseError::Truncated),
        [found] => match check_byte(&frame[..frame.len() - 1]) {
            expected if expected == found => Ok(body),
            expected => Err(ParseError::Check { found, expected }),
        },
        [_, ref extra @ ..] => Err(ParseError::TrailingBytes(extra.len())),
    }
}

/// The byte that brings the sum of `bytes` to 0.
fn check_byte(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum: u8, &byte| sum.wrapping_sub(byte))
}
