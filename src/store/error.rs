//! What can go wrong with the store, with the way out.

use std::io;

use rusqlite::ErrorCode;

/// Why the store cannot be written or read.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum StoreError {
    #[error("another gateway is using it; give each its own `directory` under [store]")]
    InUse,
    #[error("it has the format version {0}, which only a later release can open; install that")]
    Newer(i64),
    #[error("its file is damaged ({0})")]
    Damaged(String),
    #[error("its disk is full; make room there, or move it with `directory` under [store]")]
    Full,
    #[error(
        "it is read-only or closed to this user ({0}); mend its permissions, or move it with \
         `directory` under [store]"
    )]
    Denied(String),
    #[error("there is none yet; the gateway makes it when it starts")]
    Missing,
    #[error("its disk is stalled; check the disk or card")]
    Stalled,
    #[error("{0}; check its disk, or move it with `directory` under [store]")]
    Other(String),
}

pub(super) type Result<T, E = StoreError> = std::result::Result<T, E>;

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        use rusqlite::Error::{FromSqlConversionFailure, IntegralValueOutOfRange};
        use rusqlite::Error::{InvalidColumnType, Utf8Error};
        let words = error.to_string();
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Self::Damaged(words),
            Some(ErrorCode::DiskFull) => Self::Full,
            Some(ErrorCode::ReadOnly | ErrorCode::PermissionDenied | ErrorCode::CannotOpen) => {
                Self::Denied(words)
            }
            _ => match error {
                // The tables are strict, so no value of another type can have been put there.
                FromSqlConversionFailure(..)
                | IntegralValueOutOfRange(..)
                | InvalidColumnType(..)
                | Utf8Error(..) => Self::Damaged(words),
                _ => Self::Other(words),
            },
        }
    }
}

impl From<io::Error> for StoreError {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::{PermissionDenied, QuotaExceeded, ReadOnlyFilesystem, StorageFull};
        match error.kind() {
            StorageFull | QuotaExceeded => Self::Full,
            PermissionDenied | ReadOnlyFilesystem => Self::Denied(error.to_string()),
            _ => Self::Other(error.to_string()),
        }
    }
}

impl From<serde_json::Error> for StoreError {
    fn from(error: serde_json::Error) -> Self {
        Self::Damaged(error.to_string())
    }
}
