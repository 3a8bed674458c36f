//! Turns the words of the TOML parser and of serde into a user's.

use crate::service::http::NewToken;

/// Says what is wrong with a line that is not TOML. `message` is the parser's.
pub fn explain_syntax(message: &str, line: &str) -> String {
    let excerpt: String = NewToken::hide_in(line.trim()).chars().take(60).collect();
    format!("{}, in `{excerpt}`", message.trim())
}

/// Turns serde's words into a user's, and suggests the nearest right name.
pub fn reword(message: &str) -> String {
    let mut names = message.split('`').skip(1).step_by(2);
    if message.starts_with("missing field") {
        return format!("the key `{}` is missing; add it", names.next().unwrap_or_default());
    }
    let kind = match message {
        _ if message.starts_with("unknown field") => "key",
        _ if message.starts_with("unknown variant") => "value",
        _ => {
            return message
                .trim()
                .replace("a sequence", "a list in [brackets], or a table headed [[name]]");
        }
    };
    let found = names.next().unwrap_or_default();
    let known: Vec<_> = names.collect();
    let likeness = |name: &str| strsim::jaro_winkler(&found.to_lowercase(), name);
    let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    match nearest.filter(|name| likeness(name) > 0.7) {
        Some(name) => format!("unknown {kind} `{found}`; did you mean `{name}`?"),
        None => format!("unknown {kind} `{found}`; use one of {}", known.join(", ")),
    }
}
