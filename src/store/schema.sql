-- Format version 1. Every later release must open what this makes. mod.rs explains it.
-- A time is in Unix milliseconds, by the clock as it stood at the start of its run.

-- One for each time that the gateway ran.
CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    boot TEXT NOT NULL,           -- the kernel's id of the boot
    booted INTEGER NOT NULL,      -- when that was
    first INTEGER NOT NULL,
    last INTEGER NOT NULL,
    correction INTEGER NOT NULL,  -- by how much the clock was set during the run
    trust INTEGER NOT NULL        -- 0 unknown, 1 it was set, 2 it was synchronised
) STRICT;

-- A variable under one name and unit.
CREATE TABLE series (
    id INTEGER PRIMARY KEY,
    key TEXT NOT NULL,            -- the name in lower case
    name TEXT NOT NULL,
    unit TEXT
) STRICT;
CREATE INDEX series_by_key ON series (key);

-- A stretch of history without a gap. Only the newest can be open.
CREATE TABLE segments (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    run INTEGER NOT NULL,
    first INTEGER NOT NULL,
    last INTEGER NOT NULL,
    start INTEGER NOT NULL,       -- the position of its first change
    end INTEGER NOT NULL,         -- the position after its last
    is_open INTEGER NOT NULL
) STRICT;
CREATE INDEX segments_by_time ON segments (run, first);
CREATE INDEX segments_by_position ON segments (start);

-- The open segment's records of all series, as they came.
CREATE TABLE recent (
    id INTEGER PRIMARY KEY,
    end INTEGER NOT NULL,
    data BLOB NOT NULL
) STRICT;

-- The records of the other segments, by series.
CREATE TABLE blocks (
    id INTEGER PRIMARY KEY,
    segment INTEGER NOT NULL,
    series INTEGER NOT NULL,
    data BLOB NOT NULL
) STRICT;
CREATE INDEX blocks_by_series ON blocks (segment, series);

-- An hour's good numbers. Days and hours count from 1970.
CREATE TABLE summaries (
    run INTEGER NOT NULL,
    day INTEGER NOT NULL,
    series INTEGER NOT NULL,
    hour INTEGER NOT NULL,
    min REAL NOT NULL,
    mean REAL NOT NULL,
    max REAL NOT NULL,
    millis INTEGER NOT NULL,      -- for how long there was one
    PRIMARY KEY (run, day, series, hour)
) STRICT, WITHOUT ROWID;

CREATE TABLE journal (
    id INTEGER PRIMARY KEY,
    run INTEGER NOT NULL,
    at INTEGER NOT NULL,
    last_at INTEGER NOT NULL,
    count INTEGER NOT NULL,
    kind TEXT NOT NULL,
    key TEXT,                     -- the name in lower case
    entry TEXT NOT NULL           -- JSON
) STRICT;
CREATE INDEX journal_by_time ON journal (run, at);
CREATE INDEX journal_by_kind ON journal (kind, run, at);
CREATE INDEX journal_by_key ON journal (key, run, at);

-- The ids of the last ten minutes' writes. Their times go by the newest run.
CREATE TABLE writes (
    id BLOB PRIMARY KEY,          -- digests of the caller and of its id
    content BLOB NOT NULL,        -- a digest of the name and the value
    at INTEGER NOT NULL,
    entry TEXT,                   -- JSON, for the journal, until there is a result
    result TEXT                   -- JSON
) STRICT, WITHOUT ROWID;

-- What other parts of the gateway have to remember, in JSON.
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT, WITHOUT ROWID;
