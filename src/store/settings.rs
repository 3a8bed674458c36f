//! The table `[store]`. `docs/store.md` explains the keys.

use std::path::{Path, PathBuf};
use std::time::Duration;

use bytesize::{ByteSize, MIB};
use serde::{Deserialize, Deserializer};

use crate::base::scalar::text;
use crate::base::slips::parse_time;

const DAY: Duration = Duration::from_secs(86_400);

/// Where the store is, and how much it keeps.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "one table, headed [store]")]
pub struct StoreSettings {
    /// Empty until [`locate`](Self::locate) has filled it in, if it is left out.
    pub directory: PathBuf,
    #[serde(deserialize_with = "keep")]
    pub keep: Duration,
    #[serde(deserialize_with = "max_size")]
    pub max_size: Option<u64>,
    /// Nobody has chosen `directory`: it is the one beside the configuration.
    #[serde(skip)]
    pub is_beside_the_file: bool,
}

impl Default for StoreSettings {
    fn default() -> Self {
        Self {
            directory: PathBuf::new(),
            keep: 400 * DAY,
            max_size: None,
            is_beside_the_file: false,
        }
    }
}

impl StoreSettings {
    /// Settles the directory, for the configuration in `file`.
    pub fn locate(&mut self, file: &Path) {
        // systemd gives a list.
        let state = std::env::var_os("STATE_DIRECTORY").filter(|list| !list.is_empty());
        if !self.directory.as_os_str().is_empty() {
            self.directory = file.with_file_name("").join(&self.directory);
        } else if let Some(first) = state.and_then(|list| std::env::split_paths(&list).next()) {
            self.directory = first;
        } else {
            self.directory = file.with_added_extension("state");
            self.is_beside_the_file = true;
        }
    }
}

fn keep<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    let range = Duration::from_secs(60)..=36_500 * DAY;
    text(input, "a time in quotes from \"1m\" to \"36500d\", such as \"400d\"", |text| {
        // To the parser, "6M" and "6m" are both minutes. Whoever means months would lose it all.
        parse_time(text).ok().filter(|time| range.contains(time) && !text.ends_with('M'))
    })
}

fn max_size<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u64>, D::Error> {
    text(input, "a size in quotes of at least \"1MiB\", such as \"2GiB\"", |text| {
        text.parse().ok().map(|ByteSize(bytes)| bytes).filter(|&bytes| bytes >= MIB).map(Some)
    })
}
