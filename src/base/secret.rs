//! Tells what in a configuration may be a secret, and so must stay out of logs and reports.

/// A name with one of these in it stands for a secret.
const SECRET_WORDS: [&str; 8] =
    ["pass", "pwd", "token", "secret", "credential", "auth", "psk", "private"];

pub fn names_secret(name: &str) -> bool {
    let name = name.to_lowercase();
    SECRET_WORDS.iter().any(|word| name.contains(word))
}

/// Whether a text is a secret under any name, such as `"mqtt://user:password@host"`.
pub fn may_hold_secret(text: &str) -> bool {
    let has_login = text.split_once(':').is_some_and(|(_, after)| after.contains('@'));
    let has_setting = text.rsplit_once('=').is_some_and(|(before, _)| names_secret(before));
    has_login || has_setting || text.contains('\n') || text.contains("PRIVATE KEY")
}
