//! The usual slips in a line that is not TOML, each with its mend.

use crate::base::secret::{may_hold_secret, names_secret};
use crate::base::slips::number_advice;
use crate::service::http::NewToken;

/// Says what is wrong with a line that is not TOML. `message` is the parser's.
/// It goes into the log, so of a line that may hold a secret only the first word is quoted.
pub fn explain_syntax(message: &str, line: &str) -> String {
    let line = NewToken::hide_in(line);
    let is_secret = names_secret(&line) || may_hold_secret(&line);
    let is_shown = |character: &char| !is_secret || !"=:\"' \t".contains(*character);
    let excerpt: String = line.trim().chars().take_while(is_shown).take(60).collect();
    let cause = slip_in(line.trim_start_matches([' ', '\t']), message, is_secret);
    format!("{}, in `{excerpt}`", cause.as_deref().unwrap_or(message.trim()))
}

/// The cause and the mend, if the line has one of the usual slips.
fn slip_in(line: &str, message: &str, is_secret: bool) -> Option<String> {
    // What stands between straight quotes, or in a comment, is right whatever it is.
    let unquoted: String = line.split('"').step_by(2).collect::<Vec<_>>().join("\"");
    let code = unquoted.split(" #").next().unwrap_or_default();
    let value = code.split_once('=').map_or("", |(_, value)| value.trim());
    let mut words = value.split(['[', ']', '{', '}', '=']).flat_map(|part| part.split(", "));
    // That advice repeats the value.
    let number = words.find_map(number_advice).filter(|_| !is_secret);
    let is_unquoted = !value.is_empty() && !value.starts_with(['"', '\'', '[', '{']);
    Some(match () {
        _ if message.contains("duplicate") && code.starts_with('[') && !code.starts_with("[[") => {
            "this table is there twice; put its keys under the first, and remove this heading"
                .into()
        }
        _ if message.contains("duplicate") => {
            "this is there twice; remove one, or give each table its own [[heading]]".into()
        }
        _ if code.contains(['“', '”', '„', '‘', '’', '«', '»'])
            || line.matches('"').count() == 1 && line.contains(['“', '”']) =>
        {
            "these are curly quotes, as a word processor makes them; type straight ones: \"".into()
        }
        _ if code.starts_with(';') || code.starts_with("//") => "a comment starts with #".into(),
        _ if number.is_some() => return number,
        _ if code.contains('\u{A0}') => "this has a no-break space; type a plain one".into(),
        _ if value.starts_with(['–', '−']) => {
            "this is a dash; type a plain minus sign: -".into()
        }
        _ if message.contains("escape") => "a backslash needs single quotes round its text".into(),
        _ if ["true", "yes", "on"].contains(&&*value.to_lowercase()) => {
            "write true, in small letters".into()
        }
        _ if ["false", "no", "off"].contains(&&*value.to_lowercase()) => {
            "write false, in small letters".into()
        }
        _ if is_unquoted && !value.contains('"') => {
            "a text or a time needs \"quotes\" round it".into()
        }
        _ => return None,
    })
}

/// What to say of a file that is not TOML, if its name tells what it is instead.
pub fn wrong_kind_of_file(name: &str) -> Option<&'static str> {
    let extension = name.rsplit_once('.')?.1.to_lowercase();
    ["csv", "tsv", "xlsx", "xls", "ods"].contains(&&*extension).then_some(
        "this is a spreadsheet; give the TOML file instead. A gateway's file names its \
         spreadsheets under [[variable_file]]",
    )
}
