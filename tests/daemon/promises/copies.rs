//! A datagram that comes twice before its answer has left is one request.

use std::net::SocketAddr;

use super::*;

/// A gateway whose node can also be reached at address 60, and under the gateway's number 0x100.
struct Site {
    gateway: Gateway,
    node: Socket,
    client: Socket,
}

impl Site {
    fn listening_on(host: &str) -> Self {
        let node = Socket::new();
        let port = with_node(&node).replace("127.0.0.1:0", &format!("{host}:0"));
        let alias = "[[route]]\nport = 2\naddress = 60\nto = [2, 7]\n";
        let offer = variable("limit", "[2, 7]", 0x87, "byte", 0) + "own_swno = 0x100\n";
        let gateway = Gateway::ready(&(port + alias + &offer));
        Self { gateway, node, client: Socket::new() }
    }

    fn new() -> Self {
        Self::listening_on("127.0.0.1")
    }

    /// Sends to port 2 at the address 127.0.0.`host`.
    fn send(&self, host: u8, telegram: &[u8]) {
        let port = self.gateway.address(2).port();
        self.client.send(SocketAddr::from(([127, 0, 0, host], port)), telegram);
    }

    /// Sends a write. During a pause the node responds, and then a copy goes to `host`.
    fn write_with_a_copy(&self, write: &[u8], host: u8) {
        self.send(1, write);
        let (asked, from) = self.node.receive_from();
        self.gateway.process.hold_up(|| {
            self.node.send(from, &response_to(&asked, &hex(STORED)));
            self.send(host, write);
        });
        let result = self.client.result_within(PATIENCE).unwrap();
        assert_eq!(result.body().as_bytes(), hex(STORED));
    }

    /// Sends a broadcast twice in one pause, and takes the first that reaches the node.
    fn broadcast_with_a_copy(&self, sources: &[u8]) {
        let broadcast = request(&[41, 2, 126], sources, &hex(STORE));
        self.gateway.process.hold_up(|| {
            self.send(1, &broadcast);
            self.send(1, &broadcast);
        });
        assert_eq!(body_of(&self.node.receive()), hex(STORE));
    }

    /// A copy that had been accepted would reach the node ahead of this read.
    #[track_caller]
    fn expect_no_other_write(&self) {
        self.send(1, &request(TO_NODE, &[9, 2], &hex(FIRST_LOAD)));
        assert_eq!(body_of(&self.node.receive()), hex(FIRST_LOAD), "it was written twice");
    }
}

#[test]
fn a_copy_of_a_routed_write_is_carried_out_once() {
    let site = Site::new();
    site.write_with_a_copy(&request(TO_NODE, &[9, 1], &hex(STORE)), 1);
    site.expect_no_other_write();
}

#[test]
fn a_copy_of_a_write_to_a_route_s_address_is_carried_out_once() {
    let site = Site::new();
    site.write_with_a_copy(&request(&[60], &[9], &hex(STORE)), 1);
    site.expect_no_other_write();
}

#[test]
fn a_copy_of_a_write_to_an_offered_variable_is_carried_out_once() {
    let site = Site::new();
    site.write_with_a_copy(&request(&[41], &[9], &hex("01 03 01 00 07")), 1);
    site.expect_no_other_write();
}

#[test]
fn a_copy_to_another_address_of_the_same_socket_is_carried_out_once() {
    let site = Site::listening_on("0.0.0.0");
    site.write_with_a_copy(&request(TO_NODE, &[9, 1], &hex(STORE)), 2);
    site.expect_no_other_write();
}

#[test]
fn a_copy_of_an_open_broadcast_is_sent_once() {
    let site = Site::new();
    site.broadcast_with_a_copy(&[9, 1]);
    site.expect_no_other_write();
}

#[test]
fn a_copy_of_a_closed_broadcast_is_sent_once() {
    let site = Site::new();
    site.broadcast_with_a_copy(&[9, 0]);
    site.expect_no_other_write();
}

#[test]
fn the_same_bytes_after_the_answer_are_a_new_request() {
    let site = Site::new();
    for _ in 0..100 {
        ask(&site.client, &site.gateway, TO_NODE, STORE);
        site.node.serve(STORE, STORED);
        assert_eq!(site.client.answer(), hex(STORED));
    }
}
