//! Which bytes of a node a request or a variable covers.

use std::ops::Range;

use pnet_proto::wire::SoftwireNumber;

use crate::base::modbus::Table;

/// How the softwire numbers of a node lie in its memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Layout {
    /// As in a P-NET module: each number has bytes of its own.
    Separate,
    /// As in a Modbus PLC: a number is an address, and a long value runs on into the next ones.
    Continuous,
}

/// Some bytes of a node. Spans are ordered by their first byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    /// The layout, and in it a module's register or a PLC's table. No span leaves its area.
    pub area: (Layout, u32),
    pub start: u64,
    pub end: u64,
}

impl Layout {
    pub const BOTH: [Self; 2] = [Self::Separate, Self::Continuous];

    /// The `size` bytes that a request for `number` reaches at `offset`.
    pub fn span(self, number: SoftwireNumber, offset: Option<u32>, size: usize) -> Span {
        let (area, base) = match self {
            Self::Separate => (number.get(), 0),
            Self::Continuous => {
                let width = Table::of(number).map_or(1, |(table, _)| table.width());
                (number.get() >> 16, u64::from(number.get() & 0xFFFF) * width as u64)
            }
        };
        let start = base + u64::from(offset.unwrap_or(0));
        Span { area: (self, area), start, end: start + size as u64 }
    }
}

impl Span {
    /// The bytes that both have.
    pub fn common(&self, other: &Self) -> Range<u64> {
        match self.area == other.area {
            true => self.start.max(other.start)..self.end.min(other.end),
            false => 0..0,
        }
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        !self.common(other).is_empty()
    }

    /// All of its register or table.
    pub fn whole_area(self) -> Self {
        Self { area: self.area, start: 0, end: u64::from(u32::MAX) }
    }
}

/// Things that each lie at a span, and can be found by any span that overlaps theirs.
#[derive(Clone, Debug)]
pub struct SpanIndex<T> {
    entries: Vec<(Span, T)>,
    /// How far before a span an entry can start, and still reach into it.
    longest: u64,
}

impl<T> FromIterator<(Span, T)> for SpanIndex<T> {
    fn from_iter<I: IntoIterator<Item = (Span, T)>>(entries: I) -> Self {
        let mut entries = Vec::from_iter(entries);
        entries.sort_by_key(|(span, _)| *span);
        let longest = entries.iter().map(|(span, _)| span.end - span.start).max().unwrap_or(0);
        Self { entries, longest }
    }
}

impl<T> SpanIndex<T> {
    pub fn first(&self) -> Option<&T> {
        self.entries.first().map(|(_, entry)| entry)
    }

    pub fn overlapping(&self, wanted: Span) -> impl Iterator<Item = &(Span, T)> {
        let first_from = |start: u64| {
            self.entries.partition_point(|(span, _)| (span.area, span.start) < (wanted.area, start))
        };
        let near = first_from(wanted.start.saturating_sub(self.longest))..first_from(wanted.end);
        self.entries[near].iter().filter(move |(span, _)| span.overlaps(&wanted))
    }
}
