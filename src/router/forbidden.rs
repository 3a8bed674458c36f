//! Why the rule for writes refuses a request.

/// The cause, and the way out. On the wire each of these is the status `40`.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Forbidden {
    /// With the key that would permit it.
    #[error("this caller may not write there; to permit it, change {0}")]
    NotPermitted(String),
    #[error(
        "reading this has an effect, so it takes the permission to write there; to give that, \
         change {0}"
    )]
    ReadHasEffect(String),
    #[error(
        "{variable:?} has `writable = false`, which a read-only register has by itself; leave its \
         bytes alone, remove that mark, or make the caller a controller"
    )]
    Locked { variable: Box<str> },
    #[error("the value of {variable:?} would be outside {limits}; change it, or `min` and `max`")]
    OutsideLimits { variable: Box<str>, limits: String },
    #[error(
        "{what} cannot be checked against the marks of {variable:?}; store whole values, or make \
         the caller a controller"
    )]
    CannotBeJudged { variable: Box<str>, what: &'static str },
    #[error(
        "if the node is a PLC, the write runs on into {variable:?}, against its marks; give the \
         node a `type`, or add a [[variable]] for what is written"
    )]
    MayRunOn { variable: Box<str> },
}
