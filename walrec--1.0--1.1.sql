\echo Use "ALTER EXTENSION walrec UPDATE TO '1.1'" to load this file. \quit

CREATE FUNCTION walrec_indexed_updates() RETURNS TABLE (same_keys bigint, new_keys bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 1;
CREATE VIEW walrec_indexed_updates AS SELECT * FROM walrec_indexed_updates();
GRANT SELECT ON walrec_indexed_updates TO PUBLIC;

-- History. The past holds deleted data, so these are for superusers unless granted.

CREATE FUNCTION walrec_history_point() RETURNS timestamptz
    AS 'MODULE_PATHNAME' LANGUAGE C;

CREATE FUNCTION walrec_as_of_support(internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
CREATE FUNCTION walrec_as_of(row_type anyelement, at timestamptz) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE C SUPPORT walrec_as_of_support;

CREATE FUNCTION walrec_changes(row_type anyelement, since timestamptz,
                               until timestamptz DEFAULT NULL)
    RETURNS TABLE (xid xid, committed_at timestamptz, operation text, before anyelement,
                   after anyelement)
    AS 'MODULE_PATHNAME' LANGUAGE C;

CREATE FUNCTION walrec_revert(xid xid) RETURNS TABLE (relation regclass, rows bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT ROWS 10;

CREATE FUNCTION walrec_page_image(relation regclass, block bigint) RETURNS bytea
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT;

CREATE FUNCTION walrec_repair_page(relation regclass, block bigint, image bytea DEFAULT NULL)
    RETURNS void AS 'MODULE_PATHNAME' LANGUAGE C;

REVOKE ALL ON FUNCTION walrec_history_point, walrec_as_of, walrec_changes, walrec_revert,
                       walrec_page_image, walrec_repair_page FROM PUBLIC;

CREATE FUNCTION walrec_oldest_readable_time() RETURNS timestamptz
    AS 'MODULE_PATHNAME' LANGUAGE C;
CREATE OR REPLACE VIEW walrec_stats AS
    SELECT *, walrec_oldest_readable_time() AS oldest_readable_time FROM walrec_stats();
