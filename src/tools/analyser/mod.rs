//! Makes sense of a bus by listening to it. It does no I/O and reads no clock.

mod health;
mod summary;
#[cfg(test)]
mod tests;
mod turns;

use std::collections::BTreeMap;
use std::time::Duration;

use pnet_proto::link::{Bits, Character, Content, FrameError, Received, Receiver, Span};
use pnet_proto::wire::{Frame, NodeAddress, Telegram};

use crate::tools::explain::without_check;
pub use health::ErrorKind;
use health::Health;
pub use summary::Summary;
use summary::{MasterTally, NodeTally};
use turns::Turns;

/// How long a FIFO, a USB adapter or the scheduler may hold back the rest of a frame.
const PATIENCE: Duration = Duration::from_millis(50);

/// A frame that has ended, good or bad.
#[derive(Clone, Copy, Debug)]
pub struct Sighting {
    pub start: Bits,
    /// Since the frame before it, if there was one.
    pub idle: Option<Bits>,
    pub frame: Frame,
    /// Also present if all that is wrong is a second check byte.
    pub content: Option<Content>,
    pub error: Option<ErrorKind>,
}

impl Sighting {
    /// Whether `node` sends or receives it on this bus, or is at the far end of its route.
    pub fn involves(&self, node: NodeAddress) -> bool {
        match self.content {
            None => false,
            Some(Content::Sync(master)) => master == node,
            Some(Content::Telegram(Telegram::Response { requester, responder, .. })) => {
                [requester, responder].contains(&node)
            }
            Some(Content::Telegram(Telegram::Request { route, .. })) => {
                let answerer = route.answered().map(|request| request.target());
                [route.sender(), route.receiver(), route.target()].contains(&node)
                    || answerer == Some(node)
            }
        }
    }
}

/// Give it each character as it is read, and [`poll`](Self::poll) it when the line is empty.
/// Times count from the moment that listening began.
#[derive(Debug)]
pub struct Analyser {
    baud: u32,
    patience: Bits,
    receiver: Receiver,
    /// When the first character of the frame in progress came.
    first_character: Option<Bits>,
    /// The last frame, and when it ended.
    previous: Option<(Sighting, Bits)>,
    health: Health,
    turns: Turns,
    masters: BTreeMap<u8, MasterTally>,
    nodes: BTreeMap<u8, NodeTally>,
}

impl Analyser {
    pub fn new(baud: u32) -> Self {
        Self {
            baud,
            patience: Bits::from_duration(PATIENCE, baud),
            receiver: Receiver::new(Bits::ZERO),
            first_character: None,
            previous: None,
            health: Health::default(),
            turns: Turns::default(),
            masters: BTreeMap::new(),
            nodes: BTreeMap::new(),
        }
    }

    /// Returns the frame that this character ends, if it ends one.
    pub fn handle_character(&mut self, character: Character, now: Bits) -> Option<Sighting> {
        self.health.handle_character(character, now);
        self.turns.handle_character(now);
        self.first_character.get_or_insert(now);
        let received = self.receiver.handle_character(character, Span::at(now));
        let sighting = received.and_then(|received| self.record(&received));
        if character.address {
            self.first_character = Some(now);
        }
        sighting
    }

    /// Ends the frame in progress if the line, seen empty at `now`, has been silent long enough.
    pub fn poll(&mut self, now: Bits) -> Option<Sighting> {
        let received = self.receiver.poll(now, self.patience)?;
        self.record(&received)
    }

    pub fn summary(&self, now: Bits) -> Summary {
        Summary::of(self, now)
    }

    /// Counts a frame that has ended. The piece that was under way when listening began is dropped.
    fn record(&mut self, received: &Received) -> Option<Sighting> {
        let start = self.first_character.take()? - Bits::CHARACTER;
        let frame = received.frame;
        let end = received.ended.latest;
        let previous = self.previous.map(|(sighting, _)| sighting);
        let (content, error) = match received.content {
            Ok(content) => (Some(content), None),
            // Listening began in the middle of a frame.
            Err(FrameError::NoAddressBit) if previous.is_none() && start < self.patience => {
                return None;
            }
            // A telegram is handed over at its first check byte, if that happens to fit.
            Err(FrameError::NoAddressBit)
                if frame.len() == 1
                    && previous.is_some_and(|previous| is_good_telegram(&previous)) =>
            {
                (None, Some(ErrorKind::ExtraByte))
            }
            Err(error @ FrameError::NoAddressBit) => (None, Some(ErrorKind::of(error, &frame))),
            Err(error) => match without_check(&frame, 2) {
                Some(telegram) => (Some(Content::Telegram(telegram)), Some(ErrorKind::ExtraByte)),
                None => (None, Some(ErrorKind::of(error, &frame))),
            },
        };
        let idle = self.previous.map(|(_, ended)| start - ended);
        let sighting = Sighting { start, idle, frame, content, error };
        self.previous = Some((sighting, end));
        self.health.handle_frame(&sighting);
        self.turns.handle_frame(&sighting, end);
        match content {
            Some(Content::Telegram(telegram)) => self.tally(&telegram),
            // A sync has no check, so among bad frames it may be just another piece of one.
            Some(Content::Sync(master))
                if previous.is_none_or(|previous| {
                    previous.error.is_none_or(|kind| kind == ErrorKind::ExtraByte)
                }) =>
            {
                self.master(master).syncs += 1;
            }
            _ => {}
        }
        Some(sighting)
    }

    /// Counts a telegram for its master and its node.
    fn tally(&mut self, telegram: &Telegram) {
        match *telegram {
            Telegram::Request { route, .. } => {
                if is_master(route.sender()) {
                    self.master(route.sender()).telegrams += 1;
                }
                if route.receiver() != NodeAddress::BROADCAST {
                    self.node(route.receiver()).requests += u64::from(route.expects_response());
                }
            }
            Telegram::Response { responder, .. } => self.node(responder).responses += 1,
        }
    }

    fn master(&mut self, address: NodeAddress) -> &mut MasterTally {
        let address = address.get();
        self.masters.entry(address).or_insert(MasterTally { address, telegrams: 0, syncs: 0 })
    }

    fn node(&mut self, address: NodeAddress) -> &mut NodeTally {
        let address = address.get();
        self.nodes.entry(address).or_insert(NodeTally { address, requests: 0, responses: 0 })
    }
}

fn is_master(address: NodeAddress) -> bool {
    (1..=NodeAddress::LAST_MASTER.get()).contains(&address.get())
}

fn is_good_telegram(sighting: &Sighting) -> bool {
    matches!(sighting, Sighting { content: Some(Content::Telegram(_)), error: None, .. })
}
