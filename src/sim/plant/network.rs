//! The IP network between hosts, gateways and devices. It loses, delays and doubles datagrams.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use pnet_proto::wire::{Progress, Route, RouteForm, Status, Telegram};

use super::checker::Way;
use super::faults::Fault;
use super::plan::Breach;
use super::{Event, Plant};

pub const LATENCY: u64 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Party {
    Gateway(usize),
    /// The device that is a peer of this gateway.
    Device(usize),
    /// A requester.
    Host(usize),
}

impl Party {
    pub fn endpoint(self) -> SocketAddr {
        let (kind, index) = match self {
            Self::Gateway(index) => (0, index),
            Self::Device(index) => (1, index),
            Self::Host(index) => (2, index),
        };
        ([10, 0, kind, index as u8], 34378).into()
    }

    pub fn at(endpoint: SocketAddr) -> Self {
        let IpAddr::V4(host) = endpoint.ip() else { panic!("nobody is at {endpoint}") };
        let [.., kind, index] = host.octets();
        [Self::Gateway, Self::Device, Self::Host][usize::from(kind)](index.into())
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Datagram {
    from: Party,
    to: Party,
    serial: u64,
    telegram: Telegram,
}

#[derive(Default)]
pub struct Network {
    sent: u64,
    /// The highest serial number that has come from one party to another.
    newest: BTreeMap<(Party, Party), u64>,
    /// The requests with a second copy on its way, which is lost if they are answered first.
    doubled: BTreeMap<(usize, Party, Route), u64>,
}

impl Network {
    /// After a restart nothing is pending.
    pub fn forget(&mut self, gateway: usize) {
        self.doubled.retain(|key, _| key.0 != gateway);
    }
}

impl Plant {
    pub(super) fn send(&mut self, from: Party, to: Party, telegram: Telegram) {
        if let Party::Gateway(gateway) = from {
            self.watch(gateway, to, &telegram);
            if !self.gateways[gateway].is_on_network() {
                return;
            }
        }
        self.launch(from, to, telegram, 0);
    }

    fn watch(&mut self, gateway: usize, to: Party, telegram: &Telegram) {
        let request = match *telegram {
            Telegram::Request { route, .. } if route.is_closed() => route.answered(),
            Telegram::Request { body, .. } => {
                return self.checker.passed_on(gateway, &body, self.now);
            }
            Telegram::Response { body, .. } if !body.status().is_final() => return,
            Telegram::Response { requester, responder, .. } => {
                Some(Route::simple(responder, requester))
            }
        };
        self.checker.answered(gateway, Way::Udp(to), request, telegram.body());
        if let Some(route) = request {
            self.network.doubled.remove(&(gateway, to, route));
        }
    }

    fn launch(&mut self, from: Party, to: Party, telegram: Telegram, after: u64) {
        self.network.sent += 1;
        let datagram = Datagram { from, to, serial: self.network.sent, telegram };
        self.checker.trace(format_args!("sent {datagram:?}"));
        if self.strikes(Fault::LostDatagram) {
            return;
        }
        let delayed = self.strikes(Fault::DelayedDatagram);
        let delay = if delayed { self.random.u64(..self.plan.longest_delay()) } else { 0 };
        self.schedule(after + LATENCY + delay, Event::Deliver(datagram));
        let is_reply = !matches!(telegram, Telegram::Request { route, .. } if !route.is_closed());
        if self.plan.breach == Some(Breach::DoubledReply) && is_reply {
            self.schedule(after + self.plan.longest_delay(), Event::Deliver(datagram));
        }
    }

    pub(super) fn deliver(&mut self, datagram: Datagram) {
        let Datagram { from, to, serial, telegram } = datagram;
        self.checker.trace(format_args!("delivered {serial}"));
        let newest = self.network.newest.entry((from, to)).or_default();
        *newest = serial.max(*newest);
        if serial < *newest {
            self.record(Fault::ReorderedDatagram);
        }
        match to {
            Party::Host(requester) => self.tell_host(requester, &telegram),
            Party::Device(_) => self.tell_device(to, from, &telegram),
            Party::Gateway(gateway) if self.gateways[gateway].is_on_network() => {
                if let Telegram::Request { route, body } = telegram
                    && !route.is_closed()
                {
                    self.checker.reached(gateway, Way::Udp(from), route, &body);
                    self.checker.accepted(gateway, Way::Udp(from), route);
                    if self.is_due(Fault::DoubledRequest) {
                        self.network.doubled.insert((gateway, from, route), serial);
                        let after =
                            self.random.u64(..self.plan.longest_delay()) >> self.random.u8(..8);
                        self.schedule(after, Event::Double(datagram));
                    }
                }
                self.gateways[gateway].take_datagram(from.endpoint(), telegram, self.now);
            }
            Party::Gateway(_) => {}
        }
    }

    pub(super) fn deliver_double(&mut self, Datagram { from, to, serial, telegram }: Datagram) {
        let (Party::Gateway(gateway), Telegram::Request { route, .. }) = (to, telegram) else {
            return;
        };
        // A stalled router would answer the first copy before it reads the second.
        let pending = self.network.doubled.get(&(gateway, from, route)) == Some(&serial)
            && self.gateways[gateway].is_calm(self.now);
        if pending || self.plan.breach == Some(Breach::RequestAfterItsAnswer) {
            self.checker.trace(format_args!("delivered {serial} again"));
            self.record(Fault::DoubledRequest);
            self.gateways[gateway].take_datagram(from.endpoint(), telegram, self.now);
        }
    }

    /// A device answers a routed request later, and may do so with a simple one.
    fn tell_device(&mut self, device: Party, from: Party, telegram: &Telegram) {
        let Telegram::Request { route, body } = telegram else { return };
        let Some((reply, slow)) = self.serve(Way::Udp(device), route, body) else { return };
        let after = self.random.u64(..if slow { self.plan.timeout } else { 300 });
        let later = reply.status().is_ok()
            && (route.form() != RouteForm::Simple || self.random.u8(..4) == 0);
        let Some(back) = route.answer().filter(|_| later) else {
            return self.launch(device, from, Telegram::response_to(route, reply), after);
        };
        let promise = Status::new(body.control(), Progress::AnswerComesLater);
        let acknowledge = Telegram::response_to(route, promise.into());
        self.launch(device, from, acknowledge, 0);
        if self.strikes(Fault::DoubledRequest) {
            let second_copy = self.random.u64(..=after.min(self.plan.longest_delay()));
            self.launch(device, from, acknowledge, second_copy);
        }
        self.launch(device, from, Telegram::Request { route: back, body: reply }, after);
    }
}
