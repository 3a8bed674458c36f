//! What `columns` and `ignore` under `[[variable_file]]` say about a sheet's own headings.

use std::collections::{BTreeMap, HashSet};

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::column::Column;

/// The key `columns`: for some of a variable's keys, the title of the column that has it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Renamed(pub BTreeMap<&'static str, String>);

impl<'de> Deserialize<'de> for Renamed {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let mut renamed = BTreeMap::<_, String>::new();
        for (key, title) in BTreeMap::<String, String>::deserialize(input)? {
            let Some(column) = Column::with_key(&key) else {
                let mend =
                    "write the key first and then the sheet's title, as in { name = \"Tag\" }";
                return Err(Error::custom(format!("a variable has no key `{key}`; {mend}")));
            };
            if renamed.values().any(|other| is_same_title(other, &title)) {
                return Err(Error::custom(format!("{title:?} is there twice; give it one key")));
            }
            renamed.insert(column.key, title);
        }
        Ok(Self(renamed))
    }
}

/// Both keys.
#[derive(Clone, Debug, Default)]
pub struct Titles {
    pub renamed: Renamed,
    pub ignored: Vec<String>,
}

/// Letter case and white space do not count.
pub fn is_same_title(a: &str, b: &str) -> bool {
    fn letters(title: &str) -> impl Iterator<Item = char> {
        title.chars().filter(|it| !it.is_whitespace()).flat_map(char::to_lowercase)
    }
    letters(a).eq(letters(b))
}

impl Titles {
    pub fn ignores(&self, title: &str) -> bool {
        self.ignored.iter().any(|ignored| is_same_title(ignored, title))
    }

    /// The column that each title of a row stands for, if any.
    pub fn columns_of(&self, titles: &[String]) -> Vec<Option<Column>> {
        let renamed = &self.renamed.0;
        let column_of = |title: &String| match renamed.iter().find(|it| is_same_title(it.1, title))
        {
            Some((key, _)) => Column::with_key(key),
            None if self.ignores(title) => None,
            None => Column::titled(title).filter(|column| !renamed.contains_key(column.key)),
        };
        let mut columns: Vec<_> = titles.iter().map(column_of).collect();
        let mut taken: HashSet<_> = columns.iter().flatten().map(|column| column.key).collect();
        for (index, title) in titles.iter().enumerate() {
            if columns[index].is_none()
                && let Some(usual) = Column::usually_headed(title)
                && !self.ignores(title)
                && !renamed.contains_key(usual.key)
                && taken.insert(usual.key)
            {
                columns[index] = Some(usual);
            }
        }
        columns
    }

    /// The lines that say this under `[[variable_file]]`.
    pub fn to_toml(&self) -> Vec<String> {
        let quoted = |title: &String| serde_json::Value::from(title.as_str()).to_string();
        let columns =
            self.renamed.0.iter().map(|(key, title)| format!("{key} = {}", quoted(title)));
        let columns = columns.collect::<Vec<_>>().join(", ");
        let ignored = self.ignored.iter().map(quoted).collect::<Vec<_>>().join(", ");
        let lines = [
            (!columns.is_empty()).then(|| format!("columns = {{ {columns} }}")),
            (!ignored.is_empty()).then(|| format!("ignore = [{ignored}]")),
        ];
        lines.into_iter().flatten().collect()
    }
}
