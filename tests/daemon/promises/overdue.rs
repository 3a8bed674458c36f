//! After a pause, an answer that is overdue goes to nobody who could take it for another.

use std::time::Instant;

use super::*;

const TIMEOUT: Duration = Duration::from_secs(2);

/// A gateway with a node, and with a client that may be its peer 9.
struct Site {
    gateway: Gateway,
    node: Socket,
    client: Socket,
}

impl Site {
    fn new() -> Self {
        let node = Socket::new();
        let gateway = Gateway::ready(&(with_node(&node) + &timeout_of(TIMEOUT)));
        Self { gateway, node, client: Socket::new() }
    }

    fn with_the_client_as_a_peer() -> Self {
        let node = Socket::new();
        let client = Socket::new();
        let peers = peers(&[(7, node.address()), (9, client.address())]);
        let gateway = Gateway::ready(&format!("{UDP}{peers}{}", timeout_of(TIMEOUT)));
        Self { gateway, node, client }
    }

    /// Asks the node, whose response arrives in time, but in a pause that lasts until the answer
    /// is overdue. `at_the_end` is the last thing that happens in the pause.
    fn ask_and_pause(&self, sources: &[u8], at_the_end: impl FnOnce()) {
        self.client.send(self.gateway.address(2), &request(TO_NODE, sources, &hex(FIRST_LOAD)));
        let (asked, from) = self.node.receive_from();
        self.gateway.process.hold_up(|| {
            self.node.send(from, &response_to(&asked, &hex(FIRST_VALUE)));
            std::thread::sleep(TIMEOUT * 3 / 2);
            at_the_end();
        });
    }

    #[track_caller]
    fn expect_no_answer(&self) {
        assert_eq!(self.client.result_within(QUIET), None);
    }
}

#[test]
fn an_overdue_answer_is_withheld_from_a_peer() {
    let site = Site::with_the_client_as_a_peer();
    site.ask_and_pause(&[9, 1], || {});
    site.expect_no_answer();
}

#[test]
fn an_overdue_answer_is_withheld_from_a_request_that_a_gateway_forwarded() {
    let site = Site::new();
    site.ask_and_pause(&[9, 1, 47], || {});
    site.expect_no_answer();
}

#[test]
fn an_overdue_answer_is_withheld_from_a_request_with_no_task_number() {
    let site = Site::new();
    site.ask_and_pause(&[9], || {});
    site.expect_no_answer();
}

#[test]
fn an_overdue_answer_is_withheld_from_a_client_that_has_asked_again_on_the_same_route() {
    let site = Site::new();
    site.ask_and_pause(&[9, 1], || ask(&site.client, &site.gateway, TO_NODE, SECOND_LOAD));
    site.node.serve(SECOND_LOAD, SECOND_VALUE);
    assert_eq!(site.client.answer(), hex(SECOND_VALUE));
}

#[test]
fn a_plain_client_with_a_task_number_still_gets_an_overdue_answer() {
    let site = Site::new();
    site.ask_and_pause(&[9, 1], || {});
    assert_eq!(site.client.answer(), hex(FIRST_VALUE));
}

#[test]
fn a_gateway_in_front_of_a_paused_one_never_gives_one_client_the_answer_to_another() {
    let timeout = 2 * TIMEOUT;
    let node = Socket::new();
    let behind = with_node(&node).replace("address = 41", "address = 32");
    let behind = Gateway::ready(&(behind + &timeout_of(timeout)));
    let link = peers(&[(32, behind.address(2))]);
    let front = Gateway::ready(&format!("{UDP}{link}{}", timeout_of(timeout)));
    let route = [41, 2, 32, 2, 7];

    let first = Socket::new();
    let second = Socket::new();
    ask(&first, &front, &route, FIRST_LOAD);
    let (asked, from) = node.receive_from();
    let end_of_hold_off = Instant::now() + timeout * 5 / 4;
    behind.process.hold_up(|| {
        node.send(from, &response_to(&asked, &hex(FIRST_VALUE)));
        assert_eq!(first.answer(), hex(TIME_OUT));
        sleep_until(end_of_hold_off);
        ask(&second, &front, &route, SECOND_LOAD);
        let _acknowledge = second.receive();
        std::thread::sleep(Duration::from_millis(200));
    });
    node.serve(SECOND_LOAD, SECOND_VALUE);
    assert_eq!(second.answer(), hex(SECOND_VALUE));
}
