//! From variables to the LOADs that poll them.
//!
//! Bits and fields of one register share a LOAD, and so do neighbouring registers of a PLC. A LOAD
//! never spans two of a P-NET node's registers, nor a gap in a PLC's.
//!
//! A node may not serve such a merged LOAD. So each is followed by its two halves, and those by
//! theirs, down to single places. The schedule chooses among them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use pnet_proto::wire::{Body, MAX_DATA, Request, SoftwireNumber, Status};

use super::place::DEVICE_NUMBER;
use super::{Catalog, Node, Place, Variable};
use crate::base::modbus::Table;
use crate::base::value::{DataType, LoadBy};
use crate::router::{Device, Layout, Medium, NodePath, RoutingTable, Span};

const IDENTITY_INTERVAL: Duration = Duration::from_secs(10);

/// A LOAD that is made again and again.
#[derive(Clone, Debug, PartialEq)]
pub struct Poll {
    /// Its node's place in [`PollPlan::nodes`].
    pub node: usize,
    pub interval: Duration,
    pub role: Role,
    /// If it is a half: the place in [`PollPlan::polls`] of the merged poll that it is half of.
    pub whole: Option<usize>,
    /// The [`Member::start`] of its first variable.
    pub start: usize,
    number: SoftwireNumber,
    offset: Option<u32>,
    /// The LOAD's last byte.
    wanted: u8,
    /// The bytes that it reads.
    pub size: u8,
    /// The places in [`PollPlan::members`] of the variables that it reads.
    members: Range<u32>,
}

/// What a poll is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// It reads one variable, or several that lie at the very same place.
    Plain,
    /// It reads several places. Its halves, with all of theirs, follow it in [`PollPlan::polls`].
    /// The first is the next poll.
    Merged { second_half: usize, end_of_halves: usize },
    /// It asks for the device number, each time that the node comes online, and again at its
    /// interval until a reply comes.
    Identity,
}

/// A variable that a poll reads.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Member {
    /// Its place in [`Catalog::variables`].
    pub variable: usize,
    /// Where its bytes start in those of the longest poll that reads it.
    pub start: usize,
}

/// A node that is polled.
#[derive(Clone, Debug, PartialEq)]
pub struct PolledNode {
    pub route: NodePath,
    pub device: Device,
    pub layouts: &'static [Layout],
    /// The device number that it should have.
    pub expected_number: Option<u16>,
    /// The line that it shares with its neighbours, if it is on one of this gateway's own.
    pub line: Option<Medium>,
    /// Its port only listens, so its polls are never made. Other masters' traffic stands in for them.
    pub is_only_heard: bool,
    /// Places in [`PollPlan::polls`].
    pub polls: Range<usize>,
}

/// Every poll, node by node.
#[derive(Debug, Default, PartialEq)]
pub struct PollPlan {
    pub nodes: Vec<PolledNode>,
    pub polls: Vec<Poll>,
    members: Vec<Member>,
}

/// A polled variable's bytes. Sorted, those that can share a LOAD follow each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Wanted {
    interval: Duration,
    is_urgent: bool,
    /// If it must have a LOAD of its own, its variable's place. Otherwise `None`.
    alone: Option<usize>,
    span: Span,
    variable: usize,
}

impl Poll {
    pub fn load(&self) -> Body {
        let load = Request::load(self.number, &self.wanted).at(self.offset).to_body();
        load.unwrap_or(Status::NO_RESPONSE.into())
    }

    /// The bytes that it reads, in a node of this layout.
    pub fn span(&self, layout: Layout) -> Span {
        layout.span(self.number, self.offset, self.size.into())
    }

    /// Whether it is made at its interval while all is well.
    pub fn is_regular(&self) -> bool {
        self.role != Role::Identity && self.whole.is_none()
    }

    /// How many bytes a merged poll must bring.
    pub fn merged_size(&self) -> Option<usize> {
        matches!(self.role, Role::Merged { .. }).then_some(self.wanted.into())
    }
}

impl Wanted {
    fn of(index: usize, variable: &Variable, layout: Layout, load_by: LoadBy) -> Option<Self> {
        let interval = variable.poll.filter(|_| !variable.read_has_effect)?;
        let Place { swno, offset, kind, .. } = variable.place;
        let size = variable.place.size().filter(|&size| size <= MAX_DATA)?;
        // A node may cut a string short, and `max_age` shares only a variable's own LOAD.
        let is_alone =
            load_by == LoadBy::Type || kind == DataType::String || variable.max_age.is_some();
        Some(Self {
            interval,
            is_urgent: variable.urgent,
            alone: is_alone.then_some(index),
            span: layout.span(swno, offset, size),
            variable: index,
        })
    }

    /// What two must have in common to share a LOAD.
    fn group(&self) -> impl PartialEq + use<> {
        (self.interval, self.is_urgent, self.alone, self.span.area)
    }
}

impl PollPlan {
    /// The polls for every variable that has a `poll`, and whose reading has no effect.
    pub fn new(catalog: &Catalog, table: &RoutingTable, load_by: LoadBy) -> Self {
        let mut by_node = BTreeMap::<NodePath, Vec<Wanted>>::new();
        for (index, variable) in catalog.variables().iter().enumerate() {
            let is_in_plc = table.has_registers(&variable.route);
            let layout = if is_in_plc { Layout::Continuous } else { Layout::Separate };
            if let Some(wanted) = Wanted::of(index, variable, layout, load_by) {
                by_node.entry(variable.route).or_default().push(wanted);
            }
        }
        let mut plan = Self::default();
        for (route, mut wanted) in by_node {
            let first = plan.polls.len();
            let line = table.line_of(&route).cloned();
            // A node further away may be a PLC behind another gateway.
            let may_span_gaps = matches!(line, Some(Medium::Bus { .. }));
            let max_registers = catalog.plc_port(&route).and_then(|port| port.max_registers);
            wanted.sort_unstable();
            let mut rest = &wanted[..];
            while let Some(run) =
                rest.split_off(..run_length(rest, may_span_gaps, max_registers).max(1))
            {
                plan.add_run(run, catalog, load_by);
            }
            let node = catalog.node_at(&route).filter(|_| !table.has_registers(&route));
            let expected_number = node.and_then(Node::expected_device_number);
            if expected_number.is_some() {
                plan.add(Role::Identity, IDENTITY_INTERVAL, DEVICE_NUMBER, load_by);
            }
            plan.nodes.push(PolledNode {
                route,
                device: table.device_at(&route),
                layouts: table.layouts(&route),
                expected_number,
                line,
                is_only_heard: table.is_only_heard(&route),
                polls: first..plan.polls.len(),
            });
        }
        plan
    }

    /// Adds the polls for variables that can share a LOAD.
    fn add_run(&mut self, run: &[Wanted], catalog: &Catalog, load_by: LoadBy) {
        let first_member = self.members.len();
        let member = |wanted: &Wanted| Member {
            variable: wanted.variable,
            start: (wanted.span.start - run[0].span.start) as usize,
        };
        self.members.extend(run.iter().map(member));
        self.add_with_halves(run, first_member, None, catalog, load_by);
    }

    /// Adds the poll for `run`, whose variables are the members from `first_member` on.
    fn add_with_halves(
        &mut self,
        run: &[Wanted],
        first_member: usize,
        whole: Option<usize>,
        catalog: &Catalog,
        load_by: LoadBy,
    ) {
        let first = run[0];
        let mut place = catalog.variables()[first.variable].place;
        let changes_of_place = (1..run.len()).filter(|&at| run[at].span != run[at - 1].span);
        let middle = changes_of_place.min_by_key(|at| at.abs_diff(run.len() / 2));
        if middle.is_some() {
            let end = run.iter().map(|wanted| wanted.span.end).max().unwrap_or(first.span.end);
            let length = Some((end - first.span.start) as u16);
            place = Place { kind: DataType::Bytes, length, fills_registers: false, ..place };
        }
        let (index, start) = (self.polls.len(), self.members[first_member].start);
        let poll = self.add(Role::Plain, first.interval, place, load_by);
        poll.whole = whole;
        poll.start = start;
        poll.members = first_member as u32..(first_member + run.len()) as u32;
        let Some(middle) = middle else { return };
        self.add_with_halves(&run[..middle], first_member, Some(index), catalog, load_by);
        let second_half = self.polls.len();
        self.add_with_halves(&run[middle..], first_member + middle, Some(index), catalog, load_by);
        self.polls[index].role = Role::Merged { second_half, end_of_halves: self.polls.len() };
    }

    /// Adds a poll that has no members yet.
    fn add(&mut self, role: Role, interval: Duration, place: Place, load_by: LoadBy) -> &mut Poll {
        let size = place.size().unwrap_or(0) as u8;
        let index = self.polls.len();
        self.polls.push(Poll {
            node: self.nodes.len(),
            interval,
            role,
            whole: None,
            start: 0,
            number: place.swno,
            offset: place.offset,
            wanted: place.wanted(load_by, size),
            size,
            members: 0..0,
        });
        &mut self.polls[index]
    }

    /// The variables that a poll reads.
    pub fn members(&self, poll: &Poll) -> &[Member] {
        &self.members[poll.members.start as usize..poll.members.end as usize]
    }

    /// The polls that are made at their intervals while all is well.
    pub fn regular(&self) -> impl Iterator<Item = &Poll> {
        self.polls.iter().filter(|poll| poll.is_regular())
    }

    /// The place of a node in [`nodes`](Self::nodes), if it is polled.
    pub fn node_index(&self, route: &NodePath) -> Option<usize> {
        self.nodes.binary_search_by_key(route, |node| node.route).ok()
    }

    /// The same for a node of another plan, unless its route leads to another device in this one.
    pub fn index_of_same(&self, node: &PolledNode) -> Option<usize> {
        self.node_index(&node.route).filter(|&index| self.nodes[index].device == node.device)
    }

    /// The places of the nodes whose routes start with `first`.
    pub fn nodes_behind(&self, first: &NodePath) -> Range<usize> {
        let start = self.nodes.partition_point(|node| node.route < *first);
        start..start + self.nodes[start..].partition_point(|node| node.route.starts_with(first))
    }

    /// The places of the nodes that a request for `route` gets to. It may be a broadcast.
    pub fn nodes_reached_by(&self, route: &NodePath) -> Vec<usize> {
        match route.is_broadcast() {
            true => {
                (0..self.nodes.len()).filter(|&at| route.reaches(&self.nodes[at].route)).collect()
            }
            false => Vec::from_iter(self.node_index(route)),
        }
    }
}

/// How many of the sorted variables, from the first on, can share a LOAD.
fn run_length(sorted: &[Wanted], may_span_gaps: bool, max_registers: Option<u8>) -> usize {
    let Some(first) = sorted.first() else { return 0 };
    let has_registers =
        Table::ALL.get(first.span.area.1 as usize).is_some_and(|it| it.has_registers());
    let most = max_registers.filter(|_| has_registers).map_or(u64::MAX, u64::from);
    let mut end = first.span.end;
    let joins = |next: &&Wanted| {
        let fits = next.group() == first.group()
            && (may_span_gaps || next.span.start <= end)
            && next.span.end - first.span.start <= MAX_DATA as u64
            && next.span.end.div_ceil(2) - first.span.start / 2 <= most;
        end = end.max(next.span.end);
        fits
    };
    sorted.iter().take_while(joins).count()
}
