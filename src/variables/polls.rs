//! From variables to the LOADs that poll them.
//!
//! Bits and fields of one register share a LOAD, and so do neighbouring registers of a PLC. A LOAD
//! never spans two of a P-NET node's registers, nor a gap in a PLC's.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use pnet_proto::wire::{Body, MAX_DATA, Request, SoftwireNumber, Status, ValueType};

use super::place::DEVICE_NUMBER;
use super::{Catalog, Place, Variable};
use crate::base::value::LoadBy;
use crate::router::{Medium, NodePath, RoutingTable};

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
    /// It asks for the device number, each time that the node comes online.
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

/// A polled variable's bytes, in a space within which neighbours can share a LOAD.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Span {
    /// Only spans with the same group can: the interval, the priority, and the register or table.
    group: (Duration, bool, u32),
    /// If it must have a LOAD of its own, its variable's place. Otherwise `None`.
    alone: Option<usize>,
    start: u64,
    end: u64,
    variable: usize,
}

impl Poll {
    pub fn load(&self) -> Body {
        let load = Request::load(self.number, &self.wanted).at(self.offset).to_body();
        load.unwrap_or(Status::NO_RESPONSE.into())
    }

    /// Whether it may read what a write to this softwire number has changed. A merged poll of a PLC
    /// runs on into the following ones.
    pub fn may_cover(&self, number: SoftwireNumber) -> bool {
        let distance = number.get().checked_sub(self.number.get());
        distance.is_some_and(|distance| distance as usize <= self.merged_size().unwrap_or(0) / 2)
    }

    /// How many bytes a merged poll must bring.
    pub fn merged_size(&self) -> Option<usize> {
        matches!(self.role, Role::Merged { .. }).then_some(self.wanted.into())
    }
}

impl Span {
    fn of(index: usize, variable: &Variable, is_in_plc: bool, load_by: LoadBy) -> Option<Self> {
        let interval = variable.poll.filter(|_| !variable.read_has_effect)?;
        let Place { swno, offset, kind, .. } = variable.place;
        let size = variable.place.size().filter(|&size| size <= MAX_DATA)?;
        let (space, base) = match (is_in_plc, swno.get() >> 16) {
            (false, _) => (swno.get(), 0),
            // A register has two bytes, and a coil or an input one.
            (true, table) => {
                (table, u64::from(swno.get() & 0xFFFF) * if table < 2 { 2 } else { 1 })
            }
        };
        let start = base + u64::from(offset.unwrap_or(0));
        // A node may cut a string short, and `max_age` shares only a variable's own LOAD.
        let is_alone =
            load_by == LoadBy::Type || kind == ValueType::String || variable.max_age.is_some();
        Some(Self {
            group: (interval, variable.urgent, space),
            alone: is_alone.then_some(index),
            start,
            end: start + size as u64,
            variable: index,
        })
    }
}

impl PollPlan {
    /// The polls for every variable that has a `poll`, and whose reading has no effect.
    pub fn new(catalog: &Catalog, table: &RoutingTable, load_by: LoadBy) -> Self {
        let mut spans = BTreeMap::<NodePath, Vec<Span>>::new();
        for (index, variable) in catalog.variables().iter().enumerate() {
            if let Some(span) =
                Span::of(index, variable, table.has_registers(&variable.route), load_by)
            {
                spans.entry(variable.route).or_default().push(span);
            }
        }
        let mut plan = Self::default();
        for (route, mut spans) in spans {
            let first = plan.polls.len();
            let line = table.line_of(&route).cloned();
            // A node further away may be a PLC behind another gateway.
            let may_span_gaps = matches!(line, Some(Medium::Bus { .. }));
            spans.sort_unstable();
            let mut rest = &spans[..];
            while let Some(run) = rest.split_off(..run_length(rest, may_span_gaps).max(1)) {
                plan.add_run(run, catalog, load_by);
            }
            let has_number =
                catalog.node_at(&route).is_some_and(|node| node.expected_device_number().is_some());
            if has_number && !table.has_registers(&route) {
                plan.add(Role::Identity, Duration::ZERO, DEVICE_NUMBER, load_by, 0..0);
            }
            plan.nodes.push(PolledNode { route, line, polls: first..plan.polls.len() });
        }
        plan
    }

    /// Adds the polls for spans that can share a LOAD.
    fn add_run(&mut self, run: &[Span], catalog: &Catalog, load_by: LoadBy) {
        let place = |span: &Span| catalog.variables()[span.variable].place;
        let first = run[0];
        let interval = first.group.0;
        let mut next_member = self.members.len() as u32;
        let member = |span: &Span| Member {
            variable: span.variable,
            start: (span.start - first.start) as usize,
        };
        self.members.extend(run.iter().map(member));
        let same_places: Vec<_> =
            run.chunk_by(|a, b| (a.start, a.end) == (b.start, b.end)).collect();
        let mut role = Role::Plain;
        if let Ok(parts @ 2..) = u8::try_from(same_places.len()) {
            let end = run.iter().map(|span| span.end).max().unwrap_or(first.end);
            let length = Some((end - first.start) as u16);
            let whole = Place { kind: ValueType::Bytes, length, ..place(&first) };
            let members = next_member..self.members.len() as u32;
            self.add(Role::Merged { parts }, interval, whole, load_by, members);
            role = Role::Part;
        }
        for spans in same_places {
            let members = next_member..next_member + spans.len() as u32;
            next_member = members.end;
            self.add(role, interval, place(&spans[0]), load_by, members);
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
        self.polls.push(Poll {
            node: self.nodes.len(),
            interval,
            role,
            number: place.swno,
            offset: place.offset,
            wanted: load_by.wanted(place.kind, place.size().unwrap_or(0) as u8),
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
}

/// How many of the sorted `spans`, from the first on, can share a LOAD.
fn run_length(spans: &[Span], may_span_gaps: bool) -> usize {
    let Some(first) = spans.first() else { return 0 };
    let mut end = first.end;
    let joins = |span: &&Span| {
        let fits = (span.group, span.alone) == (first.group, first.alone)
            && (may_span_gaps || span.start <= end)
            && span.end - first.start <= MAX_DATA as u64;
        end = end.max(span.end);
        fits
    };
    spans.iter().take_while(joins).count()
}
