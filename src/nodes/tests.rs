use std::convert::Infallible;
use std::sync::Arc;
use std::time::Instant;

use pnet_proto::wire::{Progress, Request};
use serde_json::json;

use super::*;
use crate::base::value::DataType;
use crate::router::NodePath;
use crate::variables::{Fault, Place, Reading, Variable};

/// Replies as a function of the address, and of how often that has been asked before.
struct Net<F> {
    reply: F,
    asked: Vec<u8>,
}

/// A module whose every register reads as zeros, but for its device number; or else a status.
type Reply = Result<u16, Status>;

fn net<F: Fn(u8, usize) -> Reply>(reply: F) -> Net<F> {
    Net { reply, asked: Vec::new() }
}

impl<F: Fn(u8, usize) -> Reply + Send> Ask for Net<F> {
    type Error = Infallible;

    fn load_by(&self) -> LoadBy {
        LoadBy::Length
    }

    async fn ask(&mut self, route: &[u8], body: Body) -> Result<Completion, Infallible> {
        let address = route.last().copied().unwrap_or(0);
        let before = self.asked.iter().filter(|&&asked| asked == address).count();
        self.asked.push(address);
        let device = match (self.reply)(address, before) {
            Ok(device) => device,
            Err(status) => return Ok(status.into()),
        };
        let request = Request::parse(&body).unwrap();
        let data = match (request.number.get(), request.offset) {
            (1, None) => device.to_be_bytes().to_vec(),
            _ => vec![0; request.data[0].into()],
        };
        let ok = Status::new(body.control(), Progress::Ok);
        Ok(Completion::reply(Body::new(ok, &data).unwrap(), Instant::now()))
    }
}

#[tokio::test]
async fn each_way_in_which_an_address_can_reply_has_its_code() {
    for (reply, code) in [
        (Ok(3221), "found"),
        (Err(Status::NO_RESPONSE), "silent"),
        (Err(Status::NODE_ADDRESS_ERROR), "no_such_peer"),
        (Err(Status::ERROR_DETECT_FAILURE), "garbled"),
        (Err(Status::PORT_NOT_MASTER), "port_down"),
        (Err(Status::TIME_OUT), "timed_out"),
        (Err(Status::SOFTWIRE_NUMBER_ERROR), "refused"),
    ] {
        let Ok(finding) = identify(&mut net(|_, _| reply), &[1, 57], None).await;
        let finding = json!(finding);
        assert_eq!(finding["presence"], code);
        assert_eq!(finding["status"], json!(reply.err().map(|status| status.0)));
        assert_eq!(finding["type"], json!(reply.ok().map(|_| "PD3221")));
    }
}

#[tokio::test]
async fn a_scan_goes_past_a_peer_that_is_down_but_fails_on_a_port_that_is() {
    let mut peers = net(|address, _| match address {
        2 => Err(Status::PORT_NOT_MASTER),
        3 | 41 => Ok(3221),
        _ => Err(Status::NODE_ADDRESS_ERROR),
    });
    let mut found = Vec::new();
    assert_eq!(scan(&mut peers, &[41, 3], 1..=3, |_| None, &mut found, |_| ()).await, Ok(()));
    let found: Vec<_> = found.iter().map(|finding| finding.presence).collect();
    assert_eq!(found, [Presence::NoSuchPeer, Presence::PortDown, Presence::Found]);

    let mut down = net(|_, _| Err(Status::PORT_NOT_MASTER));
    let result = scan(&mut down, &[41, 1], 1..=3, |_| None, &mut Vec::new(), |_| ()).await;
    assert_eq!(result, Err(ScanError::Status(Status::PORT_NOT_MASTER)));
}

#[tokio::test]
async fn three_silences_in_a_row_spare_a_node_its_other_variables() {
    let mut nodes = net(|address, before| match (address, before) {
        (57, _) | (58, 0 | 1 | 3 | 4) => Err(Status::NO_RESPONSE),
        _ => Ok(0),
    });
    let unread = |address| {
        let place = Place::new(0x80, DataType::Real);
        let variable = Variable::new("v", NodePath::new(&[1, address]), place);
        vec![Reading::missing(Arc::new(variable), Fault::NotReadYet); 6]
    };
    let mut readings = [unread(57), unread(58)].concat();
    let Ok(()) = read_all(&mut nodes, &[41], &mut readings, |_| None, || ()).await;
    assert_eq!(nodes.asked, [57, 58, 57, 58, 57, 58, 58, 58, 58]);
    assert_eq!(readings[3].fault, Some(Fault::NodeOffline));
    assert_eq!(readings[11].fault, None);
}

#[tokio::test]
async fn on_a_bus_with_faults_a_scan_asks_again_and_finds_the_missed_node_and_no_phantom() {
    // 2 responds late at first, which garbles 3. 4 breaks off, and two nodes share 5.
    let mut bus = net(|address, before| match (address, before) {
        (3, 0) | (5, _) => Err(Status::ERROR_DETECT_FAILURE),
        (2, 0) | (4, 3) | (3 | 6, _) => Err(Status::NO_RESPONSE),
        _ => Ok(3221),
    });
    let mut found = Vec::new();
    assert_eq!(scan(&mut bus, &[41, 1], 1..=6, |_| None, &mut found, |_| ()).await, Ok(()));
    let found: Vec<_> = found.iter().map(|it| (it.presence, it.is_complete())).collect();
    let [node, silent] = [(Presence::Found, true), (Presence::Silent, false)];
    assert_eq!(found, [node, node, silent, node, (Presence::Garbled, false), silent]);
}

#[tokio::test]
async fn on_a_sound_bus_a_silent_address_is_asked_twice() {
    let mut bus = net(|address, _| if address == 41 { Ok(0) } else { Err(Status::NO_RESPONSE) });
    assert_eq!(scan(&mut bus, &[41, 1], 1..=3, |_| None, &mut Vec::new(), |_| ()).await, Ok(()));
    assert_eq!(bus.asked, [41, 1, 2, 3, 1, 2, 3]);
}
