//! The one rule for writes. Every request passes it on its way into the router, whoever has made it.
//!
//! A request that can change something needs its caller's permission. It must then stay within
//! the variables' [marks](super::marks), unless its caller is a controller.

use pnet_proto::wire::{Body, Instruction, MAX_DATA, Request};

use super::marks::plain_request;
use super::{ByName, Client, Forbidden, Listener, NodePath, Origin, RoutingTable, TokenHash};

impl RoutingTable {
    /// Whether a caller that its listener has let in may make this request.
    ///
    /// Others may ask too, to learn the verdict on several writes before they send the first.
    pub fn judge(
        &self,
        origin: Origin,
        by_name: Option<&ByName>,
        node: &NodePath,
        body: &Body,
    ) -> Result<(), Forbidden> {
        let token = by_name.and_then(|by_name| by_name.token.as_ref());
        let permissions = |write: Body| {
            let all = self.access(origin.listener).into_iter();
            let own = all.flat_map(move |access| access.permissions(origin.client, token));
            own.filter(move |it| it.scope.covers(node, &write, self.has_registers(node)))
        };
        // Every node acts on a broadcast, and nobody sees with what result.
        if body.control().writes() || node.is_broadcast() {
            return match permissions(*body).map(|permission| permission.is_controller).max() {
                None => Err(Forbidden::NotPermitted(key_of_permission(origin))),
                Some(true) => Ok(()),
                Some(false) => self.marks.judge(node, body),
            };
        }
        let has_effect = self.read_has_effect(by_name, node, body);
        if has_effect && permissions(self.store_in_place_of(body)).next().is_none() {
            return Err(Forbidden::ReadHasEffect(key_of_permission(origin)));
        }
        Ok(())
    }

    /// Whether a caller has any permission to write.
    pub fn may_write_at_all(
        &self,
        origin: Origin,
        token: Option<&TokenHash>,
    ) -> Result<(), Forbidden> {
        let access = self.access(origin.listener);
        match access.and_then(|access| access.permissions(origin.client, token).next()) {
            Some(_) => Ok(()),
            None => Err(Forbidden::NotPermitted(key_of_permission(origin))),
        }
    }

    pub(super) fn read_has_effect(
        &self,
        by_name: Option<&ByName>,
        node: &NodePath,
        read: &Body,
    ) -> bool {
        by_name.is_some_and(|by_name| by_name.read_has_effect)
            || self.marks.read_has_effect(node, read)
    }

    /// A write to the bytes that a read asks for. A read of which those are not known stands for
    /// itself, and no permission for single numbers covers that.
    fn store_in_place_of(&self, read: &Body) -> Body {
        let store = plain_request(read).and_then(|load| {
            let data = &[0; MAX_DATA][..self.marks.size_of_load(&load)];
            Request::new(Instruction::Store, load.number, data).at(load.offset).to_body().ok()
        });
        store.unwrap_or(*read)
    }
}

/// Where the configuration says what a caller may write.
fn key_of_permission(Origin { listener, client }: Origin) -> String {
    let key = match (listener, client) {
        (Listener::Api, _) => "to a token that has `write` in",
        (Listener::Polling, _) => "`read_has_effect` or `poll` of",
        (Listener::Mqtt, _) | (_, Client::Master(..)) => "`write` of",
        (_, Client::Peer(..)) => "that peer's `write` of",
        _ => "`allow_write` of",
    };
    format!("{key} {listener}")
}
