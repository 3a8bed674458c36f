//! Variables that are given by numbers, and do not fit what is known to be there.

use std::collections::HashSet;

use pnet_proto::wire::ValueType::{self, Boolean, Byte, Bytes, Char, Integer, Word};

use crate::base::value::a_type;
use crate::config::{Config, Definition, Diagnostic, Findings};
use crate::variables::Variable;

/// The key at fault, and the sentence.
type Misfit = (&'static str, String);

pub fn warnings(config: &Config, definitions: &[Definition], findings: &mut Findings) {
    let variables = config.catalog.variables();
    let place = |it: &Variable| (it.route, it.place.swno.get(), it.place.offset.unwrap_or(0));
    let with_bits = variables.iter().filter(|variable| variable.bit.is_some());
    let flags: HashSet<_> = with_bits.map(|variable| place(variable)).collect();
    for (variable, definition) in variables.iter().zip(definitions) {
        let among_flags =
            || (lacks_bit(variable) && flags.contains(&place(variable))).then(whole_flags);
        if let Some((key, text)) = against_its_node(variable, config).or_else(among_flags) {
            findings.warn(Diagnostic::new(definition.spot(key), text));
        }
    }
}

fn lacks_bit(variable: &Variable) -> bool {
    variable.place.kind == Boolean && variable.bit.is_none()
}

fn whole_flags() -> Misfit {
    let text = "its register holds several flags, so a boolean without `bit` reads the wrong one, \
                and a write changes them all; give its `bit`";
    ("type", text.into())
}

fn against_its_node(variable: &Variable, config: &Config) -> Option<Misfit> {
    let node = config.catalog.node_at(&variable.route)?;
    let number = variable.place.swno.get();
    let channel_number = u16::try_from(number >> 4).ok()?;
    let Some(channel) = node.node_type.channel(channel_number) else {
        let text = format!(
            "{} is a {}, which has no channel {channel_number}; `types` lists its channels",
            node.name, node.node_type.name
        );
        return Some((".", text));
    };
    let register = channel.register(number as u8 & 0xF)?;
    let offset = variable.place.offset;
    let field = register.fields.iter().find(|field| field.offset == offset.unwrap_or(0));
    let (own, bits, offset) = match field {
        Some(field) => (field.kind, &field.bits, None),
        None if !register.fields.is_empty() => return None,
        None => (register.kind?, &register.bits, offset),
    };
    let (given, size) = (variable.place.kind, u32::from(own.size()?));
    let said = || {
        let field = field.map_or(String::new(), |field| format!(".{}", field.name));
        format!("{}{field} of {} is {}", register.name, node.name, a_type(own))
    };
    let are_both = |kinds: &[ValueType]| kinds.contains(&own) && kinds.contains(&given);
    let is_alike = are_both(&[Boolean, Byte, Char]) || are_both(&[Word, Integer]);
    match offset {
        Some(offset) if offset >= size => Some((
            "offset",
            format!("{}, and `offset` counts bytes into it; did you mean `bias`?", said()),
        )),
        None if given != own && given != Bytes && !is_alike => Some((
            "type",
            format!(
                "{}, so as {} it is read and written wrongly; change `type`",
                said(),
                a_type(given)
            ),
        )),
        _ => (lacks_bit(variable) && bits.is_some()).then(whole_flags),
    }
}
