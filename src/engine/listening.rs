//! What the engine makes of other masters' traffic, and where it consults the [`Watchdogs`].
//!
//! [`Watchdogs`]: super::Watchdogs

use std::time::Instant;

use pnet_proto::link::Outcome;
use pnet_proto::wire::{Body, PortNumber, Status};

use super::message::Output;
use super::watchdogs::{ControlledNode, WatchdogSettings, Watchdogs};
use super::{Engine, Waiter};
use crate::base::value::LoadBy;
use crate::router::{
    ByName, Client, Completion, Job, Layout, Listener, NodePath, Origin, ResolvedRequest,
    plain_request,
};
use crate::variables::place::WD_PRESET;
use crate::variables::{Ending, Exchange};

impl<C> Engine<C> {
    /// Guards the watchdogs of the nodes on its buses from now on. Call it after each
    /// [`configure`](Self::configure).
    pub fn guard_watchdogs(&mut self, settings: WatchdogSettings, load_by: LoadBy, now: Instant) {
        self.load_by = load_by;
        self.watchdogs.configure(settings, self.router.table(), now);
        self.changed_at = Some(now);
    }

    /// Takes over from an earlier process the nodes that were [controlled](Watchdogs::controlled).
    pub fn resume_watchdogs(&mut self, nodes: Vec<ControlledNode>, now: Instant) {
        nodes.into_iter().for_each(|node| self.watchdogs.resume(node, self.router.table(), now));
        self.changed_at = Some(now);
    }

    pub fn watchdogs(&self) -> &Watchdogs {
        &self.watchdogs
    }

    /// Another master has addressed a node on the bus behind `port`, no earlier than `at`.
    pub(super) fn hear(
        &mut self,
        port: PortNumber,
        exchange: &Exchange,
        at: Instant,
        now: Instant,
    ) {
        let node = NodePath::new(&[port.get(), exchange.node.get()]);
        let client = Client::Master(port, exchange.master);
        let writes = exchange.request.control().writes();
        if self.router.table().is_controller(Origin { listener: Listener::Port(port), client }) {
            self.hear_controller(&node, client, at, now);
            if exchange.has_response() {
                self.ask_for_preset(node, now);
            }
        }
        let preset = exchange.transfer().and_then(|transfer| {
            transfer.bytes_at(Layout::Separate.span(WD_PRESET.swno, None, size_of::<f32>()))
        });
        if let Some(seconds) = preset.and_then(real_in) {
            self.watchdogs.update(&node, |watch| watch.learn_preset(seconds, now));
        }
        if writes {
            self.note_write_to_preset(&node, &exchange.request, now);
            self.router.forget_shared_readings(node, &exchange.request);
        }
        // A reading that follows must not find its node's controller still silent.
        self.report_watchdogs();
        let heard = self.schedule.hear(&node, exchange, at, now);
        if let Some((node, state)) = heard.change {
            self.output(Output::Node(node, state));
        }
        heard.results.into_iter().for_each(|result| self.output(Output::Polled(result)));
        heard.overwritten.into_iter().for_each(|poll| self.output(Output::Overwritten(poll)));
    }

    fn hear_controller(&mut self, node: &NodePath, controller: Client, at: Instant, now: Instant) {
        if self.watchdogs.watch(node, self.router.table(), now) {
            self.watchdogs.update(node, |watch| watch.hear(controller, at, now));
        }
    }

    /// Reads WDPreset, if that is due.
    fn ask_for_preset(&mut self, node: NodePath, now: Instant) {
        if !self.router.table().is_only_heard(&node)
            && self.watchdogs.update(&node, |watch| watch.take_turn_to_ask(now)) == Some(true)
            && let Some(load) = WD_PRESET.load(self.load_by)
        {
            self.poll(node, load, Waiter::Preset, now);
            self.changed_at = Some(now);
        }
    }

    pub(super) fn take_preset(&mut self, node: &NodePath, completion: &Completion, now: Instant) {
        let status = completion.status();
        let has_replied = Ending::of(completion) == Ending::Replied;
        let is_lacking = has_replied && status.is_error() && status != Status::WAIT_TOO_LONG;
        self.watchdogs.update(node, |watch| match real_in(completion.body.info()) {
            Some(seconds) => watch.learn_preset(seconds, now),
            None if is_lacking || status.is_ok() => watch.learn_preset(0.0, now),
            None => watch.note_lost_preset(now),
        });
    }

    fn note_write_to_preset(&mut self, node: &NodePath, write: &Body, now: Instant) {
        if plain_request(write).is_some_and(|write| write.number == WD_PRESET.swno) {
            self.watchdogs.update(node, |watch| watch.ask_again_soon(now));
        }
    }

    /// From when a request may no longer start, if it is a read that could hide a dead controller.
    fn withheld_from(&self, request: &ResolvedRequest) -> Option<Instant> {
        let from = self.watchdogs.reads_end(&request.node)?;
        let is_exempt =
            request.body.control().writes() || self.router.table().is_controller(request.origin);
        (!is_exempt).then_some(from)
    }

    /// Every job passes here, a repeated one each time. The link machine looks at `start_by` just
    /// before it sends, so no wait in a queue can make a read too late.
    pub(super) fn pass_job(&mut self, port: PortNumber, mut job: Job, now: Instant) {
        match self.waiting.get(&job.id).and_then(|pending| self.withheld_from(&pending.request)) {
            Some(from) if now >= from => {
                let outcome = Outcome::NotSent(Status::TOO_BUSY);
                self.router
                    .at_port(port, now, |port| port.handle_outcome(job.id, outcome, now, now));
                self.changed_at = Some(now);
            }
            from => {
                job.start_by = from.map_or(job.start_by, |from| from.min(job.start_by));
                self.jobs.push_back((port, job));
            }
        }
    }

    /// Tells the watchdogs of a request that has ended, and marks it if they have kept it back.
    pub(super) fn watch_completion(
        &mut self,
        request: &ResolvedRequest,
        by_name: Option<&ByName>,
        completion: &mut Completion,
        now: Instant,
    ) {
        let ResolvedRequest { origin, node, body, arrived, .. } = *request;
        if completion.is_refusal() {
            completion.is_withheld = completion.status() == Status::TOO_BUSY
                && self.withheld_from(request).is_some_and(|from| now >= from);
            return;
        }
        let writes = body.control().writes();
        if writes {
            self.note_write_to_preset(&node, &body, now);
        }
        if self.router.table().is_controller(origin) {
            let at = completion.replied_at.unwrap_or(arrived);
            self.hear_controller(&node, origin.client, at, now);
            if !completion.is_ours() {
                self.ask_for_preset(node, now);
            }
            return;
        }
        self.watchdogs.update(&node, |watch| {
            watch.note_own_request(now);
            if writes {
                let who = by_name.map(|by_name| by_name.who.clone());
                watch.note_own_write(|| who.unwrap_or_else(|| origin.client.to_string()));
            }
        });
    }

    pub(super) fn report_watchdogs(&mut self) {
        for change in std::mem::take(&mut self.watchdogs.changes) {
            self.output(Output::Watchdog(change.into()));
        }
    }
}

fn real_in(bytes: &[u8]) -> Option<f32> {
    bytes.try_into().ok().map(f32::from_be_bytes)
}
