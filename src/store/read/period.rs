//! The time that a question is about, as people give it.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use crate::base::slips::parse_time;
use crate::store::clock::{END_OF_TIME, HOUR, Millis, SECOND, length_of, millis_of};

/// One end of a period.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Moment {
    At(Millis),
    Ago(Millis),
    /// Where a page has ended. It holds even if the clock is set meanwhile.
    Bookmark(Bookmark),
}

/// A place in the history or the journal. Each has its own meaning for the numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bookmark(pub(super) [i64; 4]);

/// From `from` until just before `to`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Period {
    pub from: Option<Moment>,
    pub to: Option<Moment>,
}

impl fmt::Display for Bookmark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "next_{}", self.0.map(|number| number.to_string()).join("_"))
    }
}

impl serde::Serialize for Bookmark {
    fn serialize<S: serde::Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_str(self)
    }
}

impl FromStr for Moment {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let bookmark = || {
            let numbers = text.strip_prefix("next_")?.split('_').map(|it| it.parse().ok());
            Some(Bookmark(numbers.collect::<Option<Vec<_>>>()?.try_into().ok()?))
        };
        // In an address, a plus sign that is not escaped arrives as a space.
        let with_plus = || text.rsplit_once(' ').map(|(time, zone)| format!("{time}+{zone}"));
        let date = |text: &str| OffsetDateTime::parse(text, &Rfc3339).ok();
        let date = || date(text).or_else(|| date(&with_plus()?)).map(|it| millis_of(it.into()));
        // A smaller number, such as 2027 or 24, is meant as something else.
        let is_unix_time = |it: &f64| *it == 0.0 || (1e11..=END_OF_TIME as f64).contains(it);
        let seconds = text.parse::<f64>().ok().map(|seconds| seconds * SECOND as f64);
        let ago = || parse_time(text.strip_prefix('-').unwrap_or(text)).ok().map(length_of);
        (bookmark().map(Self::Bookmark))
            .or(seconds.filter(is_unix_time).map(|millis| Self::At(millis.round() as Millis)))
            .or_else(|| date().map(Self::At))
            .or_else(|| ago().map(Self::Ago))
            .ok_or(
                "give a time with its zone, as 2027-03-01T22:00:00Z or 2027-03-01T22:00:00+01:00; \
                 or how long ago, as 8h or 7d; or Unix seconds",
            )
    }
}

impl Moment {
    pub(super) fn bookmark(self) -> Option<Bookmark> {
        if let Self::Bookmark(bookmark) = self { Some(bookmark) } else { None }
    }

    fn time(self, now: Millis) -> Option<Millis> {
        match self {
            Self::At(time) => Some(time),
            Self::Ago(length) => Some((now - length).max(0)),
            Self::Bookmark(_) => None,
        }
    }
}

impl Period {
    /// Without `to` it has no end. Without `from` it is `usual` long, until `to` or `now`.
    pub(super) fn times(&self, now: Millis, usual: Millis) -> Range<Millis> {
        let to = self.to.and_then(|to| to.time(now));
        let from = self.from.map_or(Some(to.unwrap_or(now) - usual), |from| from.time(now));
        from.unwrap_or(0).max(0)..to.unwrap_or(END_OF_TIME)
    }

    /// For buckets, which need an end.
    pub(super) fn bounded(&self, now: Millis) -> Range<Millis> {
        Self { to: self.to.or(Some(Moment::At(now))), ..*self }.times(now, HOUR)
    }

    /// Whether it may have in it what is not on disk yet.
    pub fn is_recent(&self) -> bool {
        let now = millis_of(std::time::SystemTime::now());
        self.times(now, 0).end > now - 10 * SECOND
    }

    /// Refuses a period that ends before it begins.
    pub fn check(&self) -> Result<(), &'static str> {
        let times = self.times(millis_of(std::time::SystemTime::now()), 0);
        if times.start > times.end { Err("`from` is after `to`; swap them") } else { Ok(()) }
    }
}
