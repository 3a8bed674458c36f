//! From a seed to a plant's guarded nodes, its controllers and its twins.

use fastrand::Rng;

use super::{Aim, Place, Plan, Target};
use crate::tests::plants::SECOND;
use crate::tests::plants::address::{BROADCAST, alias_address, gateway_address};
use crate::tests::plants::twins::Twins;

impl Plan {
    /// Gives each requester ways to guarded nodes, and to the twins of its gateway.
    pub(super) fn add_guards(&mut self, random: &mut Rng) {
        self.trusts_gateways = random.bool();
        for gateway in &mut self.gateways {
            gateway.twins = random.choice([None, Some(Twins::Peers), Some(Twins::Plcs)]).unwrap();
            gateway.twin_poll_interval = random.u64(SECOND / 20..SECOND);
        }
        for index in 0..self.requesters.len() {
            let place = self.requesters[index].place;
            let (gateway, address) = match place {
                Place::Master { bus, .. } => *random.choice(&self.buses[bus].gateways).unwrap(),
                Place::Host { gateway } | Place::Caller { gateway } | Place::Api { gateway } => {
                    (gateway, gateway_address(gateway))
                }
            };
            let mut targets = vec![self.guarded_target(place, gateway, address, random)];
            if self.gateways[gateway].twins.is_some() {
                let twin = |which| Aim::Twin { gateway, which };
                let each = if place.asks_by_name() { 4 } else { 1 };
                let aims = [twin(0), twin(1)].repeat(each).into_iter();
                targets.extend(aims.map(|aim| Target { aim, ..Target::at(vec![address]) }));
            }
            let requester = &mut self.requesters[index];
            requester.targets.extend(targets);
            requester.is_controller = !matches!(place, Place::Api { .. }) && random.u8(..3) == 0;
        }
    }

    /// A way that enters at a gateway, which has `address` on that net.
    ///
    /// The gateway that judges it gets the marks. That is the first, if the others trust it.
    /// Otherwise it is the last one that knows which node is meant.
    fn guarded_target(
        &mut self,
        place: Place,
        first: usize,
        address: u8,
        random: &mut Rng,
    ) -> Target {
        let walk = self.walk(first, random);
        let last = walk.last_gateway;
        let (to_last, last_hop) = walk.path.split_at(walk.path.len() - 2);
        let mut destinations = [&[address][..], &walk.path].concat();
        let mut is_proxied = false;
        let is_host = matches!(place, Place::Host { .. });
        // The gateway that judges, its way to the node, and the number of gateways before it.
        let (judge, path, before) = match random.u8(..8) {
            0 | 1 if is_host => {
                is_proxied = random.bool();
                destinations = vec![if is_proxied { address } else { alias_address(first) }];
                (first, self.gateways[first].alias.clone(), 0)
            }
            2 if !self.trusts_gateways && last != first => {
                destinations.truncate(to_last.len());
                destinations.push(alias_address(last));
                (last, self.gateways[last].alias.clone(), to_last.len() / 2)
            }
            kind => {
                if kind == 3 {
                    destinations[walk.path.len()] = BROADCAST;
                }
                match self.trusts_gateways {
                    true => (first, walk.path.clone(), 0),
                    false => (last, last_hop.to_vec(), to_last.len() / 2),
                }
            }
        };
        // A controller has to pass the marks of the gateway at the node too.
        if self.trusts_gateways {
            self.gateways[last].guarded.insert(last_hop.to_vec());
        }
        let gateways = before + path.len() / 2;
        self.gateways[judge].guarded.insert(path);
        Target { aim: Aim::Guarded { gateways, is_proxied }, ..Target::at(destinations) }
    }
}
