//! What the variables' marks allow: `writable = false`, `min`, `max` and `read_has_effect`.
//!
//! A mark guards bytes in a node. So it holds by whichever name, number or route they are reached,
//! and what cannot be shown to leave them alone is refused.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Arc;

use pnet_proto::wire::{Body, Instruction, MAX_DATA, PortNumber, Request, SoftwireNumber};

use super::span::{Layout, Span, SpanIndex};
use super::{Device, Forbidden, NodePath, PortRules, Wiring};
use crate::base::value::LoadBy;

/// In a softwire number of four bytes, this bit selects a single bit, in a way that is not public.
const SINGLE_BIT: u32 = 1 << 31;

/// What the router has to know of a variable. It knows nothing of types and scales.
pub trait Marked: Debug + Send + Sync {
    fn name(&self) -> &str;

    /// Its softwire number, its offset, and its size in bytes.
    fn place(&self) -> (SoftwireNumber, Option<u32>, usize);

    /// The bits that no write may change, in the byte that lies `distance` into it.
    fn locked_bits(&self, distance: usize) -> u8;

    fn read_has_effect(&self) -> bool;

    fn has_limits(&self) -> bool;

    /// Whether all of its bytes, as its node takes them, hold a value within its limits. If not,
    /// this gives the limits in words.
    fn check_limits(&self, bytes: &[u8]) -> Result<(), String>;
}

/// One node, as the configuration describes it.
#[derive(Default)]
pub struct NodeDescription {
    /// Its type says that it is a P-NET module.
    pub is_module: bool,
    pub variables: Vec<Arc<dyn Marked>>,
    /// The registers that a read changes, by its type. A PLC has no such registers.
    pub registers_with_effect: Vec<SoftwireNumber>,
}

/// The marks of one node.
#[derive(Debug)]
struct NodeMarks {
    route: NodePath,
    /// Both, for a node beyond another gateway that may be a module or a PLC.
    layouts: &'static [Layout],
    guarded: SpanIndex<Arc<dyn Marked>>,
    effects: SpanIndex<()>,
    /// With both layouts: how far the variables of each softwire number reach. A request that stays
    /// within that does not run on into the next number, if the variables are right.
    sizes: BTreeMap<u32, u64>,
}

/// The marks of every node.
#[derive(Debug, Default)]
pub struct Marks {
    nodes: BTreeMap<NodePath, NodeMarks>,
    /// Two ports can lead to one PLC, so those are not known by their routes.
    plcs: BTreeMap<Device, Vec<NodeMarks>>,
    plc_ports: BTreeMap<PortNumber, Wiring>,
    /// It decides how many bytes a LOAD touches.
    pub load_by: LoadBy,
}

impl Marks {
    pub fn new(
        nodes: BTreeMap<NodePath, NodeDescription>,
        ports: &BTreeMap<PortNumber, PortRules>,
        load_by: LoadBy,
    ) -> Self {
        let plc_ports = ports.iter().filter(|(_, rules)| rules.medium.has_registers());
        let plc_ports = plc_ports.map(|(&number, rules)| (number, rules.wiring.clone())).collect();
        let mut marks = Self { plc_ports, load_by, ..Self::default() };
        for (route, node) in nodes {
            let is_module = node.is_module || !route.is_beyond_a_gateway();
            let layouts = if is_module { &[Layout::Separate][..] } else { &Layout::BOTH };
            match marks.plc_at(&route) {
                Some(plc) => {
                    let node = NodeMarks::new(route, node, &[Layout::Continuous]);
                    marks.plcs.entry(plc).or_default().push(node);
                }
                None => drop(marks.nodes.insert(route, NodeMarks::new(route, node, layouts))),
            }
        }
        marks
    }

    fn plc_at(&self, node: &NodePath) -> Option<Device> {
        Some(self.plc_ports.get(&node.port()?)?.device_at(node.first_hop()?))
    }

    /// The nodes that may act on a request for `node`.
    fn reached_by(&self, node: &NodePath) -> Vec<&NodeMarks> {
        match self.plc_at(node) {
            Some(plc) if self.plcs.contains_key(&plc) => self.plcs[&plc].iter().collect(),
            // Most PLCs answer to any unit number, so an unknown one may be any of the known.
            Some(plc) => self.plcs.range(plc.with_neighbours()).flat_map(|(_, all)| all).collect(),
            None if node.is_broadcast() => {
                let on_its_net = self.nodes.iter().filter(|(other, _)| node.reaches(other));
                on_its_net.map(|(_, marks)| marks).collect()
            }
            None => self.nodes.get(node).into_iter().collect(),
        }
    }

    /// `node`, and each other route that may lead to the same PLC.
    pub fn routes_to(&self, node: &NodePath) -> Vec<NodePath> {
        let plcs = self.plc_at(node).map(|_| self.reached_by(node)).unwrap_or_default();
        let others = plcs.into_iter().map(|marks| marks.route).filter(|route| route != node);
        others.chain([*node]).collect()
    }

    /// Whether a request leaves every guarded variable within its marks. Controllers are not asked.
    pub fn judge(&self, node: &NodePath, body: &Body) -> Result<(), Forbidden> {
        if !body.control().writes() {
            return Ok(());
        }
        self.reached_by(node).into_iter().try_for_each(|marks| marks.judge(body))
    }

    /// Whether a read may change something in its node, as when it empties a buffer.
    pub fn read_has_effect(&self, node: &NodePath, body: &Body) -> bool {
        let load = plain_request(body).filter(|request| request.instruction == Instruction::Load);
        self.reached_by(node).into_iter().any(|marks| match &load {
            Some(load) => {
                let mut spans = marks.spans(load, self.size_of_load(load));
                spans.any(|span| marks.effects.overlapping(span).next().is_some())
            }
            None => marks.effects.first().is_some(),
        })
    }

    /// The most bytes that a LOAD can bring.
    pub(super) fn size_of_load(&self, load: &Request<'_>) -> usize {
        let &[wanted] = load.data else { return MAX_DATA };
        self.load_by.length(wanted, MAX_DATA).unwrap_or(MAX_DATA)
    }
}

/// A STORE, LOAD, AND or OR by softwire number. Of anything else it is not public what it touches.
pub fn plain_request(body: &Body) -> Option<Request<'_>> {
    use Instruction::{And, Load, Or, Store};
    let is_plain = [Store, Load, And, Or].iter().any(|&plain| body.control().0 == plain as u8);
    Request::parse(body).ok().filter(|request| is_plain && request.number.get() & SINGLE_BIT == 0)
}

impl NodeMarks {
    fn new(route: NodePath, node: NodeDescription, layouts: &'static [Layout]) -> Self {
        // Any read of a module's buffer empties it, whatever its offset.
        let whole_register = |number| (Layout::Separate.span(number, None, 0).whole_area(), ());
        let mut effects = Vec::new();
        if layouts.contains(&Layout::Separate) {
            effects.extend(node.registers_with_effect.into_iter().map(whole_register));
        }
        let mut guarded = Vec::new();
        let mut sizes = BTreeMap::new();
        for variable in node.variables {
            let (number, offset, size) = variable.place();
            let is_locked = (0..size).any(|distance| variable.locked_bits(distance) != 0);
            for &layout in layouts {
                let span = layout.span(number, offset, size);
                if is_locked || variable.has_limits() {
                    guarded.push((span, variable.clone()));
                }
                if variable.read_has_effect() {
                    effects.push(match layout {
                        Layout::Separate => whole_register(number),
                        Layout::Continuous => (span, ()),
                    });
                }
            }
            if layouts == Layout::BOTH {
                let end = sizes.entry(number.get()).or_default();
                *end = Layout::Separate.span(number, offset, size).end.max(*end);
            }
        }
        let (guarded, effects) = (guarded.into_iter().collect(), effects.into_iter().collect());
        Self { route, layouts, guarded, effects, sizes }
    }

    /// Each place where a request for `size` bytes may land.
    fn spans(&self, request: &Request<'_>, size: usize) -> impl Iterator<Item = Span> {
        let Request { number, offset, .. } = *request;
        let end = Layout::Separate.span(number, offset, size).end;
        let stays_within = self.sizes.get(&number.get()).is_some_and(|&known| end <= known);
        let layouts = if stays_within { &[Layout::Separate] } else { self.layouts };
        layouts.iter().map(move |layout| layout.span(number, offset, size))
    }

    fn judge(&self, body: &Body) -> Result<(), Forbidden> {
        let Some(any) = self.guarded.first() else { return Ok(()) };
        let unclear = |variable: &Arc<dyn Marked>, what| Forbidden::CannotBeJudged {
            variable: variable.name().into(),
            what,
        };
        let Some(write) = plain_request(body).filter(|write| !write.data.is_empty()) else {
            return Err(unclear(any, "anything but a STORE, AND or OR with a softwire number"));
        };
        // After a number of four bytes, a module may take two bytes of the data for more offset.
        // The port of a PLC never does.
        let has_unclear_offset =
            body.has_wide_number() && body.has_offset() && self.layouts != [Layout::Continuous];
        if has_unclear_offset {
            let register = Layout::Separate.span(write.number, None, 0).whole_area();
            if let Some((_, variable)) = self.guarded.overlapping(register).next() {
                return Err(unclear(variable, "an offset after a number of four bytes"));
            }
        }
        for span in self.spans(&write, write.data.len()) {
            let is_a_guess = self.layouts == Layout::BOTH && span.area.0 == Layout::Continuous;
            for (own, variable) in self.guarded.overlapping(span) {
                match judge_overlap(&write, span, &**variable, *own) {
                    Err(_) if is_a_guess => {
                        return Err(Forbidden::MayRunOn { variable: variable.name().into() });
                    }
                    verdict => verdict?,
                }
            }
        }
        Ok(())
    }
}

/// Judges a write, which lands at `span`, for a variable that lies at `own`.
fn judge_overlap(
    write: &Request<'_>,
    span: Span,
    variable: &dyn Marked,
    own: Span,
) -> Result<(), Forbidden> {
    let name = || variable.name().into();
    let common = span.common(&own);
    let bytes =
        &write.data[(common.start - span.start) as usize..(common.end - span.start) as usize];
    for (distance, byte) in ((common.start - own.start) as usize..).zip(bytes) {
        let may_change = match write.instruction {
            Instruction::And => !byte,
            Instruction::Or => *byte,
            _ => u8::MAX,
        };
        if may_change & variable.locked_bits(distance) != 0 {
            return Err(Forbidden::Locked { variable: name() });
        }
    }
    let unclear = |what| Err(Forbidden::CannotBeJudged { variable: name(), what });
    match write.instruction {
        _ if !variable.has_limits() => Ok(()),
        Instruction::And | Instruction::Or => unclear("an AND or OR on a number with limits"),
        _ if common != (own.start..own.end) => unclear("a write to part of a number with limits"),
        _ => variable
            .check_limits(bytes)
            .map_err(|limits| Forbidden::OutsideLimits { variable: name(), limits }),
    }
}
