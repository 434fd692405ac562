-- The tables of zero-middleware's store. Names and keys are UTF-8 in bytea, so they may hold NUL,
-- and compare as bytes whatever the database's encoding and collation.

-- Workers that start together pass here one by one. Tables that release 0.2 made have no 'made_by'.
DO $$ BEGIN
    PERFORM pg_advisory_xact_lock({setup_lock});
    IF NOT EXISTS (
        SELECT FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'zero_meta'
    ) THEN
        CREATE TABLE zero_meta (name text PRIMARY KEY, value text NOT NULL);
        INSERT INTO zero_meta VALUES ('format', '{format}'), ('made_by', '{suffix}');
    END IF;
END $$;

-- Free space in each page lets an update leave the index alone.
CREATE TABLE IF NOT EXISTS zero_records (
    bucket bytea, slot bytea, key bytea NOT NULL, value bytea NOT NULL, PRIMARY KEY (bucket, slot)
) WITH (fillfactor = 85);

CREATE TABLE IF NOT EXISTS zero_expiry (bucket bytea PRIMARY KEY, due float8 NOT NULL);

-- CREATE INDEX IF NOT EXISTS would lock the table, and is only for its owner, even with nothing to do.
DO $$ BEGIN
    IF NOT EXISTS (
        SELECT FROM pg_indexes WHERE schemaname = current_schema() AND indexname = 'zero_expiry_due'
    ) THEN
        CREATE INDEX zero_expiry_due ON zero_expiry (due);
    END IF;
END $$;

-- Each row is a lock that is held, or a place in the line for one. turns.sql keeps its lines here too.
CREATE TABLE IF NOT EXISTS zero_locks (
    bucket bytea, slot bytea, holder bytea, name bytea NOT NULL, held boolean NOT NULL,
    lapses timestamptz NOT NULL, place bigint GENERATED ALWAYS AS IDENTITY,
    PRIMARY KEY (bucket, slot, holder)
);

-- The last commit of each caller, by which one that is sent again is recognised.
CREATE TABLE IF NOT EXISTS zero_receipts (
    lane bytea PRIMARY KEY, number bigint NOT NULL, outcome int NOT NULL, used timestamptz NOT NULL
) WITH (fillfactor = 50);
