//! The columns that a variable file can have.

use crate::base::text::nearest;

/// What the cells of a column hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Text that means something to the gateway.
    Text,
    /// Text that is only shown.
    Prose,
    Time,
    Whole,
    WholeOrName,
    Number,
    Boolean,
    Route,
    /// Digits, of which zeros at the start count.
    Digits,
    /// Numbers, with spaces between them.
    Numbers,
    Node,
    Port,
}

/// A known column.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Column {
    /// Its name as TOML and the messages spell it.
    pub key: &'static str,
    pub kind: Kind,
}

const COLUMNS: &[(&str, Kind)] = &[
    ("name", Kind::Text),
    ("at", Kind::Text),
    ("type", Kind::Text),
    ("unit", Kind::Text),
    ("description", Kind::Prose),
    ("poll", Kind::Time),
    ("max_age", Kind::Time),
    ("swno", Kind::Whole),
    ("offset", Kind::Whole),
    ("length", Kind::Whole),
    ("bit", Kind::Whole),
    ("modbus_register", Kind::Whole),
    ("modbus_coil", Kind::Whole),
    ("own_swno", Kind::Whole),
    ("channel", Kind::WholeOrName),
    ("register", Kind::WholeOrName),
    ("scale", Kind::Number),
    ("bias", Kind::Number),
    ("min", Kind::Number),
    ("max", Kind::Number),
    ("deadband", Kind::Number),
    ("alarm_low", Kind::Number),
    ("alarm_high", Kind::Number),
    ("alarm_delay", Kind::Time),
    ("writable", Kind::Boolean),
    ("urgent", Kind::Boolean),
    ("history", Kind::Boolean),
    ("read_has_effect", Kind::Boolean),
    ("table", Kind::Text),
    ("address", Kind::Whole),
    ("number", Kind::Digits),
    ("count", Kind::Whole),
    ("word_order", Kind::Text),
    ("swap_bytes", Kind::Boolean),
    ("length_byte", Kind::Boolean),
    ("no_value", Kind::Numbers),
    // These three are in the map that `check --csv` prints, and are no keys of a variable.
    ("duplicate", Kind::Boolean),
    ("quality_input", Kind::Prose),
    ("quality_number", Kind::Prose),
    ("route", Kind::Route),
    ("node", Kind::Node),
    ("port", Kind::Port),
];

/// Titles that are taken for a key.
const OTHER_SPELLINGS: [(&str, &str); 4] =
    [("writeable", "writable"), ("minimum", "min"), ("maximum", "max"), ("scaling", "scale")];

/// Headings that makers' lists often have. Each is taken only if no column has the key's own title.
const USUAL_HEADINGS: [(&str, &str); 10] = [
    ("tag_name", "name"),
    ("tagname", "name"),
    ("tag", "name"),
    ("variable_name", "name"),
    ("data_type", "type"),
    ("datatype", "type"),
    ("units", "unit"),
    ("eng_units", "unit"),
    ("engineering_units", "unit"),
    ("register_type", "table"),
];

/// Words in a title that point to a key, but are too vague to be taken for it.
const HINTS: [(&str, &str); 14] = [
    ("resolution", "scale"),
    ("order", "word_order"),
    ("endianness", "word_order"),
    ("swap", "swap_bytes"),
    ("write", "writable"),
    ("low", "min"),
    ("lower", "min"),
    ("limit", "max"),
    ("factor", "scale"),
    ("faktor", "scale"),
    ("multiplikator", "scale"),
    ("skalierung", "scale"),
    ("gain", "scale"),
    ("multiplier", "scale"),
];

impl Column {
    /// The column with this title, in any letter case and with spaces or dashes for underscores.
    pub fn titled(title: &str) -> Option<Self> {
        let spelt = as_key(title);
        Self::with_key(OTHER_SPELLINGS.iter().find(|it| it.0 == spelt).map_or(&spelt, |it| it.1))
    }

    /// The column for which this title is a usual one.
    pub fn usually_headed(title: &str) -> Option<Self> {
        let spelt = as_key(title);
        Self::with_key(USUAL_HEADINGS.iter().find(|it| it.0 == spelt)?.1)
    }

    pub fn with_key(wanted: &str) -> Option<Self> {
        COLUMNS
            .iter()
            .copied()
            .find(|&(key, _)| key == wanted)
            .map(|(key, kind)| Self { key, kind })
    }

    /// The column that an unknown title may be meant for, as `minn`, `Max. (°C)` and `Scale factor`
    /// are. It is none of those that the sheet has: `present`.
    pub fn resembling(title: &str, present: &[&str]) -> Option<Self> {
        let spelt = as_key(title);
        // These are words of their own, and no slips for `scale` or `port`.
        if ["cable", "part", "point"].contains(&&*spelt) {
            return None;
        }
        let absent = |title: &str| Self::titled(title).filter(|it| !present.contains(&it.key));
        let by_a_word = || {
            spelt.split(|character: char| !character.is_alphanumeric()).find_map(|word| {
                let hinted = HINTS.iter().find(|it| it.0 == word).map_or(word, |it| it.1);
                absent(hinted).filter(Self::is_missed_in_silence)
            })
        };
        let spellings = COLUMNS.iter().map(|it| it.0).chain(OTHER_SPELLINGS.map(|it| it.0));
        // Titles such as `MinValue` and `Cable` are nearer to these than to what they mean.
        let is_telling = |spelling: &&str| !["no_value", "table", "count"].contains(spelling);
        let spellings = spellings.filter(is_telling).filter(|spelling| absent(spelling).is_some());
        nearest(&spelt, spellings).and_then(Self::titled).or_else(by_a_word)
    }

    /// Whether a row can be valid without it, and then gives another value or has fewer guards.
    pub fn is_missed_in_silence(&self) -> bool {
        let of_the_place =
            ["at", "node", "route", "swno", "channel", "register", "table", "address", "number"];
        let is_only_shown =
            self.kind == Kind::Prose || ["name", "unit", "count"].contains(&self.key);
        !is_only_shown && !of_the_place.contains(&self.key)
    }
}

/// Spells the start of a title as a key. No key is as long as that start.
fn as_key(title: &str) -> String {
    let spelled = |character: char| match character {
        '-' | '–' => '_',
        _ if character.is_whitespace() => '_',
        _ => character.to_ascii_lowercase(),
    };
    title.chars().take(40).map(spelled).collect()
}
