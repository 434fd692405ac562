-- Reads. The server keeps a routine's plans, even behind PgBouncer.
-- Their settings hold each plan to the indexes, even if it was made while the tables were small.

CREATE OR REPLACE FUNCTION zero_read(_bucket bytea, _keys bytea[])
RETURNS SETOF bytea LANGUAGE plpgsql STABLE {settings} AS $$
BEGIN
    RETURN QUERY
    SELECT (SELECT value FROM zero_records WHERE bucket = _bucket AND slot = zero_slot(wanted))
    FROM unnest(_keys) AS wanted;
END $$;

CREATE OR REPLACE FUNCTION zero_read_each(_buckets bytea[], _key bytea)
RETURNS SETOF bytea LANGUAGE plpgsql STABLE {settings} AS $$
BEGIN
    RETURN QUERY
    SELECT (SELECT value FROM zero_records WHERE bucket = wanted AND slot = zero_slot(_key))
    FROM unnest(_buckets) AS wanted;
END $$;

CREATE OR REPLACE FUNCTION zero_read_all(_bucket bytea)
RETURNS TABLE (_key bytea, _value bytea) LANGUAGE plpgsql STABLE {settings} AS $$
BEGIN
    RETURN QUERY SELECT key, value FROM zero_records WHERE bucket = _bucket;
END $$;

-- One entry of a MessagePack map.
CREATE OR REPLACE FUNCTION zero_entry(key bytea, value bytea, included boolean)
RETURNS bytea LANGUAGE sql IMMUTABLE AS $$
    SELECT decode('db', 'hex') || int4send(length(key)) || key || CASE
        WHEN included THEN decode('c6', 'hex') || int4send(length(value)) || value
        ELSE decode('c0', 'hex') END
$$;

-- Every request comes here, so the answer is one value, in MessagePack: [records, complete].
CREATE OR REPLACE FUNCTION zero_peek(_bucket bytea, _keys bytea[])
RETURNS bytea LANGUAGE plpgsql STABLE {settings} AS $$
DECLARE
    _count int;
    _entries bytea;
    _complete bytea := decode('c3', 'hex');
BEGIN
    SELECT count(*),
        string_agg(zero_entry(key, value, length(value) <= {peek_bytes} OR key = ANY (_keys)), '')
    INTO _count, _entries
    FROM (SELECT key, value FROM zero_records WHERE bucket = _bucket LIMIT {peek_records} + 1) AS r;
    IF _count > {peek_records} THEN
        _complete := decode('c2', 'hex');
        SELECT count(*), string_agg(zero_entry(key, value, true), '') INTO _count, _entries
        FROM unnest(_keys) AS wanted, LATERAL (
            SELECT key, value FROM zero_records
            WHERE bucket = _bucket AND slot = zero_slot(wanted) LIMIT 1
        ) AS r;
    END IF;
    RETURN decode('92df', 'hex') || int4send(_count) || coalesce(_entries, '') || _complete;
END $$;

CREATE OR REPLACE FUNCTION zero_keys(_bucket bytea, _prefix bytea)
RETURNS SETOF bytea LANGUAGE plpgsql STABLE {settings} AS $$
BEGIN
    RETURN QUERY SELECT key FROM zero_records
    WHERE bucket = _bucket AND slot >= zero_head(_prefix) AND slot < zero_past(_prefix)
        AND zero_starts(key, _prefix);
END $$;

-- Jumps over all that is below each child. A name may come more than once.
CREATE OR REPLACE FUNCTION zero_children(_bucket bytea, _prefix bytea)
RETURNS SETOF bytea LANGUAGE plpgsql STABLE {settings} AS $$
DECLARE
    _from bytea := zero_head(_prefix);
    _rest bytea;
    _slash int;
    _branch bytea;
BEGIN
    LOOP
        SELECT substr(key, length(_prefix) + 1), slot || decode('00', 'hex') INTO _rest, _from
        FROM zero_records
        WHERE bucket = _bucket AND slot >= _from AND slot < zero_past(_prefix)
            AND zero_starts(key, _prefix)
        ORDER BY slot LIMIT 1;
        EXIT WHEN NOT FOUND;
        _slash := position('/'::bytea IN _rest);
        IF _slash = 0 THEN
            RETURN NEXT _rest;
        ELSE
            RETURN NEXT substr(_rest, 1, _slash - 1);
            _branch := _prefix || substr(_rest, 1, _slash);
            IF zero_head(_branch) = _branch THEN
                _from := zero_past(_branch);
            END IF;
        END IF;
    END LOOP;
END $$;

-- Slots are in key order except among long keys with one head, so those are all taken and sorted.
CREATE OR REPLACE FUNCTION zero_records_from(_bucket bytea, _start bytea, _count bigint)
RETURNS TABLE (_key bytea, _value bytea) LANGUAGE plpgsql STABLE {settings} AS $$
DECLARE
    _last bytea;
BEGIN
    SELECT CASE WHEN slot = key THEN slot ELSE zero_past(key) END INTO _last FROM zero_records
    WHERE bucket = _bucket AND slot >= zero_head(_start) AND key >= _start
    ORDER BY slot OFFSET greatest(_count - 1, 0) LIMIT 1;
    RETURN QUERY SELECT key, value FROM zero_records
    WHERE bucket = _bucket AND slot >= zero_head(_start) AND key >= _start
        AND slot <= coalesce(_last, zero_past(''))
    ORDER BY key LIMIT _count;
END $$;

CREATE OR REPLACE FUNCTION zero_buckets(_from bytea)
RETURNS TABLE (_bucket bytea, _due float8) LANGUAGE plpgsql STABLE {settings} AS $$
BEGIN
    FOR _ IN 1..1000 LOOP
        SELECT bucket INTO _bucket FROM zero_records WHERE bucket >= _from ORDER BY bucket LIMIT 1;
        EXIT WHEN NOT FOUND;
        SELECT due INTO _due FROM zero_expiry WHERE bucket = _bucket;
        RETURN NEXT;
        _from := _bucket || decode('00', 'hex');
    END LOOP;
END $$;
