\echo Use "ALTER EXTENSION walrec UPDATE TO '1.1'" to load this file. \quit

CREATE FUNCTION walrec_indexed_updates() RETURNS TABLE (same_keys bigint, new_keys bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 1;
CREATE VIEW walrec_indexed_updates AS SELECT * FROM walrec_indexed_updates();
GRANT SELECT ON walrec_indexed_updates TO PUBLIC;
