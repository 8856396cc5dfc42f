\echo Use "CREATE EXTENSION walrec" to load this file. \quit

CREATE FUNCTION walrec_handler(internal) RETURNS table_am_handler
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT;

CREATE ACCESS METHOD walrec TYPE TABLE HANDLER walrec_handler;
COMMENT ON ACCESS METHOD walrec IS 'in-place updates with an ARIES log';

CREATE FUNCTION walrec_checkpoint(mode text DEFAULT 'fuzzy') RETURNS pg_lsn
    AS 'MODULE_PATHNAME' LANGUAGE C;

CREATE FUNCTION walrec_verify(relation regclass)
    RETURNS TABLE (block bigint, slot integer, fault text)
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT;

-- The log and the pages hold row data, so these are for superusers unless granted.

CREATE FUNCTION walrec_log(start_lsn pg_lsn DEFAULT NULL, end_lsn pg_lsn DEFAULT NULL)
    RETURNS TABLE (lsn pg_lsn, prev_lsn pg_lsn, xid xid, type text, relation regclass,
                   relfilenode oid, block bigint, slot integer, undo_next_lsn pg_lsn,
                   undoes_lsn pg_lsn, top_xid xid, operation text, size integer,
                   description text, before jsonb, after jsonb)
    AS 'MODULE_PATHNAME' LANGUAGE C;

CREATE FUNCTION walrec_log_outline(start_lsn pg_lsn DEFAULT NULL, end_lsn pg_lsn DEFAULT NULL)
    RETURNS TABLE (lsn pg_lsn, prev_lsn pg_lsn, xid xid, type text, relation regclass,
                   relfilenode oid, block bigint, slot integer, undo_next_lsn pg_lsn,
                   undoes_lsn pg_lsn, top_xid xid, operation text, size integer)
    AS 'MODULE_PATHNAME' LANGUAGE C;

CREATE FUNCTION walrec_row_history(relation regclass, row_tid tid)
    RETURNS TABLE (lsn pg_lsn, xid xid, state text, operation text, data jsonb)
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT;

CREATE FUNCTION walrec_page(relation regclass, block bigint)
    RETURNS TABLE (page_lsn pg_lsn, slots integer, free_space integer, all_visible boolean,
                   format_version integer, wal_lsn pg_lsn, slot_details jsonb)
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT ROWS 1;

CREATE FUNCTION walrec_arm_point(name text, action text, skip integer DEFAULT 0) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT;

CREATE FUNCTION walrec_test_points()
    RETURNS TABLE (name text, hits bigint, action text, waiting integer)
    AS 'MODULE_PATHNAME' LANGUAGE C;
CREATE VIEW walrec_test_points AS SELECT * FROM walrec_test_points();

REVOKE ALL ON FUNCTION walrec_log, walrec_log_outline, walrec_row_history, walrec_page,
                       walrec_arm_point, walrec_test_points FROM PUBLIC;

-- These show no row data.

CREATE FUNCTION walrec_transactions()
    RETURNS TABLE (xid xid, pid integer, state text, first_lsn pg_lsn, last_lsn pg_lsn,
                   undo_next_lsn pg_lsn)
    AS 'MODULE_PATHNAME' LANGUAGE C;
CREATE VIEW walrec_transactions AS SELECT * FROM walrec_transactions();

CREATE FUNCTION walrec_dirty_pages()
    RETURNS TABLE (relation regclass, relfilenode oid, block bigint, rec_lsn pg_lsn,
                   page_lsn pg_lsn)
    AS 'MODULE_PATHNAME' LANGUAGE C;
CREATE VIEW walrec_dirty_pages AS SELECT * FROM walrec_dirty_pages();

CREATE FUNCTION walrec_stats()
    RETURNS TABLE (log_bytes bigint, held_by text, oldest_lsn pg_lsn, insert_lsn pg_lsn,
                   horizon_lsn pg_lsn, checkpoint_lsn pg_lsn, redo_lsn pg_lsn,
                   updates_in_place bigint, updates_moved bigint,
                   append_lock_ns double precision)
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 1;
CREATE VIEW walrec_stats AS SELECT * FROM walrec_stats();

CREATE FUNCTION walrec_last_recovery()
    RETURNS TABLE (mode text, started_at timestamptz, redo_applied bigint, redo_skipped bigint,
                   torn_pages bigint, losers bigint, clrs_written bigint, undo_done boolean,
                   checkpoint_lsn pg_lsn, analysis_start_lsn pg_lsn, redo_start_lsn pg_lsn,
                   end_lsn pg_lsn, undo_reach_lsn pg_lsn, undo_end_lsn pg_lsn,
                   analysis_records bigint, dirty_pages bigint, analysis_ms double precision,
                   redo_ms double precision, undo_ms double precision, trace_dropped bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 1;
CREATE VIEW walrec_last_recovery AS SELECT * FROM walrec_last_recovery();

CREATE FUNCTION walrec_recovery_trace()
    RETURNS TABLE (step integer, pass text, action text, lsn pg_lsn, xid xid, relation regclass,
                   relfilenode oid, block bigint, first_lsn pg_lsn, rec_lsn pg_lsn,
                   page_lsn pg_lsn, undo_next_lsn pg_lsn, clr_lsn pg_lsn)
    AS 'MODULE_PATHNAME' LANGUAGE C;
CREATE VIEW walrec_recovery_trace AS SELECT * FROM walrec_recovery_trace();

GRANT SELECT ON walrec_transactions, walrec_dirty_pages, walrec_stats, walrec_last_recovery,
                walrec_recovery_trace TO PUBLIC;
