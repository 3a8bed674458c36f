//! The rules of the format that a route or a telegram can break.

/// Why two lists of addresses are no route.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RouteError {
    /// One of the lists is empty.
    #[error("a route needs a destination and a source")]
    Empty,
    /// A number has more than 7 bits.
    #[error("{0} does not fit in a route, whose numbers go up to 127")]
    NotSevenBits(u8),
    /// The route would take more than 24 bytes.
    #[error("a route takes at most 24 bytes")]
    TooLong,
    /// Only an answer has a form for this.
    #[error("a request with one destination can have only one source")]
    SourcesWithoutGateway,
}

/// The rule that some bytes break.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseError {
    /// The bytes end before the telegram does.
    #[error("the frame ends before its route and info length say that it should")]
    Truncated,
    /// The count in a complex route is out of range.
    #[error("the third byte counts {0} more route bytes, but 1 to 21 are allowed")]
    RouteCount(u8),
    /// A byte without the source bit follows one with it.
    #[error("route byte {position} lacks bit 7, although it follows a source")]
    DestinationAfterSource {
        /// Counted from 1.
        position: usize,
    },
    /// The route's bytes are in order, but make no route.
    #[error(transparent)]
    Route(#[from] RouteError),
    /// A response's second byte has the source bit.
    #[error("the first two bytes both have bit 7 set, which no route form allows")]
    TwoSources,
    /// This many bytes follow the check.
    #[error("the frame is {0} byte(s) longer than its route and info length say")]
    TrailingBytes(usize),
    /// The bytes do not add up to 0.
    #[error("the check byte is {found:02X}, but the other bytes call for {expected:02X}")]
    Check {
        /// The last byte.
        found: u8,
        /// What would make the sum 0.
        expected: u8,
    },
}
