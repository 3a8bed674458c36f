//! The columns that a variable file can have.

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

const COLUMNS: [(&str, Kind); 27] = [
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
    ("writable", Kind::Boolean),
    ("urgent", Kind::Boolean),
    ("read_has_effect", Kind::Boolean),
    ("route", Kind::Route),
    ("node", Kind::Node),
    ("port", Kind::Port),
];

impl Column {
    /// The column with this title, in any letter case and with spaces or dashes for underscores.
    pub fn titled(title: &str) -> Option<Self> {
        let spelt = as_key(title);
        // To ignore one of these would take a limit away, or give a wrong value.
        let wanted = match &*spelt {
            "writeable" => "writable",
            "minimum" => "min",
            "maximum" => "max",
            "scaling" => "scale",
            other => other,
        };
        COLUMNS.into_iter().find(|&(key, _)| key == wanted).map(|(key, kind)| Self { key, kind })
    }
}

/// The key that is most like an unknown title, if any is close.
pub fn nearest(title: &str) -> Option<&'static str> {
    crate::base::text::nearest(&as_key(title), COLUMNS.map(|(key, _)| key))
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
