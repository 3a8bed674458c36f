//! Finds the response to each request that other masters make of the nodes on their own bus.
//!
//! A response names no variable, so a wrong pair puts a value under another's name. The two belong
//! together only if nothing lay between them. That goes by their order, since ports deliver late.

use pnet_proto::link::{Bits, Content, Span};
use pnet_proto::wire::{Body, Route, RouteForm, Telegram};

use crate::variables::{Exchange, Sequel};

/// Half of what Linux keeps for a reader. A line that was left unread for longer may have lost
/// characters without a trace.
const LONGEST_UNREAD: Bits = Bits::characters(2048);
/// Twice what a node may take to respond, and less than two frames take that went missing.
const LONGEST_TURNAROUND: Bits = Bits::new(60);

/// A request whose response may be the next frame.
#[derive(Clone, Copy, Debug)]
struct OpenRequest {
    route: Route,
    body: Body,
    ended: Span,
}

/// Give it every frame of one bus, in order. Each request comes back once, with the earliest that
/// it can have ended, as soon as it is known what followed.
#[derive(Debug, Default)]
pub struct Pairing {
    /// The frames' times are an adapter's. That may leave frames out, which only their times show.
    has_exact_times: bool,
    open: Option<OpenRequest>,
    /// Characters are missing somewhere among those that are being read.
    is_overrun: bool,
}

impl Pairing {
    pub fn with_exact_times() -> Self {
        Self { has_exact_times: true, ..Self::default() }
    }

    /// Takes a frame of so many characters. A damaged one has no `content`.
    pub fn frame(
        &mut self,
        content: Option<Content>,
        characters: usize,
        ended: Span,
    ) -> Option<(Exchange, Bits)> {
        let finished = self.open.take().map(|request| {
            let began = ended.earliest - Bits::characters(characters);
            let is_prompt =
                !self.has_exact_times || began <= request.ended.latest + LONGEST_TURNAROUND;
            let may_have_gap =
                self.is_overrun || ended.latest - request.ended.earliest > LONGEST_UNREAD;
            request.followed_by(match content {
                None => Sequel::Unclear,
                Some(_) if may_have_gap => Sequel::Unclear,
                Some(Content::Telegram(response @ Telegram::Response { body, .. })) => {
                    let fits = response == Telegram::response_to(&request.route, body)
                        && body.status().fits(request.body.control());
                    if fits && is_prompt { Sequel::Response(body) } else { Sequel::Unclear }
                }
                Some(_) => Sequel::Silence,
            })
        });
        if let Some(Content::Telegram(Telegram::Request { route, body })) = content
            && route.form() == RouteForm::Simple
            && route.expects_response()
        {
            self.open = Some(OpenRequest { route, body, ended });
        }
        finished
    }

    /// Something has been on the line that is not given here, such as a frame of our own.
    pub fn interrupt(&mut self) -> Option<(Exchange, Bits)> {
        self.open.take().map(|request| request.followed_by(Sequel::Unclear))
    }

    /// The port has lost characters. It does not say where, so nothing is paired until
    /// [`caught_up`](Self::caught_up).
    pub fn overrun(&mut self) {
        self.is_overrun = true;
    }

    /// The line has been found empty.
    pub fn caught_up(&mut self) -> Option<(Exchange, Bits)> {
        if std::mem::take(&mut self.is_overrun) { self.interrupt() } else { None }
    }
}

impl OpenRequest {
    fn followed_by(self, sequel: Sequel) -> (Exchange, Bits) {
        let (master, node) = (self.route.sender(), self.route.receiver());
        (Exchange { master, node, request: self.body, sequel }, self.ended.earliest)
    }
}

#[cfg(test)]
mod tests {
    use pnet_proto::wire::NodeAddress;

    use super::*;

    const LOAD: &[u8] = &[0x02, 0x03, 0x00, 0x80, 0x04];
    const VALUE: &[u8] = &[0x02, 0x04, 1, 2, 3, 4];

    fn response(node: u8, master: u8, bytes: &[u8]) -> Option<Content> {
        let route = Route::new(&[node], &[master]).unwrap();
        Some(Content::Telegram(Telegram::response_to(&route, Body::from_prefix(bytes).unwrap())))
    }

    /// Master 1 asks node 57 at bit 100.
    fn asked(mut pairing: Pairing, bytes: &[u8]) -> Pairing {
        let route = Route::new(&[57], &[1]).unwrap();
        let request = Telegram::Request { route, body: Body::from_prefix(bytes).unwrap() };
        pairing.frame(Some(Content::Telegram(request)), 8, Span::at(Bits::new(100)));
        pairing
    }

    /// What is taken from a frame of nine characters that ends then.
    fn taken(pairing: &mut Pairing, content: Option<Content>, ended: u64) -> Option<Vec<u8>> {
        let (exchange, _) = pairing.frame(content, 9, Span::at(Bits::new(ended)))?;
        Some(exchange.transfer()?.data.to_vec())
    }

    #[test]
    fn a_response_counts_only_if_its_addresses_instruction_and_length_fit() {
        let take = |content| taken(&mut asked(Pairing::default(), LOAD), content, 210);
        assert_eq!(take(response(57, 1, VALUE)), Some(vec![1, 2, 3, 4]));
        for misfit in [
            response(58, 1, VALUE),
            response(57, 2, VALUE),
            response(57, 1, &[0x01, 0x04, 1, 2, 3, 4]),
            response(57, 1, &[0x02, 0x02, 1, 2]),
            response(57, 1, &[0x42, 0x04, 1, 2, 3, 4]),
            response(57, 1, &[0x30, 0x00]),
        ] {
            assert_eq!(take(misfit), None, "{misfit:?}");
        }
    }

    #[test]
    fn a_load_by_type_code_is_understood_too() {
        let mut pairing = asked(Pairing::default(), &[0x02, 0x03, 0x00, 0x80, 0x05]);
        assert_eq!(taken(&mut pairing, response(57, 1, VALUE), 210), Some(vec![1, 2, 3, 4]));
    }

    #[test]
    fn whatever_lies_between_a_request_and_a_response_parts_them() {
        let between: [fn(&mut Pairing); 5] = [
            |pairing| _ = taken(pairing, None, 150),
            |pairing| _ = taken(pairing, NodeAddress::new(2).map(Content::Sync), 150),
            |pairing| _ = pairing.interrupt(),
            |pairing| pairing.overrun(),
            |pairing| {
                pairing.overrun();
                pairing.caught_up();
            },
        ];
        for (index, happen) in between.into_iter().enumerate() {
            let mut pairing = asked(Pairing::default(), LOAD);
            happen(&mut pairing);
            assert_eq!(taken(&mut pairing, response(57, 1, VALUE), 210), None, "case {index}");
        }
    }

    #[test]
    fn a_port_may_deliver_late_but_a_gap_in_an_adapters_times_means_lost_frames() {
        let take = |pairing, ended| taken(&mut asked(pairing, LOAD), response(57, 1, VALUE), ended);
        assert!(take(Pairing::default(), 5000).is_some());
        assert!(take(Pairing::default(), 50_000).is_none());
        assert!(take(Pairing::with_exact_times(), 229).is_some());
        assert!(take(Pairing::with_exact_times(), 450).is_none());
    }
}
