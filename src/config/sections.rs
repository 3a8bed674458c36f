//! Cuts the `[[variable]]` tables out of a long file, so that each can be parsed by itself.
//!
//! The parser holds some 3 kB for each table of a text. The cut goes by lines alone, and can be
//! wrong. A piece is then no TOML, and the caller parses the file whole after all.

use std::ops::Range;

/// With fewer, the file is parsed whole.
const FEWEST: usize = 500;
const HEADING: &str = "[[variable]]";

/// Where each such table stands in the text, from its heading on. None, if they are few.
pub fn of_variables(text: &str) -> Vec<Range<usize>> {
    let mut sections = Vec::<Range<usize>>::new();
    let (mut at, mut is_inside) = (0, false);
    // A string of several lines may hold what looks like a heading.
    let has_long_strings = text.contains("\"\"\"") || text.contains("'''");
    for line in text.split_inclusive('\n').filter(|_| !has_long_strings) {
        if line.trim_start().starts_with('[') {
            is_inside = line.trim_start().starts_with(HEADING);
            sections.extend(is_inside.then_some(at..at));
        }
        at += line.len();
        if let Some(last) = sections.last_mut().filter(|_| is_inside) {
            last.end = at;
        }
    }
    if sections.len() < FEWEST { Vec::new() } else { sections }
}

/// The text with empty lines in place of the sections.
pub fn without(text: &str, sections: &[Range<usize>]) -> String {
    let (mut rest, mut at) = (String::new(), 0);
    for section in sections {
        rest += &text[at..section.start];
        rest.extend(text[section.clone()].matches('\n'));
        at = section.end;
    }
    rest + &text[at..]
}
