//! Numbers and times as people type them, from P-NET's manuals, a PLC's program or habit.

use std::time::Duration;

/// How to write a number that has been written in another way. `None` if it is no known slip.
pub fn number_advice(text: &str) -> Option<String> {
    let text = text.trim();
    let is_hex =
        |digits: &&str| !digits.is_empty() && digits.bytes().all(|it| it.is_ascii_hexdigit());
    let before = ["$", "16#", "&H", "&h", "0X"].iter().find_map(|mark| text.strip_prefix(mark));
    let after = text.strip_suffix('H').filter(|_| text.starts_with(|it: char| it.is_ascii_digit()));
    if let Some(digits) = before.or(after).filter(is_hex) {
        return Some(format!("hexadecimal is written with 0x: write 0x{digits}"));
    }
    if let Some(thousands) = text.strip_suffix(['k', 'K']) {
        let number = (thousands.trim().replace(',', ".").parse::<f64>().ok()? * 1000.0).round();
        return Some(format!("a number takes no k: write {number}"));
    }
    let groups: Vec<_> =
        text.strip_prefix('-').unwrap_or(text).split([',', ' ', '\'', '\u{A0}']).collect();
    match groups[..] {
        _ if groups.iter().any(|it| it.is_empty() || !it.bytes().all(|it| it.is_ascii_digit())) => {
            None
        }
        [first, _, ..] if !first.starts_with('0') && groups[1..].iter().all(|it| it.len() == 3) => {
            let whole = text.replace(|it: char| !it.is_ascii_digit() && it != '-', "");
            Some(format!("a number takes no separator between thousands: write {whole}"))
        }
        [_, _] if text.contains(',') => {
            Some(format!("a fraction takes a point, not a comma: write {}", text.replace(',', ".")))
        }
        [digits] if digits.len() > 1 && digits.starts_with('0') => {
            Some(format!("a number takes no 0 in front: write {}", text.parse::<i64>().ok()?))
        }
        _ => None,
    }
}

/// Reads a time with its unit, in any letter case. So `2M` is minutes, and not months.
pub fn parse_time(text: &str) -> Result<Duration, humantime::DurationError> {
    humantime::parse_duration(&text.to_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_slip_is_told_how_to_write_its_number() {
        for (typed, right) in [
            ("$39", "0x39"),
            ("16#FF", "0xFF"),
            ("39H", "0x39"),
            ("76,800", "76800"),
            ("76 800", "76800"),
            ("76.8k", "76800"),
            ("0,125", "0.125"),
            ("-2,5", "-2.5"),
            ("057", "57"),
        ] {
            assert!(number_advice(typed).unwrap().ends_with(&format!("write {right}")), "{typed}");
        }
        assert!(["57", "tank", "$", "1,2,3", ""].into_iter().all(|it| number_advice(it).is_none()));
    }
}
