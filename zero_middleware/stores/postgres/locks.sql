-- Locks are leases, timed by the server. Whoever wants a rival lock deletes a lapsed one first,
-- so a row that is still here is still good.

-- The locks and places above, at or below a name, found without looking at the bucket's others.
CREATE OR REPLACE FUNCTION zero_claims(_bucket bytea, _name bytea)
RETURNS TABLE (slot bytea, holder bytea, name bytea, held boolean, lapses timestamptz, place bigint)
LANGUAGE sql STABLE AS $$
    SELECT above.* FROM generate_series(0, length(zero_head(_name)) - 1) AS size, LATERAL (
        SELECT slot, holder, name, held, lapses, place FROM zero_locks
        WHERE bucket = _bucket AND slot = substr(_name, 1, size) OFFSET 0
    ) AS above
    UNION ALL
    SELECT slot, holder, name, held, lapses, place FROM zero_locks
    WHERE bucket = _bucket AND slot >= zero_head(_name) AND slot < zero_past(_name)
        AND (zero_starts(name, _name) OR zero_starts(_name, name))
$$;

-- _ahead is 0 once the lock is held. Without _in_turn, the line is neither joined nor heeded.
CREATE OR REPLACE PROCEDURE zero_lock(
    _bucket bytea, _name bytea, _holder bytea, _lease float8, _in_turn boolean, INOUT _ahead bigint
) LANGUAGE plpgsql AS $$
DECLARE
    _own record;
    _claim record;
    _now timestamptz;
    _any_lapsed boolean;
    _taken boolean;
    _earlier bytea[];
BEGIN
    CALL zero_enter(_bucket);
    _now := clock_timestamp();
    SELECT held, place INTO _own FROM zero_locks
    WHERE bucket = _bucket AND slot = zero_slot(_name) AND holder = _holder;
    LOOP
        SELECT bool_or(lapses <= _now), coalesce(bool_or(held), false), array_agg(name) FILTER (
            WHERE NOT held AND _in_turn AND _own.held IS NOT TRUE AND (place > _own.place) IS NOT TRUE
        ) INTO _any_lapsed, _taken, _earlier FROM zero_claims(_bucket, _name) WHERE holder <> _holder;
        EXIT WHEN _any_lapsed IS NOT TRUE;
        FOR _claim IN
            SELECT * FROM zero_claims(_bucket, _name) WHERE holder <> _holder AND lapses <= _now
        LOOP
            DELETE FROM zero_locks WHERE bucket = _bucket AND slot = _claim.slot
                AND holder = _claim.holder AND lapses <= _now;
        END LOOP;
    END LOOP;
    _ahead := coalesce(cardinality(_earlier), 0);
    IF _ahead > 0 THEN
        -- To stand behind someone who waits for a lock of this holder would be a deadlock.
        PERFORM FROM (SELECT DISTINCT unnest(_earlier)) AS e (wanted), zero_claims(_bucket, wanted)
        WHERE held AND holder = _holder;
        IF FOUND THEN
            _ahead := 0;
        END IF;
    END IF;
    _ahead := _ahead + _taken::int;

    IF _ahead > 0 THEN
        SET LOCAL synchronous_commit = off;  -- A place in line need not outlast a crash.
    END IF;
    IF _ahead = 0 OR (_in_turn AND _own.place IS NULL) THEN
        INSERT INTO zero_locks VALUES (
            _bucket, zero_slot(_name), _holder, _name, _ahead = 0,
            clock_timestamp() + make_interval(secs => _lease)
        ) ON CONFLICT (bucket, slot, holder) DO UPDATE SET held = true, lapses = excluded.lapses;
    END IF;
END $$;

CREATE OR REPLACE PROCEDURE zero_release(_bucket bytea, _name bytea, _holder bytea)
LANGUAGE plpgsql AS $$
BEGIN
    CALL zero_enter(_bucket);
    SET LOCAL synchronous_commit = off;  -- If a crash brings the lock back, it lapses.
    DELETE FROM zero_locks WHERE bucket = _bucket AND slot = zero_slot(_name) AND holder = _holder;
END $$;

-- Waits for nobody: a row that is being changed is about to be renewed or deleted.
CREATE OR REPLACE PROCEDURE zero_renew(
    _buckets bytea[], _names bytea[], _holders bytea[], _lease float8
) LANGUAGE plpgsql AS $$
BEGIN
    CALL zero_enter(NULL);
    SET LOCAL synchronous_commit = off;
    UPDATE zero_locks SET lapses = clock_timestamp() + make_interval(secs => _lease)
    WHERE ctid = ANY (ARRAY(
        SELECT (
            SELECT ctid FROM zero_locks
            WHERE bucket = l.bucket AND slot = zero_slot(l.name) AND holder = l.holder
            FOR UPDATE SKIP LOCKED
        ) FROM unnest(_buckets, _names, _holders) AS l (bucket, name, holder)
    ));
END $$;
