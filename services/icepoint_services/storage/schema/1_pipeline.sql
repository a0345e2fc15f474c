-- Positions in the journal and the history, and the counts of the readings' fates.
CREATE TABLE counter (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;

-- State that is carried from batch to batch, or shown by other processes, by name.
CREATE TABLE state (name TEXT PRIMARY KEY, value BLOB NOT NULL);

-- The newest history, as Arrow frames, until there is enough of it for a Parquet file.
CREATE TABLE batch (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    stored_ms INTEGER NOT NULL,
    rows INTEGER NOT NULL,
    first_ms INTEGER NOT NULL,
    last_ms INTEGER NOT NULL,
    imported INTEGER NOT NULL,
    frame BLOB NOT NULL
);

-- The Parquet files. A file that is not listed here is not part of the history.
CREATE TABLE segment (
    file TEXT PRIMARY KEY,
    rows INTEGER NOT NULL,
    first_ms INTEGER NOT NULL,
    last_ms INTEGER NOT NULL,
    sent_rows INTEGER NOT NULL  -- How many of its rows InfluxDB has.
) WITHOUT ROWID;
CREATE INDEX segment_by_time ON segment (last_ms);
CREATE INDEX segment_unsent ON segment (first_ms) WHERE sent_rows < rows;

-- See icepoint.rollups. Time comes first in the key, so that a live plant writes few pages.
CREATE TABLE hourly (
    hour_ms INTEGER NOT NULL,
    sensor TEXT NOT NULL,
    count INTEGER NOT NULL,
    bad INTEGER NOT NULL,
    under_check INTEGER NOT NULL,
    sum_microcelsius INTEGER NOT NULL,
    min_microcelsius INTEGER,
    max_microcelsius INTEGER,
    sum_offset_ms INTEGER NOT NULL,
    last_ms INTEGER NOT NULL,
    PRIMARY KEY (hour_ms, sensor)
) WITHOUT ROWID;

-- Sensors whose rollups, checks or settings changed since they were last assessed.
CREATE TABLE stale (
    sensor TEXT PRIMARY KEY,
    since_ms INTEGER NOT NULL,  -- The earliest time that changed; 0 for new settings.
    imported INTEGER NOT NULL,  -- Every change came from a file, so nobody is to be notified.
    version INTEGER NOT NULL  -- Goes up with each change.
) WITHOUT ROWID;
