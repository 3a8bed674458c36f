//! The variables' marks, as the router is told them.

use std::collections::BTreeMap;

use pnet_proto::wire::{Instruction, MAX_DATA, SoftwireNumber};

use super::{Catalog, NodeType, Place, Variable};
use crate::router::{Marked, Marks, NodeDescription, NodePath};

impl Marked for Variable {
    fn name(&self) -> &str {
        &self.name
    }

    fn place(&self) -> (SoftwireNumber, Option<u32>, usize) {
        (self.place.swno, self.place.offset, self.size())
    }

    fn locked_bits(&self, distance: usize) -> u8 {
        match (self.writable, self.bit) {
            (Some(false), Some(bit)) => self.bit_mask(bit)[distance],
            (Some(false), None) => u8::MAX,
            _ => 0,
        }
    }

    fn read_has_effect(&self) -> bool {
        self.read_has_effect
    }

    fn has_limits(&self) -> bool {
        self.limits.is_some()
    }

    fn check_limits(&self, bytes: &[u8]) -> Result<(), String> {
        let data = self.decode(bytes).map_err(|_| self.limits_in_words())?;
        let is_allowed = self.is_within_limits(&data) && !self.packing().overflows(bytes);
        if is_allowed { Ok(()) } else { Err(self.limits_in_words()) }
    }
}

impl Variable {
    /// Whether reading it changes its node, by its own mark or by another on the same bytes.
    pub fn has_effect_under(&self, marks: &Marks) -> bool {
        let size = self.place.size().unwrap_or(MAX_DATA);
        let mut loads = (0..size).step_by(MAX_DATA).filter_map(|start| {
            let wanted = self.place.wanted(marks.load_by, MAX_DATA.min(size - start) as u8);
            let piece = Place { offset: self.place.offset_at(start), ..self.place };
            piece.request(Instruction::Load, &[wanted])
        });
        self.read_has_effect || loads.any(|load| marks.read_has_effect(&self.route, &load))
    }
}

impl Catalog {
    /// Each node that has a name or a variable, for [`Marks::new`].
    pub fn describe_nodes(&self) -> BTreeMap<NodePath, NodeDescription> {
        let mut nodes = BTreeMap::<_, NodeDescription>::new();
        let unknown = NodeType::any();
        for node in self.nodes() {
            let description = nodes.entry(node.route).or_default();
            description.is_module = *node.node_type != unknown;
            for (&channel, layout) in &node.node_type.channels {
                let registers = layout.registers.iter().filter(|register| register.read_has_effect);
                let numbers = registers.map(|register| register.softwire_number(channel));
                description.registers_with_effect.extend(numbers.map(SoftwireNumber::new));
            }
        }
        for variable in self.variables() {
            nodes.entry(variable.route).or_default().variables.push(variable.clone());
        }
        nodes
    }
}
