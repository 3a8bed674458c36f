//! Other masters' requests to us or to an alias, and the immediate response that each gets.

use super::Station;
use super::state::{Outgoing, Purpose, State};
use crate::link::{Bits, Clash, Event, Fault, Host, Span};
use crate::wire::{Body, Instruction, Progress, Route, RouteForm, Status, Telegram};

/// A response starts 11 to 29 bits after its request. One more allows for the requester's clock.
const RESPONSE_FROM: Bits = Bits::new(12);
const RESPONSE_TO: Bits = Bits::new(29);

impl Station {
    /// Takes any good frame in request form. An open one for us or for an alias makes a response
    /// due, a closed one for us goes to the host, and the others are ignored.
    pub(super) fn handle_request(
        &mut self,
        route: &Route,
        body: &Body,
        ended: Span,
        host: &mut impl Host,
    ) {
        let for_us = route.receiver() == self.settings.address;
        if for_us && route.is_closed() {
            return host.event(match host.has_room() {
                true => Event::Closed { route, body, arrived: ended.earliest },
                false => Event::Fault(Fault::NoRoom),
            });
        }
        let for_alias = self.settings.is_alias(route.receiver()) && !route.is_closed();
        if !(for_us || for_alias) || self.clash(ended.latest) == Some(Clash::OwnAddress) {
            return;
        }
        if self.muted {
            // Its master may have moved on all the same.
            self.backlog.repeated(route, body, host);
            return host.event(Event::Fault(Fault::MissedResponse));
        }
        let (response, purpose) = self.choose_response(route, body, ended, host);
        let frame = Telegram::response_to(route, response).to_frame();
        let window = ended.window(RESPONSE_FROM, RESPONSE_TO);
        self.state = State::Responding(Outgoing { frame, window, purpose });
    }

    /// The response to an open request for us or for an alias: a result, a refusal, an acknowledge
    /// or "wait". A new request enters the backlog only once its response has been sent.
    fn choose_response(
        &mut self,
        route: &Route,
        body: &Body,
        ended: Span,
        host: &mut impl Host,
    ) -> (Body, Purpose) {
        let control = body.control();
        let simple = route.form() == RouteForm::Simple;
        let for_us = route.receiver() == self.settings.address;
        let progress = if for_us { Progress::AnswerComesLater } else { Progress::Wait };
        let acknowledge_or_wait = Status::new(control, progress).into();
        if let Some(entry) = self.backlog.repeated(route, body, host) {
            return match entry.answer {
                Some(result) if entry.is_for_alias => (result, Purpose::HandOver(entry.ticket)),
                _ => (acknowledge_or_wait, Purpose::Respond),
            };
        }
        if let Some(refusal) = route.refusal(control) {
            return (refusal.into(), Purpose::Respond);
        }
        if let Some(response) = (for_us && simple).then(|| host.respond(body)).flatten() {
            return (response, Purpose::Respond);
        }
        let refusal = match (for_us, simple) {
            (false, false) => Status::NODE_ADDRESS_ERROR,
            // "Wait" invites a repeat, which only a LOAD can bear.
            (false, true) if control.instruction() != Some(Instruction::Load) => {
                Status::INSTRUCTION_ERROR
            }
            _ if self.clash(ended.latest).is_some() => Status::OUT_OF_SYNC,
            _ if host.has_room() && self.backlog.has_room_for(route.sender()) => {
                let arrived = ended.earliest;
                return (
                    acknowledge_or_wait,
                    Purpose::Accept { route: *route, body: *body, arrived },
                );
            }
            _ => {
                host.event(Event::Fault(Fault::NoRoom));
                Status::TOO_BUSY
            }
        };
        (refusal.into(), Purpose::Respond)
    }
}
