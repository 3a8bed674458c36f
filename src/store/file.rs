//! The store's files: making them, opening them, and setting a damaged one aside.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::ErrorKind::NotFound;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use super::error::{Result, StoreError};

pub const NAME: &str = "store.sqlite";
const SET_ASIDE: &str = "damaged-";
/// A file beside the store, with the time at which that was made. It tells the loss of a store from
/// a first start, and a copy from the original.
const USED: &str = "used";
/// What SQLite adds to the name, for the files that belong to it. The file itself comes last.
const ENDINGS: [&str; 3] = ["-shm", "-wal", ""];
const VERSION: i64 = 1;
/// "PNET"
const APPLICATION_ID: i64 = 0x504E_4554;
/// For another program that has the file locked.
const PATIENCE: Duration = Duration::from_secs(30);

fn with_ending(file: &Path, ending: &str) -> PathBuf {
    let mut name = file.as_os_str().to_owned();
    name.push(ending);
    name.into()
}

/// Makes the directory if need be, and keeps other gateways out for as long as the result lives.
pub fn claim(directory: &Path) -> Result<File> {
    DirBuilder::new().recursive(true).mode(0o750).create(directory)?;
    let lock = File::open(directory)?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => Err(StoreError::InUse),
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}

/// Whether the file has nothing in it yet. It is an error if it is no store of this format.
fn is_blank(db: &Connection) -> Result<bool> {
    let number = |name| db.pragma_query_value(None, name, |row| row.get::<_, i64>(0));
    match (number("application_id")?, number("user_version")?) {
        (0, 0) if number("schema_version")? == 0 => Ok(true),
        (APPLICATION_ID, VERSION) => Ok(false),
        (APPLICATION_ID, version) if version > VERSION => Err(StoreError::Newer(version)),
        _ => Err(StoreError::Damaged("it is no gateway's store".into())),
    }
}

fn connect(name: impl AsRef<Path>, flags: OpenFlags) -> Result<Connection> {
    let db = Connection::open_with_flags(name, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    // So the two files beside it stay, which a reader needs and may have no right to make. And a
    // damaged file is left as it was found.
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    db.busy_timeout(PATIENCE)?;
    db.set_prepared_statement_cache_capacity(48);
    db.execute_batch("PRAGMA temp_store = MEMORY; PRAGMA cache_size = -512")?;
    Ok(db)
}

pub fn open_to_write(file: &Path) -> Result<Connection> {
    // A relative name could pass for a URI.
    let file = std::path::absolute(file)?;
    let db = connect(&file, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE)?;
    if is_blank(&db)? {
        db.execute_batch(&format!(
            "PRAGMA auto_vacuum = INCREMENTAL; BEGIN; PRAGMA application_id = {APPLICATION_ID}; \
             PRAGMA user_version = {VERSION}; {} COMMIT",
            include_str!("schema.sql")
        ))?;
    }
    db.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")?;
    if !is_original(&file) {
        let mut used = File::create(file.with_file_name(USED))?;
        used.write_all(birth(&file).as_bytes())?;
        used.sync_all()?;
    }
    Ok(db)
}

/// It changes nothing, and makes no file.
pub fn open_to_read(file: &Path) -> Result<Connection> {
    if !file.try_exists()? {
        return Err(StoreError::Missing);
    }
    let options = if has_log(file) { "" } else { "?immutable=1" };
    let path = percent_encode(file.as_os_str().as_bytes(), NON_ALPHANUMERIC);
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let db = connect(format!("file:{path}{options}"), flags)?;
    if is_blank(&db)? { Err(StoreError::Missing) } else { Ok(db) }
}

/// Only a copy has no log beside it.
fn has_log(file: &Path) -> bool {
    with_ending(file, "-wal").exists()
}

/// When a file was made, in nanoseconds. Empty if its file system does not say.
fn birth(file: &Path) -> String {
    let made = fs::metadata(file).and_then(|facts| facts.created()).ok();
    let age = made.and_then(|made| made.duration_since(UNIX_EPOCH).ok());
    age.map(|age| age.as_nanos().to_string()).unwrap_or_default()
}

fn is_original(file: &Path) -> bool {
    fs::read_to_string(file.with_file_name(USED)).is_ok_and(|noted| noted == birth(file))
}

/// Whether a copy has been put in the store's place, alone or with its directory.
pub fn is_copy(file: &Path) -> bool {
    let is_as_it_was_left = has_log(file) && is_original(file);
    !is_gone(file) && !is_as_it_was_left
}

/// Whether there has been a store of this name, which has not been set aside.
pub fn has_been_used(file: &Path) -> bool {
    file.with_file_name(USED).exists()
}

/// Whether there is no such file, or it has no bytes.
pub fn is_gone(file: &Path) -> bool {
    fs::metadata(file).map_or_else(|error| error.kind() == NotFound, |facts| facts.len() == 0)
}

/// What tells this file from one that has taken its name.
pub fn identity(file: &Path) -> Option<(u64, u64)> {
    fs::metadata(file).ok().map(|facts| (facts.dev(), facts.ino()))
}

/// The bytes of the file and of those that belong to it.
pub fn size(file: &Path) -> u64 {
    let size = |ending| fs::metadata(with_ending(file, ending)).map_or(0, |facts| facts.len());
    ENDINGS.into_iter().map(size).sum()
}

/// Gives a damaged file a name that none has yet, and gives that. An empty file stands in for one
/// that has been deleted.
pub fn set_aside(file: &Path) -> Result<PathBuf> {
    let names = (1..).map(|number| file.with_file_name(format!("{SET_ASIDE}{number}.sqlite")));
    let aside = names.into_iter().find(|name| !name.exists()).unwrap_or_default();
    for ending in ENDINGS.into_iter().filter(|ending| with_ending(file, ending).exists()) {
        fs::rename(with_ending(file, ending), with_ending(&aside, ending))?;
    }
    if !aside.exists() {
        File::create(&aside)?;
    }
    if has_been_used(file) {
        fs::remove_file(file.with_file_name(USED))?;
    }
    Ok(aside)
}

/// A file that has been set aside, if one is still there.
pub fn find_set_aside(directory: &Path) -> Option<PathBuf> {
    let names = fs::read_dir(directory).ok()?.flatten().flat_map(|it| it.file_name().into_string());
    let name = names.filter(|name| name.starts_with(SET_ASIDE) && name.ends_with(".sqlite")).max();
    Some(directory.join(name?))
}
