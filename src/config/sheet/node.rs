//! Cells that say where a node is.

use super::NodeCell;
use super::number::{hex_digits, is_digits};

/// Why a cell is not a route. The text goes on from the quoted cell.
#[derive(Debug, thiserror::Error)]
pub enum RouteError {
    #[error(
        "may have lost a digit, since a spreadsheet saves the route 1.50 as 1.5, which is \
         another node; use the column `port` with an address under `node`, or a node's name, \
         or write the route as [1, 50]"
    )]
    LikeDecimal,
    #[error(
        "has a number above 255, which is no address; if the spreadsheet has made a date of a \
         route, write the route as [1, 50]"
    )]
    TooLarge,
    #[error("is not an address or a route; write an address as 50 and a route as [1, 50]")]
    Malformed,
}

/// Reads an address, a route or a name.
pub fn node(cell: &str) -> Result<NodeCell, RouteError> {
    // No route ends in 0, so `33.0` is a whole number as pandas writes it.
    let zeros = cell.split_once(['.', ',']).filter(|(_, fraction)| matches!(*fraction, "0" | "00"));
    match route(zeros.map_or(cell, |(whole, _)| whole)) {
        Ok(hops) => match hops[..] {
            [address] if !cell.starts_with('[') => Ok(NodeCell::Address(address)),
            _ => Ok(NodeCell::Route(hops)),
        },
        Err(RouteError::Malformed) if cell.contains(char::is_alphabetic) => {
            Ok(NodeCell::Name(cell.to_owned()))
        }
        Err(error) => Err(error),
    }
}

/// Reads one or more numbers, unless a spreadsheet could have taken them for a decimal fraction.
pub fn route(cell: &str) -> Result<Vec<u8>, RouteError> {
    if is_pair(cell, ',') {
        return Err(RouteError::LikeDecimal);
    }
    let bracketed = cell.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
    let list = bracketed.unwrap_or(cell).trim();
    if is_pair(list, '.') {
        return Err(RouteError::LikeDecimal);
    }
    let hops: Vec<&str> = match [',', '/', '.'].into_iter().find(|&mark| list.contains(mark)) {
        Some(mark) => list.split(mark).map(str::trim).collect(),
        None => list.split_whitespace().collect(),
    };
    if hops.is_empty() || !hops.iter().all(|hop| is_digits(hop) || hex_digits(hop).is_some()) {
        return Err(RouteError::Malformed);
    }
    let address = |hop: &str| match hex_digits(hop) {
        Some(digits) => u8::from_str_radix(digits, 16),
        None => hop.parse(),
    };
    hops.into_iter().map(|hop| address(hop).map_err(|_| RouteError::TooLarge)).collect()
}

/// Whether a text is two numbers with only `mark` between them.
fn is_pair(text: &str, mark: char) -> bool {
    text.split_once(mark).is_some_and(|(first, second)| is_digits(first) && is_digits(second))
}
