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
