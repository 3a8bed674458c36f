//! The IP network between hosts, gateways and devices. It loses, delays and doubles datagrams.

use foldhash::HashMap;
use pnet_proto::link::Bits;
use pnet_proto::wire::{Progress, Route, RouteForm, Status, Telegram};

use super::address::{BROADCAST, NodeSite, Party, UDP_PORT, Way, is_answer};
use super::checker::{Excuse, Standing};
use super::fault::{Breach, Fault};
use super::plan::LATENCY;
use super::{Event, Plant};

/// A telegram on its way.
#[derive(Clone, Copy, Debug)]
pub struct Datagram {
    from: Party,
    to: Party,
    serial: u64,
    sent: Bits,
    telegram: Telegram,
    standing: Standing,
}

impl Datagram {
    /// The host and the route, if it is a host's request or a final reply to one.
    fn exchange(&self) -> Option<(Party, Route)> {
        match (self.from, self.to) {
            (Party::Host(_), _) => Some((self.from, request_route(&self.telegram)?)),
            (_, Party::Host(_)) => Some((self.to, settled_request(&self.telegram)?)),
            _ => None,
        }
    }
}

/// What is remembered of the datagrams so far.
#[derive(Default)]
pub struct Network {
    /// The highest serial number that has come from one party to another.
    newest: HashMap<(Party, Party), u64>,
    /// How many requests and final replies are on their way, by their host and their request's route.
    in_flight: HashMap<(Party, Route), usize>,
    /// By the gateway that it came to.
    last_request: HashMap<usize, Datagram>,
    /// Copies that were not delivered, since they would have come after their answer or too late.
    /// See [`Breach::RequestAfterItsAnswer`].
    pub copies_past_the_limit: u64,
}

impl Plant {
    /// Sends a request.
    pub(super) fn send(&mut self, from: Party, to: Party, telegram: Telegram) {
        self.launch(from, to, telegram, 0, Standing::Doubtful);
    }

    /// Sends a gateway's acknowledge, response or answer.
    pub(super) fn send_reply(&mut self, gateway: usize, to: Party, telegram: Telegram) {
        let request = settled_request(&telegram);
        let standing = request.map_or(Standing::Doubtful, |route| {
            self.checker.answered(gateway, Way::Udp(to), route, telegram.body())
        });
        if self.gateways[gateway].is_up(UDP_PORT) {
            self.launch(Party::Gateway(gateway), to, telegram, 0, standing);
        } else if request.is_some() {
            self.checker.excuse(Excuse::PortClosed);
        }
    }

    fn launch(
        &mut self,
        from: Party,
        to: Party,
        telegram: Telegram,
        after: u64,
        standing: Standing,
    ) {
        let serial = self.next_serial();
        let datagram = Datagram { from, to, serial, sent: self.now, telegram, standing };
        self.checker.trace(format_args!("sent {datagram:?}"));
        if self.strikes(Fault::LostDatagram) {
            return;
        }
        let is_delayed = self.strikes(Fault::DelayedDatagram);
        let delay = if is_delayed { self.random.u64(..self.plan.longest_delay()) } else { 0 };
        self.carry(after + LATENCY + delay, datagram);
        if self.plan.breach == Some(Breach::DoubledReply) && request_route(&telegram).is_none() {
            self.carry(after + self.plan.longest_delay(), datagram);
        }
    }

    fn carry(&mut self, time: u64, datagram: Datagram) {
        if let Some(key) = datagram.exchange() {
            *self.network.in_flight.entry(key).or_default() += 1;
        }
        self.schedule(time, Event::Deliver(datagram));
    }

    /// Whether nothing more can come of what a host has asked a gateway on one route.
    fn is_exchange_over(&self, gateway: Party, (host, route): (Party, Route)) -> bool {
        let Party::Gateway(gateway) = gateway else { return true };
        self.network.in_flight[&(host, route)] == 0
            && !self.checker.owes(gateway, Way::Udp(host), route)
    }

    pub(super) fn deliver(&mut self, datagram: Datagram) {
        let Datagram { from, to, serial, telegram, mut standing, .. } = datagram;
        if let Some(key) = datagram.exchange() {
            self.network.in_flight.entry(key).and_modify(|count| *count -= 1);
            if standing == Standing::Doubtful && self.is_exchange_over(from, key) {
                standing = Standing::Last;
            }
        }
        self.checker.trace(format_args!("delivered {serial}"));
        let newest = self.network.newest.entry((from, to)).or_default();
        *newest = serial.max(*newest);
        if serial < *newest {
            self.record(Fault::ReorderedDatagram);
        }
        match to {
            Party::Host(requester) => self.tell_host(requester, &telegram, standing),
            Party::Device(gateway) => {
                self.tell_device(gateway, to, NodeSite::Device { gateway }, &telegram)
            }
            Party::Twin { gateway, twin } => {
                self.tell_device(gateway, to, NodeSite::TwinPeer { gateway, twin }, &telegram)
            }
            Party::Gateway(gateway) => self.tell_gateway(gateway, datagram),
        }
    }

    fn tell_gateway(&mut self, gateway: usize, datagram: Datagram) {
        let Datagram { from, telegram, .. } = datagram;
        if !self.gateways[gateway].is_up(UDP_PORT) {
            return;
        }
        self.gateways[gateway].take_datagram(from, telegram, self.now);
        let Some(route) = request_route(&telegram) else {
            return self.checker.reply_reached(gateway, telegram.body());
        };
        // A gateway is no node, so it passes over a broadcast to all on its net.
        if route.receiver().get() == BROADCAST {
            return;
        }
        let timeout = self.plan.gateways[gateway].timeout;
        self.checker.reached(gateway, Way::Udp(from), route, telegram.body(), timeout);
        if route.expects_response() {
            let time = self.now..self.now + Bits::new(timeout);
            self.checker.accepted(gateway, Way::Udp(from), route, telegram.body(), time);
        }
        self.network.last_request.insert(gateway, datagram);
        if self.is_due(Fault::DoubledRequest) {
            let after = self.random.u64(..self.plan.longest_delay()) >> self.random.u8(..12);
            self.schedule(after, Event::Copy(datagram));
        }
    }

    /// Has a copy of the last request that came to a gateway arrive `within` so much time.
    pub(super) fn repeat_last_request(&mut self, gateway: usize, within: u64) {
        if let Some(&datagram) = self.network.last_request.get(&gateway) {
            let after = self.random.u64(..within);
            self.schedule(after, Event::Copy(datagram));
        }
    }

    pub(super) fn deliver_copy(&mut self, datagram: Datagram) {
        let Datagram { from, to: Party::Gateway(gateway), serial, telegram, .. } = datagram else {
            return;
        };
        if !self.gateways[gateway].is_up(UDP_PORT) {
            return;
        }
        let is_breach = self.plan.breach == Some(Breach::RequestAfterItsAnswer);
        if !is_breach && !self.is_copy_within_limits(gateway, &datagram) {
            self.network.copies_past_the_limit += 1;
            return;
        }
        self.checker.trace(format_args!("delivered {serial} again"));
        let is_awake = self.gateways[gateway].is_awake(self.now);
        self.record(if is_awake { Fault::DoubledRequest } else { Fault::CopyDuringPause });
        self.gateways[gateway].take_datagram(from, telegram, self.now);
    }

    /// A copy must come before its answer leaves, and before its route can be in use again.
    fn is_copy_within_limits(&self, gateway: usize, copy: &Datagram) -> bool {
        let Telegram::Request { route, body } = copy.telegram else { return false };
        let age = (self.now - copy.sent).whole();
        let is_in_time = match copy.from {
            Party::Host(host) if route.form() != RouteForm::Simple => {
                age < self.plan.timeout || !self.plan.requesters[host].keeps_tasks
            }
            Party::Host(_) => age < self.plan.timeout,
            _ => age < self.plan.longest_delay(),
        };
        let is_pending = match route.expects_response() {
            true => self.checker.is_pending(gateway, Way::Udp(copy.from), route, &body),
            false => self.gateways[gateway].has_unread(&copy.telegram),
        };
        is_in_time && is_pending
    }

    /// A device answers a routed request later, and may do so with a simple one.
    fn tell_device(&mut self, gateway: usize, device: Party, site: NodeSite, telegram: &Telegram) {
        let Telegram::Request { route, body } = telegram else { return };
        if !route.expects_response() {
            // Each peer gets a broadcast, and one of them counts it.
            if device == Party::Device(gateway) {
                self.checker.carried_out(body);
            }
            return self.checker.lands(site, body);
        }
        let Some(response) = self.serve(site, route, body) else { return };
        let timeout = self.plan.timeout;
        let drawn = match response.is_slow {
            true => timeout - (self.random.u64(..timeout) >> self.random.u8(..8)),
            false => self.random.u64(..300),
        };
        let after = drawn.max(self.plan.gateways[gateway].device_time);
        if response.is_slow && self.is_due(Fault::PauseBeforeSlowReply) {
            self.schedule(after, Event::PauseBeforeSlowReply { gateway });
        }
        let send = |plant: &mut Self, telegram, after| {
            plant.launch(device, Party::Gateway(gateway), telegram, after, Standing::Doubtful);
        };
        let answers_later = response.body.status().is_ok()
            && (route.form() != RouteForm::Simple || self.random.u8(..4) == 0);
        let Some(back) = route.answer().filter(|_| answers_later) else {
            return send(self, Telegram::response_to(route, response.body), after);
        };
        let promise = Status::new(body.control(), Progress::AnswerComesLater);
        let acknowledge = Telegram::response_to(route, promise.into());
        send(self, acknowledge, 0);
        if self.strikes(Fault::DoubledRequest) {
            let second_copy = self.random.u64(..=after.min(self.plan.longest_delay()));
            send(self, acknowledge, second_copy);
        }
        send(self, Telegram::Request { route: back, body: response.body }, after);
    }
}

/// The route of the request to which a telegram is the final reply, if it is one.
fn settled_request(telegram: &Telegram) -> Option<Route> {
    match *telegram {
        Telegram::Request { route, .. } => route.answered(),
        Telegram::Response { body, .. } if !body.status().is_final() => None,
        Telegram::Response { requester, responder, .. } => {
            Some(Route::simple(responder, requester))
        }
    }
}

/// The route of a telegram that is a request or a broadcast, and no reply.
fn request_route(telegram: &Telegram) -> Option<Route> {
    match *telegram {
        Telegram::Request { route, .. } if !is_answer(&route) => Some(route),
        _ => None,
    }
}
