//! A row of changes, of which some are in memory and the rest in the store.

use std::collections::VecDeque;
use std::ops::Range;

use super::pending::Kept;
use crate::store::Position;

#[derive(Clone, Debug)]
pub enum Piece {
    Stored(Range<Position>),
    /// If the store has it too, then not before this position.
    Kept(Position, Kept),
}

impl Piece {
    /// Where reading the store has to begin, so as not to miss it.
    pub fn position(&self) -> Position {
        match self {
            Self::Stored(range) => range.start,
            Self::Kept(position, _) => *position,
        }
    }
}

/// Oldest first. Stored pieces that touch are joined.
#[derive(Debug, Default)]
pub struct Pieces {
    pieces: VecDeque<Piece>,
    stored: i64,
    kept: i64,
    without_history: i64,
}

impl Pieces {
    pub fn changes(&self) -> u64 {
        (self.stored + self.kept) as u64
    }

    pub fn in_memory(&self) -> u64 {
        self.kept as u64
    }

    /// The changes that a restart would lose.
    pub fn without_history(&self) -> u64 {
        self.without_history as u64
    }

    pub fn front(&self) -> Option<&Piece> {
        self.pieces.front()
    }

    /// `sign` is 1 for a piece that comes, and -1 for one that goes.
    fn count(&mut self, piece: &Piece, sign: i64) {
        match piece {
            Piece::Stored(range) => self.stored += sign * (range.end - range.start),
            Piece::Kept(_, kept) => {
                self.kept += sign;
                self.without_history += sign * i64::from(!kept.has_history());
            }
        }
    }

    pub fn push_back(&mut self, piece: Piece) {
        self.count(&piece, 1);
        match (self.pieces.back_mut(), piece) {
            (_, Piece::Stored(new)) if new.is_empty() => {}
            (Some(Piece::Stored(last)), Piece::Stored(new)) if last.end == new.start => {
                last.end = new.end;
            }
            (_, piece) => self.pieces.push_back(piece),
        }
    }

    pub fn push_front(&mut self, piece: Piece) {
        self.count(&piece, 1);
        match (self.pieces.front_mut(), piece) {
            (_, Piece::Stored(new)) if new.is_empty() => {}
            (Some(Piece::Stored(first)), Piece::Stored(new)) if new.end == first.start => {
                first.start = new.start;
            }
            (_, piece) => self.pieces.push_front(piece),
        }
    }

    pub fn pop_front(&mut self) -> Option<Piece> {
        let piece = self.pieces.pop_front()?;
        self.count(&piece, -1);
        // An outage's memory is given back.
        if self.pieces.is_empty() {
            self.pieces.shrink_to(1024);
        }
        Some(piece)
    }

    /// Takes the first piece. Of a stored one, it takes only what lies before `end`.
    pub fn pop_before(&mut self, end: Position) -> Option<Piece> {
        match self.pop_front()? {
            Piece::Stored(range) if end < range.end => {
                self.push_front(Piece::Stored(end..range.end));
                Some(Piece::Stored(range.start..end))
            }
            whole => Some(whole),
        }
    }

    /// Drops the oldest changes beyond `most`, and beyond `most_in_memory`. Gives their number.
    pub fn trim(&mut self, most: u64, most_in_memory: u64) -> u64 {
        let before = self.changes();
        while let Some(first) = self.front().filter(|_| self.changes() > most) {
            self.pop_before(first.position().saturating_add_unsigned(self.changes() - most));
        }
        let mut spared = Vec::new();
        while self.in_memory() > most_in_memory {
            spared.extend(self.pop_front().filter(|piece| matches!(piece, Piece::Stored(_))));
        }
        spared.into_iter().rev().for_each(|piece| self.push_front(piece));
        before - self.changes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_that_touch_are_one_piece_and_the_oldest_changes_are_trimmed() {
        let mut pieces = Pieces::default();
        [10..20, 20..30, 30..30, 40..50]
            .into_iter()
            .for_each(|it| pieces.push_back(Piece::Stored(it)));
        pieces.push_front(Piece::Stored(5..10));
        assert_eq!((pieces.pieces.len(), pieces.changes()), (2, 35));
        assert_eq!(pieces.trim(7, 0), 28);
        assert!(matches!(pieces.pop_front(), Some(Piece::Stored(range)) if range == (43..50)));
        assert_eq!(pieces.changes(), 0);
    }
}
