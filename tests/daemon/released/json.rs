//! Breaks JSON into facts that a program may rely on, so that two outputs can be compared.

use serde_json::{Value, json};

/// The fields that hold sentences for people, which a release may reword.
const SENTENCES: [&str; 7] =
    ["assumptions", "error", "meaning", "message", "note", "summary", "warnings"];

/// How much of an output has to stay as it was. Every field has to stay, with its type.
#[derive(Clone, Copy)]
pub enum Comparison {
    /// For output that is the same each time: all values but sentences, and the order of lists.
    Values,
    /// For output with measurements: only the values of the fields that are named here.
    TypesAnd(&'static [&'static str]),
}

impl Comparison {
    /// One line for each fact, such as `.ports[0].baud = 9600`.
    pub fn facts(self, value: &Value) -> Vec<String> {
        let mut facts = Vec::new();
        self.collect("", "", value, &mut facts);
        facts
    }

    fn keeps_value_of(self, field: &str) -> bool {
        match self {
            Self::Values => !SENTENCES.contains(&field),
            Self::TypesAnd(fields) => fields.contains(&field),
        }
    }

    /// Adds the facts of `value`, which lies at `path`. `field` is the last name in that path.
    fn collect(self, path: &str, field: &str, value: &Value, facts: &mut Vec<String>) {
        let keeps_value = self.keeps_value_of(field);
        facts.push(format!("{path} is there"));
        match value {
            Value::Object(fields) => {
                facts.push(format!("{path} is an object"));
                for (name, inner) in fields {
                    self.collect(&format!("{path}.{name}"), name, inner, facts);
                }
            }
            Value::Array(items) if keeps_value => {
                facts.push(format!("{path} is a list of {}", items.len()));
                for (index, item) in items.iter().enumerate() {
                    self.collect(&format!("{path}[{index}]"), field, item, facts);
                }
            }
            Value::Array(items) => {
                facts.push(format!("{path} is a list"));
                for item in items {
                    self.collect(&format!("{path}[]"), field, item, facts);
                }
            }
            Value::Number(number) if keeps_value && number.is_f64() => {
                // A sum may round differently when its terms are in another order.
                facts.push(format!("{path} = {:.9e}", number.as_f64().unwrap()));
            }
            _ if keeps_value => facts.push(format!("{path} = {value}")),
            Value::Number(number) if number.is_f64() => facts.push(format!("{path} is a real")),
            Value::Number(_) => facts.push(format!("{path} is a whole number")),
            Value::String(_) => facts.push(format!("{path} is a string")),
            Value::Bool(_) => facts.push(format!("{path} is a boolean")),
            // It was not known, so its type is not either.
            Value::Null => {}
        }
    }
}

#[track_caller]
pub fn parse(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_else(|error| panic!("{error} in `{text}`"))
}

#[test]
fn a_new_field_or_sentence_keeps_the_facts_and_any_other_change_loses_one() {
    let released = Comparison::Values.facts(&json!({ "to": [1], "error": "old" }));
    let keeps_facts = |today: Value| {
        let facts = Comparison::Values.facts(&today);
        released.iter().all(|fact| facts.contains(fact))
    };
    assert!(keeps_facts(json!({ "to": [1], "error": "new", "more": 1 })));
    assert!(!keeps_facts(json!({ "to": [1] })));
    assert!(!keeps_facts(json!({ "to": [1], "error": 7 })));
    assert!(!keeps_facts(json!({ "to": [2], "error": "old" })));
    assert!(!keeps_facts(json!({ "to": [1, 2], "error": "old" })));
}
