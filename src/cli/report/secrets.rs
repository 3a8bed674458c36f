//! Takes the comments and the secrets out of a configuration.
//!
//! Every line keeps its number, since `check` names lines.

use std::ops::Range;

use toml_edit::visit::{self, Visit};
use toml_edit::{Document, Item, Value};

use crate::base::secret::{may_hold_secret, names_secret};

const MASK: &str = "(masked)";
/// A shorter value would be found in other texts by chance.
const SHORTEST_SOUGHT: usize = 8;

/// A configuration that can be passed on, and what was taken out of it.
#[derive(Default)]
pub struct Redacted {
    pub text: String,
    /// The values that were masked, line by line and without their quotes.
    secrets: Vec<String>,
}

/// Nobody can tell where a secret in such a file starts or ends.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error(
    "line {0} of the configuration is no TOML, so its secrets cannot be told; `check` says more"
)]
pub struct NotToml(usize);

/// Finds each plain value of a document.
#[derive(Default)]
struct Values {
    /// Where each stands, and whether it is a secret.
    found: Vec<(Range<usize>, bool)>,
    /// Whether a key on the way here stands for a secret.
    is_under_secret: bool,
}

impl<'a> Visit<'a> for Values {
    fn visit_table_like_kv(&mut self, key: &'a str, item: &'a Item) {
        // A key's absolute path is kept. Anything else there may be the key itself.
        let is_key_file = key == "key" && item.as_str().is_some_and(|path| path.starts_with('/'));
        let outside = self.is_under_secret;
        self.is_under_secret |= names_secret(key) || names_private_key(key) && !is_key_file;
        visit::visit_table_like_kv(self, key, item);
        self.is_under_secret = outside;
    }

    fn visit_value(&mut self, value: &'a Value) {
        if value.is_array() || value.is_inline_table() {
            return visit::visit_value(self, value);
        }
        let is_secret = self.is_under_secret || value.as_str().is_some_and(may_hold_secret);
        self.found.extend(value.span().map(|span| (span, is_secret)));
    }
}

impl Redacted {
    pub fn of(text: &str) -> Result<Self, NotToml> {
        let document = Document::parse(text).map_err(|error| {
            let before = text.bytes().take(error.span().map_or(0, |span| span.start));
            NotToml(1 + before.filter(|&byte| byte == b'\n').count())
        })?;
        let mut values = Values::default();
        values.visit_table(document.as_table());
        values.found.sort_by_key(|(span, _)| span.start);
        let mut redacted = Self::default();
        let mut copied = 0;
        for (span, is_secret) in values.found {
            redacted.add_without_comments(&text[copied..span.start]);
            copied = span.end;
            match is_secret {
                true => redacted.add_mask(&text[span]),
                false => redacted.text += &text[span],
            }
        }
        redacted.add_without_comments(&text[copied..]);
        let lines = redacted.text.lines().map(|line| line.trim_end().replace('\t', " ") + "\n");
        redacted.text = lines.collect();
        redacted.secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        Ok(redacted)
    }

    /// Masks the configuration's secrets wherever another text repeats them.
    pub fn clean(&self, text: &str) -> String {
        self.secrets.iter().fold(text.into(), |text, secret| text.replace(secret, MASK))
    }

    /// The same for what `check` prints, whose messages quote faulty lines and values.
    pub fn clean_check(&self, output: &str) -> String {
        output.lines().map(|line| self.clean(&without_quotation(line)) + "\n").collect()
    }

    /// Copies what stands between two values. Only there does a `#` start a comment.
    fn add_without_comments(&mut self, between: &str) {
        let lines = between.split('\n').map(|line| line.split('#').next().unwrap_or_default());
        self.text += &lines.collect::<Vec<_>>().join("\n");
    }

    /// Puts the mask in the place of a value, with as many line feeds as that has.
    fn add_mask(&mut self, value: &str) {
        self.text += &format!("\"{MASK}\"");
        self.text.extend(value.matches('\n'));
        let lines = value.lines().map(|line| line.trim_matches([' ', '"', '\'']));
        self.secrets.extend(lines.filter(|line| line.len() >= SHORTEST_SOUGHT).map(String::from));
    }
}

/// Cuts from a message of `check` the line that it quotes, or what it says of a secret's value.
/// A message is `error: FILE:LINE: KEY: TEXT`, or `error: VARIABLE: TEXT`.
fn without_quotation(message: &str) -> String {
    let message = message.split_once(", in `").map_or(message, |(before, _)| before);
    let parts: Vec<_> = message.split(": ").collect();
    let is_secret_key = |part: &&str| !part.contains([' ', ':']) && names_secret(part);
    match parts.iter().position(is_secret_key) {
        Some(key) if parts.get(key + 1).is_some_and(|text| !text.starts_with("unknown key")) => {
            format!("{}: {MASK}", parts[..=key].join(": "))
        }
        _ => message.into(),
    }
}

fn names_private_key(name: &str) -> bool {
    name.to_lowercase().replace("public_key", "").contains("key")
}

#[cfg(test)]
mod tests;
