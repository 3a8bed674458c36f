//! Variables that do not fit what is known to be in their register.

use std::collections::HashSet;

use crate::base::value::DataType::{Boolean, Bytes};
use crate::base::value::{a_type, type_name};
use crate::config::{Config, Definition, Diagnostic, Findings};
use crate::variables::{Catalog, Named, Place, Variable};

/// The key at fault, and the sentence.
type Misfit = (&'static str, String);

pub fn all(config: &Config, definitions: &[Definition], findings: &mut Findings) {
    let catalog = &config.catalog;
    let start = |it: &Variable| (it.route, it.place.swno, offset(&it.place));
    let with_bits = catalog.variables().iter().filter(|variable| variable.bit.is_some());
    let flags: HashSet<_> = with_bits.map(|variable| start(variable)).collect();
    for (variable, definition) in catalog.variables().iter().zip(definitions) {
        let among_flags =
            || (lacks_bit(variable) && flags.contains(&start(variable))).then(whole_flags);
        if let Some((key, text)) = against_its_register(variable, catalog).or_else(among_flags) {
            findings.error(Diagnostic::new(definition.spot(key), text));
        }
        // If the node lacks the channel too, it refuses every request.
        if let Some(node) = catalog.known_node_at(&variable.route)
            && let Ok(channel) = u16::try_from(variable.place.swno.get() >> 4)
            && node.node_type.channel(channel).is_none()
        {
            let text = format!(
                "{} is a {}, which has no channel {channel}; `types` lists its channels",
                node.name, node.node_type.name
            );
            findings.warn(Diagnostic::new(definition.spot("."), text));
        }
    }
}

fn offset(place: &Place) -> usize {
    place.offset.unwrap_or(0) as usize
}

fn lacks_bit(variable: &Variable) -> bool {
    variable.place.kind == Boolean && variable.bit.is_none()
}

fn whole_flags() -> Misfit {
    let text = "its register holds several flags, so a boolean without `bit` reads the wrong one, \
                and a write changes them all; give its `bit`";
    ("type", text.into())
}

fn against_its_register(variable: &Variable, catalog: &Catalog) -> Option<Misfit> {
    let node = catalog.known_node_at(&variable.route)?;
    let Named { variable: register, fields } = node.register_at(variable.place.swno.get())?;
    let start = offset(&variable.place);
    let (known, name) = if fields.is_empty() {
        (&register, register.name.to_string())
    } else if variable.place.kind == Bytes {
        return None;
    } else {
        // A record may have bytes that none of its known fields covers.
        let covers = |field: &&Variable| {
            start.checked_sub(offset(&field.place)).is_some_and(|into| into < field.size().max(1))
        };
        let field = fields.iter().find(covers)?;
        (field, format!("{}.{}", register.name, field.name))
    };
    let (own, given) = (known.place.kind, variable.place.kind);
    let into = start - offset(&known.place);
    let said = || format!("{name} of {} is {}", node.name, a_type(own));
    let size = known.place.size().unwrap_or(usize::MAX);
    let is_within = into + variable.size() <= size;
    // Whole numbers have the same bits whatever their sign, and may be taken in parts.
    let are_whole = own.bit_count() > 0 && given.bit_count() > 0;
    let is_part = into > 0 && is_within;
    let has_same_bits = variable.bit.is_some() && variable.size() == size;
    let fits =
        given == own || [given, own].contains(&Bytes) || are_whole && (is_part || has_same_bits);
    if lacks_bit(variable) && known.bit_names.is_some() {
        Some(whole_flags())
    } else if into > 0 && !is_within {
        let text = format!("{}, and `offset` counts bytes into it; did you mean `bias`?", said());
        Some(("offset", text))
    } else if !fits {
        let text = format!(
            "{}, so as {} it is read and written wrongly; change `type` to {}",
            said(),
            a_type(given),
            type_name(own)
        );
        Some(("type", text))
    } else if !is_within {
        let key = if given.size().is_some() { "type" } else { "length" };
        Some((key, format!("{} of {size} bytes, and this runs past its end; shorten it", said())))
    } else {
        None
    }
}
