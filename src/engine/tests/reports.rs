//! What the router tells the log, the statistics and a caller about a request.

use super::*;
use crate::router::{Certainty, Limits};

#[test]
fn each_status_says_what_the_manual_says_of_a_write() {
    let certainty = |status| Completion::from(body(&[status, 0]).status()).certainty();
    assert_eq!(certainty(0x01), Certainty::Done);
    for status in [0x10, 0x38, 0x40, 0x50, 0x98, 0xA0, 0x20, 0x28, 0x30, 0x48] {
        assert_eq!(certainty(status), Certainty::NotDone, "{status:02X}");
    }
    for status in [0x00, 0x08, 0x18, 0x80, 0x88, 0xF8] {
        assert_eq!(certainty(status), Certainty::Unknown, "{status:02X}");
    }
}

#[test]
fn a_refusal_is_a_no_that_this_gateway_made_up() {
    let from_node = Completion::reply(Status::TOO_BUSY.into(), Instant::now());
    let completions = [Status::TOO_BUSY.into(), Status::TIME_OUT.into(), from_node];
    assert_eq!(completions.map(|completion| completion.is_ours()), [true, true, false]);
    assert_eq!(completions.map(|completion| completion.is_refusal()), [true, false, false]);
}

#[test]
fn pending_requests_are_counted_by_their_outgoing_port() {
    let mut rig = Rig::new();
    for to in ["9.1 > 41.1.57", "9.2 > 41.1.57", "9.3 > 41.1.57", "9.4 > 41.3.57"] {
        rig.ask(1, to, LOAD);
    }
    rig.node_responds(VALUE);
    let pending: Vec<_> = rig.engine.router().pending().map(|(_, count)| count).collect();
    assert_eq!(pending, [2, 0, 1, 0]);
}

#[test]
fn nodes_listeners_and_clients_have_names_for_the_log() {
    assert_eq!(NodePath::new(&[]).to_string(), "this gateway");
    assert_eq!(format!("{:?}", NodePath::new(&[1, 57])), "NodePath(1.57)");
    assert_eq!(Listener::Port(port(2)).to_string(), "port 2");
    let master = Client::Master(port(1), NodeAddress::from_route_byte(3));
    assert_eq!(master.to_string(), "master 3 on port 1");
}

#[test]
fn the_margin_before_a_deadline_covers_a_pause_that_goes_unnoticed() {
    let limits = Limits::default();
    let arrived = Instant::now();
    let deadline = arrived + limits.timeout;
    assert_eq!(Limits::start_by(arrived, deadline) + limits.unnoticed_pause(), deadline);
    assert_eq!(Limits::fresh_until(arrived, deadline), arrived + Duration::from_millis(125));
}
