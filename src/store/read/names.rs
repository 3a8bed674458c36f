//! From the names that somebody asks for to those that the history has.

use super::Reader;
use crate::store::error::Result;
use crate::variables::Catalog;

impl Reader {
    /// Each name once, as the history spells it, or why there is no history under one of them.
    /// A variable that has been removed keeps its history.
    pub fn resolve(
        &mut self,
        names: &[String],
        catalog: &Catalog,
    ) -> Result<Result<Vec<String>, String>> {
        let view = self.view()?;
        let (mut resolved, mut seen) = (Vec::new(), std::collections::HashSet::new());
        for given in names {
            let variable = catalog.index_of(given).map(|index| &catalog.variables()[index]);
            let name = variable.map_or(&**given, |variable| &variable.name);
            if !variable.is_some_and(|it| it.has_history()) && view.series_named(name)?.is_empty() {
                return Ok(Err(match variable {
                    Some(it) if it.history => format!("{name} has no history; give it a `poll`"),
                    Some(_) => format!("{name} has no history; remove its `history = false`"),
                    None if catalog.register(name).is_some() => {
                        format!("{name} has no history; give it a [[variable]] with a `poll`")
                    }
                    None => catalog.explain(name, true).to_string(),
                }));
            }
            if seen.insert(name.to_lowercase()) {
                resolved.push(name.into());
            }
        }
        Ok(Ok(resolved))
    }
}
