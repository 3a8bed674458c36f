//! The table `[capture]`.

use std::path::PathBuf;
use std::str::FromStr;

use bytesize::{ByteSize, KIB, MIB};
use serde::{Deserialize, Deserializer};

use crate::base::scalar::text;

/// Where a capture goes, and what it holds.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "one table, headed [capture]")]
pub struct CaptureSettings {
    pub file: PathBuf,
    #[serde(default)]
    pub max_size: Size,
    #[serde(default)]
    pub syncs: bool,
}

/// The bytes that a capture may take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Size(pub u64);

impl Size {
    const WANTED: &str = "a size of at least \"4KiB\", such as \"16MiB\"";
}

impl Default for Size {
    fn default() -> Self {
        Self(16 * MIB)
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let bytes =
            text.parse().ok().map(|ByteSize(bytes)| bytes).filter(|&bytes| bytes >= 4 * KIB);
        bytes.map(Self).ok_or_else(|| format!("expected {}", Self::WANTED))
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        text(input, Self::WANTED, |text| text.parse().ok())
    }
}
