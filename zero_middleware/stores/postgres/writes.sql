-- Writes. Those to one bucket go one by one, under an advisory lock that ends with the transaction.

CREATE OR REPLACE FUNCTION zero_hash(bucket bytea) RETURNS int LANGUAGE sql IMMUTABLE AS $$
    SELECT hashtext(encode(bucket, 'hex'))
$$;

-- Begins every write, and waits for the bucket's other writers if one is given.
CREATE OR REPLACE PROCEDURE zero_enter(_bucket bytea) LANGUAGE plpgsql AS $$
DECLARE
    _ text;
BEGIN
    -- At a stricter level, conditions would be checked against the data from before the wait.
    IF current_setting('transaction_isolation') <> 'read committed' THEN
        COMMIT;
        SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    END IF;
    -- Assignments cost less than PERFORM, which runs a query.
    _ := {local_settings};
    _ := pg_advisory_xact_lock({write_locks}, zero_hash(_bucket));
END $$;

-- Removes records of expired buckets, passing over those that are being written.
CREATE OR REPLACE FUNCTION zero_sweep(_now float8, _limit bigint, _spared bytea)
RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    _removed bigint := 0;
    _bytes bigint := 0;
    _locked int := 0;
    _bucket bytea;
    _record record;
BEGIN
    PERFORM zero_sweep_lines();
    FOR _bucket IN SELECT bucket FROM zero_expiry WHERE due <= _now ORDER BY due LOOP
        CONTINUE WHEN _bucket = _spared;
        CONTINUE WHEN NOT pg_try_advisory_xact_lock({write_locks}, zero_hash(_bucket));
        _locked := _locked + 1;
        -- It may just have been given longer.
        CONTINUE WHEN (SELECT due <= _now FROM zero_expiry WHERE bucket = _bucket) IS NOT TRUE;
        FOR _record IN
            SELECT slot, length(value) FROM zero_records WHERE bucket = _bucket ORDER BY slot
        LOOP
            -- Freeing a value takes time in proportion to its size.
            IF _removed >= _limit OR _bytes > 1048576 THEN
                RETURN _removed;
            END IF;
            DELETE FROM zero_records WHERE bucket = _bucket AND slot = _record.slot;
            _removed := _removed + 1;
            _bytes := _bytes + _record.length;
        END LOOP;
        DELETE FROM zero_expiry WHERE bucket = _bucket;
        EXIT WHEN _locked >= 200;  -- The server has room for only so many locks.
    END LOOP;
    RETURN _removed;
END $$;

-- Removes what processes that are long gone have left.
CREATE OR REPLACE FUNCTION zero_forget() RETURNS void LANGUAGE sql AS $$
    DELETE FROM zero_receipts WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM zero_receipts WHERE used < now() - interval '1 hour'
        LIMIT 100 FOR UPDATE SKIP LOCKED));
    DELETE FROM zero_locks WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM zero_locks WHERE lapses < now() - interval '1 hour'
        LIMIT 100 FOR UPDATE SKIP LOCKED));
$$;

CREATE OR REPLACE PROCEDURE zero_purge(_now float8, _limit bigint, INOUT _removed bigint)
LANGUAGE plpgsql AS $$
BEGIN
    CALL zero_enter(NULL);
    _removed := zero_sweep(_now, _limit, NULL);
END $$;

-- The outcome is 0 for done, 1 for a lost lock, 2 for a conflict and 3 for a full bucket.
-- If it is done, _turn_holder leaves the bucket's line.
-- With _sweep it also removes that many expired records, and says when the next bucket is due.
CREATE OR REPLACE PROCEDURE zero_commit(
    _bucket bytea, _keys bytea[], _values bytea[], _clear bytea, _due float8,
    _locks bytea[], _holders bytea[], _checked bytea[], _expected bytea[], _most bigint,
    _lane bytea, _number bigint, _resent boolean, _now float8, _sweep bigint, _turn_holder bytea,
    INOUT _outcome int, INOUT _next_due float8
) LANGUAGE plpgsql AS $$
DECLARE
    _new int;
BEGIN
    CALL zero_enter(_bucket);
    <<checks>> BEGIN
        _outcome := 1;
        FOR i IN 1..coalesce(cardinality(_locks), 0) LOOP
            PERFORM FROM zero_locks WHERE bucket = _bucket AND slot = zero_slot(_locks[i])
                AND holder = _holders[i] AND held;
            EXIT checks WHEN NOT FOUND;
        END LOOP;
        _outcome := 2;
        PERFORM FROM unnest(_checked, _expected) AS c (wanted, expected)
        WHERE expected IS DISTINCT FROM
            (SELECT value FROM zero_records WHERE bucket = _bucket AND slot = zero_slot(wanted));
        EXIT checks WHEN FOUND;
        _outcome := 3;
        -- Only a bucket that is nearly full needs to know which keys are new.
        IF _most IS NOT NULL THEN
            PERFORM FROM zero_records WHERE bucket = _bucket
            OFFSET greatest(_most - cardinality(_keys), 0) LIMIT 1;
            IF FOUND OR cardinality(_keys) > _most THEN
                SELECT count(*) INTO _new FROM unnest(_keys, _values) AS p (wanted, given)
                WHERE given IS NOT NULL AND (
                    SELECT 1 FROM zero_records WHERE bucket = _bucket AND slot = zero_slot(wanted)
                ) IS NULL;
                EXIT checks WHEN _new > 0
                    AND _new + (SELECT count(*) FROM zero_records WHERE bucket = _bucket) > _most;
            END IF;
        END IF;
        _outcome := 0;
    END;

    -- A commit that was sent twice has one outcome, that of whichever copy got here first.
    IF _lane IS NOT NULL AND (_outcome = 0 OR _resent) THEN
        INSERT INTO zero_receipts AS r VALUES (_lane, _number, _outcome, now())
        ON CONFLICT (lane) DO UPDATE SET number = _number, outcome = _outcome, used = now()
        WHERE r.number < _number;
        IF NOT FOUND THEN
            SELECT outcome INTO _outcome FROM zero_receipts WHERE lane = _lane;
            RETURN;
        END IF;
        IF _number = 1 THEN
            PERFORM zero_forget();
        END IF;
    END IF;
    IF _outcome <> 0 THEN
        RETURN;
    END IF;
    IF _lane IS NULL THEN  -- It was only a check.
        IF _turn_holder IS NOT NULL THEN
            CALL zero_end_turn(_bucket, _turn_holder);
        END IF;
        RETURN;
    END IF;

    -- Others see the turn end at the very moment that they see the change.
    IF _turn_holder IS NOT NULL THEN
        DELETE FROM zero_locks WHERE bucket = {lines} AND slot = _bucket AND holder = _turn_holder;
    END IF;

    IF _clear IS NOT NULL THEN
        DELETE FROM zero_records WHERE bucket = _bucket AND slot >= zero_head(_clear)
            AND slot < zero_past(_clear) AND zero_starts(key, _clear);
    END IF;
    IF array_position(_values, NULL) IS NOT NULL THEN
        FOR i IN 1..cardinality(_keys) LOOP
            CONTINUE WHEN _values[i] IS NOT NULL;
            DELETE FROM zero_records WHERE bucket = _bucket AND slot = zero_slot(_keys[i]);
        END LOOP;
    END IF;
    INSERT INTO zero_records SELECT _bucket, zero_slot(wanted), wanted, given
    FROM unnest(_keys, _values) AS p (wanted, given) WHERE given IS NOT NULL
    ON CONFLICT (bucket, slot) DO UPDATE SET value = excluded.value;
    IF NOT FOUND THEN
        PERFORM FROM zero_records WHERE bucket = _bucket LIMIT 1;
    END IF;
    IF NOT FOUND THEN
        DELETE FROM zero_expiry WHERE bucket = _bucket;
    ELSIF _due IS NOT NULL THEN
        INSERT INTO zero_expiry AS e VALUES (_bucket, _due)
        ON CONFLICT (bucket) DO UPDATE SET due = _due WHERE e.due < _due;
    END IF;

    IF _sweep IS NOT NULL THEN
        PERFORM zero_sweep(_now, _sweep, _bucket);
        SELECT coalesce(min(due), 'infinity') INTO _next_due FROM zero_expiry;
    END IF;
END $$;

-- Many commits, with one flush. Each has its six arrays, as zero_commit takes them, one after
-- another in _items, and how many puts, locks and expected records it has in _sizes.
-- _outcomes has a byte for each.
CREATE OR REPLACE PROCEDURE zero_commit_each(
    _buckets bytea[], _clears bytea[], _dues float8[], _mosts bigint[], _sizes bigint[],
    _items bytea[], _lane bytea, _number bigint, _resent boolean, INOUT _outcomes bytea
) LANGUAGE plpgsql AS $$
DECLARE
    _hash int;
    _puts int;
    _locks int;
    _checks int;
    _put_at int := 1;
    _lock_at int;
    _check_at int;
    _outcome int;
    _next_due float8;
BEGIN
    CALL zero_enter(NULL);
    -- In one order for everyone, so that two of these cannot deadlock.
    FOR _hash IN SELECT zero_hash(bucket) FROM unnest(_buckets) AS bucket ORDER BY 1 LOOP
        PERFORM pg_advisory_xact_lock({write_locks}, _hash);
    END LOOP;
    _outcomes := '';
    FOR i IN 1..cardinality(_buckets) LOOP
        _puts := _sizes[3 * i - 2];
        _locks := _sizes[3 * i - 1];
        _checks := _sizes[3 * i];
        _lock_at := _put_at + 2 * _puts;
        _check_at := _lock_at + 2 * _locks;
        CALL zero_commit(
            _buckets[i],
            _items[_put_at : _put_at + _puts - 1], _items[_put_at + _puts : _lock_at - 1],
            _clears[i], _dues[i],
            _items[_lock_at : _lock_at + _locks - 1], _items[_lock_at + _locks : _check_at - 1],
            _items[_check_at : _check_at + _checks - 1],
            _items[_check_at + _checks : _check_at + 2 * _checks - 1],
            _mosts[i], _lane || int4send(i), _number, _resent, NULL, NULL, NULL, _outcome, _next_due
        );
        _outcomes := _outcomes || substr(int4send(_outcome), 4);
        _put_at := _check_at + 2 * _checks;
    END LOOP;
END $$;

-- A commit that waits for the log to be flushed has waited for every commit before it.
CREATE OR REPLACE PROCEDURE zero_sync() LANGUAGE plpgsql AS $$
BEGIN
    CALL zero_enter(NULL);
    IF current_setting('synchronous_commit') <> 'remote_apply' THEN
        SET LOCAL synchronous_commit = on;
    END IF;
    INSERT INTO zero_receipts VALUES (int4send(pg_backend_pid()), 0, 0, now())
    ON CONFLICT (lane) DO UPDATE SET used = now();
END $$;
