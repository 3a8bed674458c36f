//! Compares what a command has printed with what a guide shows, word by word.
//!
//! `…` stands for any words, and so do the start and the end. A number with three or more decimals
//! is a live value, and stands for any number. A word such as `<ship-key>` stands for any one word,
//! which the reader then puts in its place in later files. In JSON, each key and value is a word.

use std::collections::HashMap;

/// The word that each placeholder has stood for.
#[derive(Default)]
pub struct Placeholders(HashMap<String, String>);

impl Placeholders {
    /// Whether `printed` has all that is `shown`, in order. It notes the placeholders' words.
    pub fn is_shown(&mut self, printed: &str, shown: &str) -> bool {
        let (printed, shown) = (space_json(printed), space_json(shown));
        let printed: Vec<_> = printed.split_whitespace().collect();
        let mut rest = &printed[..];
        for part in shown.split('…').filter(|part| !part.trim().is_empty()) {
            let part: Vec<_> = part.split_whitespace().collect();
            let fits = |words: &[&str]| part.iter().zip(words).all(|(a, b)| stands_for(a, b));
            let Some(start) = rest.windows(part.len()).position(fits) else { return false };
            for (name, word) in part.iter().zip(&rest[start..]) {
                if is_placeholder(name) {
                    self.0.insert(name.to_string(), word.to_string());
                }
            }
            rest = &rest[start + part.len()..];
        }
        true
    }

    pub fn fill_in(&self, text: &str) -> String {
        self.0.iter().fold(text.into(), |text, (name, word)| text.replace(name, word))
    }
}

/// Sets the keys, values and closing braces of compact JSON apart, and the fields of CSV.
fn space_json(text: &str) -> String {
    text.replace("\":", "\": ").replace(',', " , ").replace('}', " }")
}

fn is_placeholder(word: &str) -> bool {
    word.starts_with('<') && word.ends_with('>')
}

fn stands_for(shown: &str, printed: &str) -> bool {
    let is_number = |word: &str| word.parse().is_ok_and(f64::is_finite);
    let has_many_decimals = shown.split_once('.').is_some_and(|(_, decimals)| decimals.len() >= 3);
    let is_live_value = is_number(shown) && has_many_decimals;
    shown == printed || is_placeholder(shown) || (is_live_value && is_number(printed))
}

#[test]
fn only_live_values_gaps_and_placeholders_may_differ() {
    let is_shown = |shown| Placeholders::default().is_shown("a 1.5 good\nb  90.0 good", shown);
    assert!(is_shown("a 61.728 good\n…\n90.0 <quality>"));
    for shown in ["b 85.5", "a good", "b … a", "a 61.728 bad", "61.728 1.5"] {
        assert!(!is_shown(shown), "{shown}");
    }
}

#[test]
fn a_live_value_in_json_may_differ_but_its_quality_may_not() {
    let shown = r#"{"value":61.728,"quality":"good","time":…}"#;
    let is_shown = |printed| Placeholders::default().is_shown(printed, shown);
    assert!(is_shown(r#"{"value":1.5,"quality":"good","time":"06:00"}"#));
    assert!(!is_shown(r#"{"value":1.5,"quality":"bad","time":"06:00"}"#));
}
