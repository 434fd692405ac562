-- Each bucket's turn, and the line for it. A place is a row of zero_locks whose slot is the bucket.
-- Those rows are under a name that is not UTF-8, so no lock can be among them. A row that has
-- lapsed counts for nothing. Nothing here waits for the disk, or for a commit that is waiting for it.

-- _ahead is 0 once the turn is held. Then, if _keys is given, _peeked is what zero_peek gives.
-- A server that cannot be written has no turns, and lets everyone read.
CREATE OR REPLACE PROCEDURE zero_take_turn(
    _bucket bytea, _holder bytea, _seconds float8, _keys bytea[],
    INOUT _ahead bigint, INOUT _peeked bytea
) LANGUAGE plpgsql AS $$
DECLARE
    -- How long a waiter keeps its place without asking. Most asking leaves the row alone.
    _patience CONSTANT interval := '0.6 s';
    _refresh_within CONSTANT interval := '0.45 s';
    _ text;
    _now timestamptz;
    _until timestamptz;
    _place record;
    _held boolean;
    _lapses timestamptz;
BEGIN
    _ahead := 0;
    IF current_setting('transaction_read_only') = 'off' THEN
        CALL zero_enter(NULL);
        _ := set_config('synchronous_commit', 'off', true);
        _ := pg_advisory_xact_lock({line_locks}, zero_hash(_bucket));
        _now := clock_timestamp();
        FOR _place IN
            SELECT holder, held, lapses FROM zero_locks WHERE bucket = {lines} AND slot = _bucket
            ORDER BY place
        LOOP
            IF _place.holder <> _holder THEN
                _ahead := _ahead + (_place.lapses > _now)::int;
            ELSIF _place.lapses > _now THEN
                _held := _place.held;
                _lapses := _place.lapses;
                EXIT;
            ELSE  -- It starts again, from the back.
                DELETE FROM zero_locks WHERE bucket = {lines} AND slot = _bucket AND holder = _holder;
            END IF;
        END LOOP;

        _until := _now + CASE WHEN _ahead = 0 THEN make_interval(secs => _seconds) ELSE _patience END;
        IF _held IS NULL THEN
            INSERT INTO zero_locks VALUES ({lines}, _bucket, _holder, '', _ahead = 0, _until);
        ELSIF NOT _held AND (_ahead = 0 OR _lapses < _now + _refresh_within) THEN
            UPDATE zero_locks SET held = (_ahead = 0), lapses = _until
            WHERE bucket = {lines} AND slot = _bucket AND holder = _holder;
            IF NOT FOUND THEN  -- It lapsed just now, and was swept. The next call joins again.
                _ahead := greatest(_ahead, 1);
            END IF;
        END IF;
    END IF;
    -- This has a snapshot of its own, later than the one in which the last holder was gone.
    IF _ahead = 0 AND _keys IS NOT NULL THEN
        _peeked := zero_peek(_bucket, _keys);
    END IF;
END $$;

CREATE OR REPLACE PROCEDURE zero_end_turn(_bucket bytea, _holder bytea) LANGUAGE plpgsql AS $$
BEGIN
    IF current_setting('transaction_read_only') = 'off' THEN
        CALL zero_enter(NULL);
        SET LOCAL synchronous_commit = off;
        DELETE FROM zero_locks WHERE bucket = {lines} AND slot = _bucket AND holder = _holder;
    END IF;
END $$;

CREATE OR REPLACE FUNCTION zero_sweep_lines() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM zero_locks WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM zero_locks WHERE bucket = {lines} AND lapses < now()
        LIMIT 1000 FOR UPDATE SKIP LOCKED));
END $$;
