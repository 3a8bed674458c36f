//! Takes the comments and the secrets out of a configuration, which may not even be TOML.
//!
//! The text is cut into statements: a table's header, or a key with its value. In one that is good
//! TOML, only the secret values are masked. In any other, so is all that is not plainly a harmless
//! setting. Every line keeps its number, since `check` names lines.

use toml::de::DeTable;

const MASK: &str = "(masked)";
/// A name with one of these in it stands for a secret.
const SECRET_WORDS: [&str; 8] =
    ["pass", "pwd", "token", "secret", "credential", "auth", "psk", "private"];
/// A shorter value would be found in other texts by chance.
const SHORTEST_SOUGHT: usize = 8;
/// A longer word is more likely a piece of a private key than a name.
const LONGEST_NAME: usize = 32;

/// A configuration that can be passed on, and what was taken out of it.
#[derive(Default)]
pub struct Redacted {
    pub text: String,
    /// The values that were masked, line by line and without their quotes.
    secrets: Vec<String>,
    /// Whether the latest header has a name such as `[secrets]`.
    in_secret_table: bool,
}

impl Redacted {
    pub fn of(text: &str) -> Self {
        let mut redacted = Self::default();
        let text = text.replace('\t', " ");
        let tokens = tokens(&text);
        let mut rest = &tokens[..];
        while !rest.is_empty() {
            let (statement, after) = rest.split_at(statement_len(rest));
            let written = joined(statement);
            if written.trim_start().starts_with('[') {
                redacted.add_header(statement);
            } else if DeTable::parse(&written).is_ok() {
                redacted.add_setting(statement);
            } else {
                redacted.add_faulty(statement);
            }
            rest = after;
        }
        redacted.text = redacted.text.lines().flat_map(|line| [line.trim_end(), "\n"]).collect();
        redacted.secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        redacted
    }

    /// Masks the configuration's secrets wherever another text repeats them.
    pub fn clean(&self, text: &str) -> String {
        self.secrets.iter().fold(text.into(), |text, secret| text.replace(secret, MASK))
    }

    /// The same for what `check` prints, whose messages quote faulty lines and values.
    pub fn clean_check(&self, output: &str) -> String {
        output.lines().map(|line| self.clean(&without_quotation(line)) + "\n").collect()
    }

    fn add_header(&mut self, statement: &[Token]) {
        let written = joined(statement);
        let name = written.trim().trim_matches(['[', ']']);
        if is_plain_name(name) {
            self.in_secret_table = names_secret(name) || names_private_key(name);
            self.text += &written;
        } else {
            self.in_secret_table = true;
            self.mask(statement);
        }
    }

    /// Copies a good statement, but for the secret values at any depth of it.
    fn add_setting(&mut self, mut rest: &[Token]) {
        let mut name = String::new();
        while let Some((token, after)) = rest.split_first() {
            rest = after;
            if token.may_hold_secret() {
                self.mask(&[*token]);
            } else {
                self.text += token.text;
            }
            if token.kind == Kind::Sign('=') {
                let (value, after) = rest.split_at(value_len(rest));
                if self.in_secret_table || is_secret(&name, value) {
                    self.text.push(' ');
                    self.mask(value);
                    rest = after;
                }
            }
            match token.kind {
                Kind::Sign(_) => name.clear(),
                _ => name += token.text,
            }
        }
    }

    /// Copies those lines of a faulty statement that are plain and harmless settings. Nobody can
    /// tell where a secret in it ends, so no value is kept from there on.
    fn add_faulty(&mut self, statement: &[Token]) {
        let mut is_past_secret = self.in_secret_table;
        for line in statement.split_inclusive(|token| token.kind == Kind::Sign('\n')) {
            let written = joined(line);
            is_past_secret |= names_secret(&written) || names_private_key(&written);
            match line {
                _ if written.trim().is_empty() => self.text += &written,
                [name, Token { kind: Kind::Sign('='), .. }, value @ ..]
                    if is_plain_name(name.text) =>
                {
                    if is_past_secret || value.iter().any(Token::may_hold_secret) {
                        self.text += &format!("{}= ", name.text);
                        self.mask(value);
                    } else {
                        self.text += &written;
                    }
                }
                _ => self.mask(line),
            }
        }
    }

    /// Puts the mask in the place of `tokens`, with as many line feeds as they have.
    fn mask(&mut self, tokens: &[Token]) {
        self.text += &format!("\"{MASK}\"");
        self.text.extend(joined(tokens).matches('\n'));
        let lines = tokens.iter().flat_map(|token| token.text.lines());
        let values = lines.map(|line| line.trim_matches([' ', '"', '\'']));
        self.secrets
            .extend(values.filter(|value| value.len() >= SHORTEST_SOUGHT).map(String::from));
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

fn names_secret(name: &str) -> bool {
    let name = name.to_lowercase();
    SECRET_WORDS.iter().any(|word| name.contains(word))
}

fn names_private_key(name: &str) -> bool {
    name.to_lowercase().replace("public_key", "").contains("key")
}

/// Whether a setting is masked. A key's absolute path is kept; anything else may be the key itself.
fn is_secret(name: &str, value: &[Token]) -> bool {
    let is_key_file =
        name.trim() == "key" && joined(value).trim_start_matches([' ', '"', '\'']).starts_with('/');
    names_secret(name) || names_private_key(name) && !is_key_file
}

/// Whether it is short, and has only the characters of a bare or dotted key.
fn is_plain_name(name: &str) -> bool {
    let name = name.trim();
    let is_plain = |character: char| character.is_ascii_alphanumeric() || "_-.".contains(character);
    (1..=LONGEST_NAME).contains(&name.len()) && name.chars().all(is_plain)
}

/// A piece of the text. Comments are none.
#[derive(Clone, Copy)]
struct Token<'a> {
    kind: Kind,
    text: &'a str,
}

/// As much of TOML's syntax as it takes to tell where comments and values are.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// One of `=,[]{}`, or a line feed.
    Sign(char),
    /// A string that ends on its line.
    Quoted,
    /// A string in triple quotes, or one that is never closed. It may have swallowed anything.
    Unbounded,
    /// Names, numbers and spaces.
    Bare,
}

impl Token<'_> {
    /// Whether it is masked under any name, such as `"mqtt://user:password@host"`.
    fn may_hold_secret(&self) -> bool {
        let has_login = self.text.split_once(':').is_some_and(|(_, after)| after.contains('@'));
        let has_setting =
            self.text.rsplit_once('=').is_some_and(|(before, _)| names_secret(before));
        self.kind == Kind::Unbounded
            || has_login
            || has_setting
            || self.text.contains("PRIVATE KEY")
    }

    /// By how much it changes the number of open brackets.
    fn nesting(&self) -> i32 {
        match self.kind {
            Kind::Sign('[' | '{') => 1,
            Kind::Sign(']' | '}') => -1,
            _ => 0,
        }
    }
}

/// Cuts any text into tokens, and drops its comments.
fn tokens(mut text: &str) -> Vec<Token<'_>> {
    const SIGNS: &str = "=,[]{}\n";
    let ends_bare = |character| SIGNS.contains(character) || "#\"'".contains(character);
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        let (kind, len) = match first {
            '#' => {
                text = &text[text.find('\n').unwrap_or(text.len())..];
                continue;
            }
            '"' | '\'' => string(text),
            _ if SIGNS.contains(first) => (Kind::Sign(first), 1),
            _ => (Kind::Bare, text.find(ends_bare).unwrap_or(text.len())),
        };
        tokens.push(Token { kind, text: &text[..len] });
        text = &text[len..];
    }
    tokens
}

/// The kind and the length of the string that `text` starts with.
fn string(text: &str) -> (Kind, usize) {
    let bytes = text.as_bytes();
    let quote = bytes[0];
    let is_triple = bytes.starts_with(&[quote; 3]);
    let mut at = if is_triple { 3 } else { 1 };
    while let Some(&byte) = bytes.get(at) {
        match byte {
            b'\n' if !is_triple => return (Kind::Unbounded, at),
            b'\\' if quote == b'"' && bytes.get(at + 1) != Some(&b'\n') => at += 1,
            _ if byte == quote && !is_triple => return (Kind::Quoted, at + 1),
            _ if bytes[at..].starts_with(&[quote; 3]) => {
                let quotes = bytes[at..].iter().take_while(|&&byte| byte == quote).count();
                return (Kind::Unbounded, at + quotes);
            }
            _ => {}
        }
        at += 1;
    }
    (Kind::Unbounded, text.len())
}

/// The number of tokens in the first statement, with its line feed. A header has one line, and a
/// setting goes on until its brackets are closed.
fn statement_len(tokens: &[Token]) -> usize {
    let first = tokens.iter().find(|token| !token.text.trim_matches(' ').is_empty());
    let is_header = first.is_some_and(|token| token.kind == Kind::Sign('['));
    let mut depth = 0;
    let end = tokens.iter().position(|token| {
        depth += token.nesting();
        token.kind == Kind::Sign('\n') && (is_header || depth <= 0)
    });
    end.map_or(tokens.len(), |end| end + 1)
}

/// The number of tokens in the value that follows an `=`, in good TOML.
fn value_len(tokens: &[Token]) -> usize {
    let mut depth = 0;
    let end = tokens.iter().position(|token| {
        depth += token.nesting();
        depth < 0 || depth == 0 && matches!(token.kind, Kind::Sign(',' | '\n'))
    });
    end.unwrap_or(tokens.len())
}

fn joined(tokens: &[Token]) -> String {
    tokens.iter().map(|token| token.text).collect()
}

#[cfg(test)]
mod tests;
