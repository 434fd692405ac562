-- The tables of zero-middleware's store. Names and keys are UTF-8 in bytea, so they may hold NUL,
-- and compare as bytes whatever the database's encoding and collation.

-- This comes first: of several workers that start together, all but one stop here.
CREATE TABLE zero_meta (name text PRIMARY KEY, value text NOT NULL);
INSERT INTO zero_meta VALUES ('format', '{format}');

-- Free space in each page lets an update leave the index alone.
CREATE TABLE IF NOT EXISTS zero_records (
    bucket bytea, slot bytea, key bytea NOT NULL, value bytea NOT NULL, PRIMARY KEY (bucket, slot)
) WITH (fillfactor = 85);

CREATE TABLE IF NOT EXISTS zero_expiry (bucket bytea PRIMARY KEY, due float8 NOT NULL);
CREATE INDEX IF NOT EXISTS zero_expiry_due ON zero_expiry (due);

-- Each row is a lock that is held, or a place in the line for one.
CREATE TABLE IF NOT EXISTS zero_locks (
    bucket bytea, slot bytea, holder bytea, name bytea NOT NULL, held boolean NOT NULL,
    lapses timestamptz NOT NULL, place bigint GENERATED ALWAYS AS IDENTITY,
    PRIMARY KEY (bucket, slot, holder)
);

-- The last commit of each caller, by which one that is sent again is recognised.
CREATE TABLE IF NOT EXISTS zero_receipts (
    lane bytea PRIMARY KEY, number bigint NOT NULL, outcome int NOT NULL, used timestamptz NOT NULL
) WITH (fillfactor = 50);

-- A key can be too long for an index, so its slot is indexed: its head, and a hash if there is more.
CREATE OR REPLACE FUNCTION zero_head(key bytea) RETURNS bytea LANGUAGE sql IMMUTABLE AS $$
    SELECT substr(key, 1, 512)
$$;

CREATE OR REPLACE FUNCTION zero_slot(key bytea) RETURNS bytea LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN length(key) <= 512 THEN key
        ELSE zero_head(key) || decode('00', 'hex') || sha256(key) END
$$;

CREATE OR REPLACE FUNCTION zero_starts(key bytea, prefix bytea)
RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
    SELECT substr(key, 1, length(prefix)) = prefix
$$;

-- No UTF-8 text has the byte FF, so this sorts after the slot of every key with the prefix.
CREATE OR REPLACE FUNCTION zero_past(prefix bytea) RETURNS bytea LANGUAGE sql IMMUTABLE AS $$
    SELECT zero_head(prefix) || decode('ff', 'hex')
$$;
