//! From variables to the LOADs that poll them.
//!
//! Bits and fields of one register share a LOAD, and so do neighbouring registers of a PLC. A LOAD
//! never spans two of a P-NET node's registers, nor a gap in a PLC's.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use pnet_proto::wire::{Body, MAX_DATA, Request, SoftwireNumber, Status};

use super::place::DEVICE_NUMBER;
use super::{Catalog, Node, Place, Variable};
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
    number: SoftwireNumber,
    offset: Option<u32>,
    /// The LOAD's last byte.
    wanted: u8,
    /// The bytes that it reads.
    size: u8,
    /// The places in [`PollPlan::members`] of the variables that it reads.
    members: Range<u32>,
}

/// What a poll is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// It reads one variable, or several that lie at the very same place.
    Plain,
    /// It reads several places. The polls after it, so many `parts`, each read one of those.
    Merged { parts: u8 },
    /// It is made only if the node has refused its merged poll, so that one wrong variable does not
    /// spoil its neighbours.
    Part,
    /// It asks for the device number, each time that the node comes online, and again at its
    /// interval until a reply comes.
    Identity,
}

/// A variable that a poll reads.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Member {
    /// Its place in [`Catalog::variables`].
    pub variable: usize,
    /// Where its bytes start in those of a merged poll.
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
            wanted.sort_unstable();
            let mut rest = &wanted[..];
            while let Some(run) = rest.split_off(..run_length(rest, may_span_gaps).max(1)) {
                plan.add_run(run, catalog, load_by);
            }
            let node = catalog.node_at(&route).filter(|_| !table.has_registers(&route));
            let expected_number = node.and_then(Node::expected_device_number);
            if expected_number.is_some() {
                plan.add(Role::Identity, IDENTITY_INTERVAL, DEVICE_NUMBER, load_by, 0..0);
            }
            plan.nodes.push(PolledNode {
                route,
                device: table.device_at(&route),
                layouts: table.layouts(&route),
                expected_number,
                line,
                polls: first..plan.polls.len(),
            });
        }
        plan
    }

    /// Adds the polls for variables that can share a LOAD.
    fn add_run(&mut self, run: &[Wanted], catalog: &Catalog, load_by: LoadBy) {
        let place = |wanted: &Wanted| catalog.variables()[wanted.variable].place;
        let first = run[0];
        let mut next_member = self.members.len() as u32;
        let member = |wanted: &Wanted| Member {
            variable: wanted.variable,
            start: (wanted.span.start - first.span.start) as usize,
        };
        self.members.extend(run.iter().map(member));
        let same_places: Vec<_> = run.chunk_by(|a, b| a.span == b.span).collect();
        let mut role = Role::Plain;
        if let Ok(parts @ 2..) = u8::try_from(same_places.len()) {
            let end = run.iter().map(|wanted| wanted.span.end).max().unwrap_or(first.span.end);
            let length = Some((end - first.span.start) as u16);
            let whole =
                Place { kind: DataType::Bytes, length, fills_registers: false, ..place(&first) };
            let members = next_member..self.members.len() as u32;
            self.add(Role::Merged { parts }, first.interval, whole, load_by, members);
            role = Role::Part;
        }
        for same in same_places {
            let members = next_member..next_member + same.len() as u32;
            next_member = members.end;
            self.add(role, first.interval, place(&same[0]), load_by, members);
        }
    }

    fn add(
        &mut self,
        role: Role,
        interval: Duration,
        place: Place,
        load_by: LoadBy,
        members: Range<u32>,
    ) {
        let size = place.size().unwrap_or(0) as u8;
        self.polls.push(Poll {
            node: self.nodes.len(),
            interval,
            role,
            number: place.swno,
            offset: place.offset,
            wanted: place.wanted(load_by, size),
            size,
            members,
        });
    }

    /// The variables that a poll reads.
    pub fn members(&self, poll: &Poll) -> &[Member] {
        &self.members[poll.members.start as usize..poll.members.end as usize]
    }

    /// The polls that are made at their intervals while all is well.
    pub fn regular(&self) -> impl Iterator<Item = &Poll> {
        self.polls.iter().filter(|poll| matches!(poll.role, Role::Plain | Role::Merged { .. }))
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
fn run_length(sorted: &[Wanted], may_span_gaps: bool) -> usize {
    let Some(first) = sorted.first() else { return 0 };
    let mut end = first.span.end;
    let joins = |next: &&Wanted| {
        let fits = next.group() == first.group()
            && (may_span_gaps || next.span.start <= end)
            && next.span.end - first.span.start <= MAX_DATA as u64;
        end = end.max(next.span.end);
        fits
    };
    sorted.iter().take_while(joins).count()
}
