//! From the bytes of a file to its text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Remark, quoted};

/// How many bytes at the start of a file are looked at to tell what kind it is.
const SAMPLE: usize = 1024;

/// The text of a file.
pub struct Decoded {
    /// Every line break in it is `\n`.
    pub text: String,
    /// A warning about the first line that seems to have been decoded wrongly.
    pub doubt: Option<Remark>,
}

/// Why a file has no text.
#[derive(Debug, thiserror::Error)]
pub enum DecodeError {
    #[error("this is a workbook (.xlsx or .ods) or a ZIP archive; save the sheet as CSV UTF-8")]
    Zipped,
    #[error("this is an Excel workbook (.xls); save the sheet as CSV UTF-8")]
    OldExcel,
    #[error("this file holds binary data, not text; save the sheet as CSV UTF-8")]
    Binary,
    #[error("the file is empty; save the sheet with the variables as CSV UTF-8")]
    Empty,
}

/// Decodes UTF-16 or UTF-8 if the file is either, else `named`, else Windows-1252.
pub fn decode(bytes: &[u8], named: Option<&'static Encoding>) -> Result<Decoded, DecodeError> {
    match bytes {
        [b'P', b'K', 1..=7, 1..=8, ..] => return Err(DecodeError::Zipped),
        [0xD0, 0xCF, 0x11, 0xE0, ..] => return Err(DecodeError::OldExcel),
        _ => {}
    }
    let decoded = match (utf16(bytes), named) {
        (Some(encoding), _) => decode_as(encoding, bytes),
        _ if str::from_utf8(bytes).is_ok() => decode_as(UTF_8, bytes),
        (None, Some(encoding)) => decode_as(encoding, bytes),
        (None, None) => guess(bytes),
    };
    if is_binary(&decoded.text) {
        return Err(DecodeError::Binary);
    }
    if decoded.text.trim().is_empty() {
        return Err(DecodeError::Empty);
    }
    Ok(decoded)
}

/// Recognises UTF-16 by its byte order mark, or by the zero that goes with each ASCII character.
fn utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let pairs = || bytes.as_chunks::<2>().0.iter().take(SAMPLE / 2);
    let little = pairs().filter(|pair| matches!(pair, [1..=0x7F, 0])).count();
    let big = pairs().filter(|pair| matches!(pair, [0, 1..=0x7F])).count();
    match bytes {
        [0xFF, 0xFE, ..] => Some(UTF_16LE),
        [0xFE, 0xFF, ..] => Some(UTF_16BE),
        _ if little.max(big) * 4 <= pairs().count() => None,
        _ if little > big => Some(UTF_16LE),
        _ => Some(UTF_16BE),
    }
}

/// Decodes a whole file. A byte order mark outranks `encoding`.
fn decode_as(encoding: &'static Encoding, bytes: &[u8]) -> Decoded {
    let (text, encoding, malformed) = encoding.decode(bytes);
    let text = tidy(&text);
    let doubt = malformed.then(|| {
        let index = text.lines().position(|line| line.contains(char::REPLACEMENT_CHARACTER));
        let advice = "check `encoding` under [[variable_file]], or save the sheet as CSV UTF-8";
        let name = encoding.name();
        Remark::new(index.unwrap_or(0) + 1, format!("this line is not valid {name}; {advice}"))
    });
    Decoded { text, doubt }
}

/// Takes each line that is not UTF-8 for Windows-1252.
fn guess(bytes: &[u8]) -> Decoded {
    let bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes);
    let mut text = String::with_capacity(bytes.len());
    let mut doubt = None;
    for line in bytes.split_inclusive(|byte| matches!(byte, b'\n' | b'\r')) {
        if let Ok(line) = str::from_utf8(line) {
            text.push_str(line);
            continue;
        }
        let (line, _) = WINDOWS_1252.decode_without_bom_handling(line);
        if doubt.is_none()
            && let Some(word) = line.split([' ', ',', ';', '\t', '|']).find(|word| is_odd(word))
        {
            let warning = format!(
                "the file is not UTF-8, and read as Windows-1252 it has {}; if that is wrong, \
                 save the sheet as CSV UTF-8, or set `encoding` under [[variable_file]], for \
                 example to \"windows-1251\" or \"macintosh\"",
                quoted(word.trim())
            );
            doubt = Some(Remark::new(tidy(&text).matches('\n').count() + 1, warning));
        }
        text.push_str(&line);
    }
    Decoded { text: tidy(&text), doubt }
}

/// Whether a word that was read as Windows-1252 is unlikely in a Western European language.
fn is_odd(word: &str) -> bool {
    let characters: Vec<char> = word.chars().collect();
    let is_foreign = |character: &char| !character.is_ascii() && !character.is_whitespace();
    let is_rare = |character: &char| {
        "ƒ†‡ˆ˜¤¦¨¯¸Ÿ".contains(*character) || ('\u{80}'..='\u{9F}').contains(character)
    };
    // DOS and Mac Roman have letters where Windows-1252 has these signs.
    let has_sign_for_letter = |three: &[char]| {
        matches!(three, [before, '„' | '”' | '‚' | '§' | '¿', after]
            if before.is_alphabetic() && after.is_alphabetic())
    };
    // Their degree signs come out as `ø` and `¡`.
    let unit = word
        .trim_matches(|character: char| character.is_ascii() && !character.is_ascii_alphabetic());
    matches!(unit, "¡" | "¡C" | "¡F" | "øC" | "øF")
        || characters.iter().any(is_rare)
        || characters.windows(3).any(|three| three.iter().all(is_foreign))
        || characters.windows(3).any(has_sign_for_letter)
}

/// Makes every line break `\n`, and drops the end-of-file mark of DOS.
fn tidy(text: &str) -> String {
    text.trim_end_matches('\u{1A}').replace("\r\n", "\n").replace('\r', "\n")
}

fn is_binary(text: &str) -> bool {
    let sample = || text.bytes().take(SAMPLE);
    let controls = sample().filter(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace());
    text.contains('\0') || controls.count() * 20 > sample().count()
}
