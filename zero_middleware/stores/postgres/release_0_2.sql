-- The routines that release 0.2 calls, which have no version in their names. It makes its own only
-- where it finds no tables, so these let it use tables that a later release made.

CREATE OR REPLACE FUNCTION {schema}.zero_read(bytea, bytea[]) RETURNS SETOF bytea
LANGUAGE sql AS $$ SELECT zero_read($1, $2) $$;

CREATE OR REPLACE FUNCTION {schema}.zero_read_all(bytea) RETURNS TABLE (_key bytea, _value bytea)
LANGUAGE sql AS $$ SELECT * FROM zero_read_all($1) $$;

CREATE OR REPLACE FUNCTION {schema}.zero_peek(bytea, bytea[]) RETURNS bytea
LANGUAGE sql AS $$ SELECT zero_peek($1, $2) $$;

CREATE OR REPLACE FUNCTION {schema}.zero_keys(bytea, bytea) RETURNS SETOF bytea
LANGUAGE sql AS $$ SELECT zero_keys($1, $2) $$;

CREATE OR REPLACE FUNCTION {schema}.zero_children(bytea, bytea) RETURNS SETOF bytea
LANGUAGE sql AS $$ SELECT zero_children($1, $2) $$;

CREATE OR REPLACE FUNCTION {schema}.zero_records_from(bytea, bytea, bigint)
RETURNS TABLE (_key bytea, _value bytea)
LANGUAGE sql AS $$ SELECT * FROM zero_records_from($1, $2, $3) $$;

CREATE OR REPLACE FUNCTION {schema}.zero_buckets(bytea) RETURNS TABLE (_bucket bytea, _due float8)
LANGUAGE sql AS $$ SELECT * FROM zero_buckets($1) $$;

CREATE OR REPLACE PROCEDURE {schema}.zero_commit(
    bytea, bytea[], bytea[], bytea, float8, bytea[], bytea[], bytea[], bytea[], bigint,
    bytea, bigint, boolean, float8, bigint, INOUT _outcome int, INOUT _next_due float8
) LANGUAGE plpgsql AS $$ BEGIN
    CALL zero_commit(
        $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, NULL, _outcome, _next_due
    );
END $$;

CREATE OR REPLACE PROCEDURE {schema}.zero_purge(float8, bigint, INOUT _removed bigint)
LANGUAGE plpgsql AS $$ BEGIN CALL zero_purge($1, $2, _removed); END $$;

CREATE OR REPLACE PROCEDURE {schema}.zero_sync()
LANGUAGE plpgsql AS $$ BEGIN CALL zero_sync(); END $$;

CREATE OR REPLACE PROCEDURE {schema}.zero_lock(
    bytea, bytea, bytea, float8, boolean, INOUT _ahead bigint
) LANGUAGE plpgsql AS $$ BEGIN CALL zero_lock($1, $2, $3, $4, $5, _ahead); END $$;

CREATE OR REPLACE PROCEDURE {schema}.zero_release(bytea, bytea, bytea)
LANGUAGE plpgsql AS $$ BEGIN CALL zero_release($1, $2, $3); END $$;

CREATE OR REPLACE PROCEDURE {schema}.zero_renew(bytea[], bytea[], bytea[], float8)
LANGUAGE plpgsql AS $$ BEGIN CALL zero_renew($1, $2, $3, $4); END $$;
