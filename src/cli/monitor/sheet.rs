//! What has been heard on a bus, as a sheet that `[[variable_file]]` takes as it is.

use std::sync::Arc;

use crate::base::sheet::{Cell, csv_line};
use crate::cli::output::warn;
use crate::tools::census::{Census, MOST_ROWS, Row};
use crate::variables::NodeType;

const HEADER: &str = "name,node,swno,offset,type,length,unit,poll,description";

/// Reads the name of a built-in type.
pub fn parse_model(name: &str) -> Result<Arc<NodeType>, &'static str> {
    NodeType::named(name).ok_or("no such type is built in; `pnet-gateway types` lists them")
}

pub fn warn_if_full(census: &Census) {
    if census.is_full {
        warn(format!("the sheet has only the first {MOST_ROWS} variables that were heard"));
    }
}

/// With no line feed at the end.
pub fn sheet(rows: &[Row]) -> String {
    let lines = rows.iter().map(|row| {
        let text = |number: Option<u32>| number.map(|it| it.to_string()).unwrap_or_default();
        csv_line([
            Cell::Text(&row.name),
            Cell::Number(&row.node.to_string()),
            Cell::Number(&format!("{:#X}", row.swno)),
            Cell::Number(&text(Some(row.offset).filter(|&offset| offset > 0))),
            Cell::Text(row.type_name),
            Cell::Number(&text(row.length.map(u32::from))),
            Cell::Text(row.unit.as_deref().unwrap_or_default()),
            Cell::Text(row.poll.as_deref().unwrap_or_default()),
            Cell::Text(&row.description),
        ])
    });
    [HEADER.to_owned()].into_iter().chain(lines).collect::<Vec<_>>().join("\n")
}
