# The SQL. Every answer has a bounded size, however long the log. :walrec is the extension's schema.
package RecoveryPage::Queries;

use v5.36;

# In a select list the function streams; in FROM its whole result would be stored first.
my $LOG = <<'SQL';
(SELECT (record).* FROM (SELECT :walrec.walrec_log_outline(:'from', :'to') AS record OFFSET 0) s)
SQL

my $TABLE = q{coalesce(regexp_replace(relation::text, '^public[.]', ''), 'file ' || relfilenode)};

# pg_xact_status wants the epoch too. Every xid in the log is older than the next one.
my $STATUS = <<'SQL';
(SELECT pg_xact_status((next - ((next - xid::text::bigint) & 4294967295))::text::xid8)
 FROM (SELECT pg_snapshot_xmax(pg_current_snapshot())::text::bigint AS next) n
 WHERE (next - xid::text::bigint) & 4294967295 BETWEEN 1 AND least(next, 2147483647))
SQL

sub extension()
{
    return <<'SQL';
SELECT extnamespace::regnamespace AS walrec FROM pg_extension WHERE extname = 'walrec'
SQL
}

sub access()
{
    return <<'SQL';
SELECT pg_is_in_recovery() AS is_standby,
       current_setting('walrec.trace_recovery', true) = 'on' AS is_traced,
       bool_and(has_function_privilege(:'walrec' || name || '(pg_lsn, pg_lsn)', 'EXECUTE'))
           AND has_schema_privilege(:'walrec'::regnamespace, 'USAGE') AS may_read_log
FROM unnest('{.walrec_log, .walrec_log_outline}'::text[]) AS name
SQL
}

sub recovery()
{
    return <<'SQL';
SELECT recovery.*, to_char(started_at, 'YYYY-MM-DD HH24:MI:SS TZ') AS started,
       current_database() AS database, oldest_lsn, insert_lsn,
       (SELECT min(first_lsn) FROM :walrec.walrec_recovery_trace) AS first_open_lsn
FROM :walrec.walrec_last_recovery recovery, :walrec.walrec_stats
SQL
}

sub first_records() { return "SELECT lsn FROM $LOG log LIMIT :limit"; }

# A row for each lane and column that has records, with the first of those in full. Transactions
# that restart had to deal with get lanes first, then the largest; the rest share the lane 'others'.
sub cells()
{
    return <<"SQL";
WITH parts AS MATERIALIZED (
    SELECT width_bucket(lsn, :'borders'::pg_lsn[]) AS part, coalesce(top_xid, xid) AS xid, type,
           count(*) AS records, min(lsn) AS first_lsn, max(lsn) AS last_lsn,
           min(undoes_lsn) AS undoes_first, max(undoes_lsn) AS undoes_last
    FROM $LOG log GROUP BY 1, 2, 3),
sizes AS MATERIALIZED (
    SELECT xid, sum(records) AS records, min(first_lsn) AS first_lsn
    FROM parts WHERE xid IS NOT NULL GROUP BY xid),
open AS (
    SELECT xid FROM :walrec.walrec_recovery_trace
    WHERE action = 'transaction' AND $STATUS IS DISTINCT FROM 'committed'),
lanes AS (
    SELECT xid, $STATUS AS status
    FROM (SELECT xid FROM sizes
          WHERE xid IN (TABLE open) OR records >= :lane_share * (SELECT sum(records) FROM sizes)
          ORDER BY xid IN (TABLE open) DESC, records DESC, first_lsn LIMIT :lanes) chosen),
typed AS (
    SELECT part, status, type,
           CASE WHEN parts.xid IS NULL THEN 'none' ELSE coalesce(lanes.xid::text, 'others') END
               AS lane,
           sum(records) AS records, min(first_lsn) AS first_lsn, max(last_lsn) AS last_lsn,
           min(undoes_first) AS undoes_first, max(undoes_last) AS undoes_last
    FROM parts LEFT JOIN lanes USING (xid) GROUP BY 1, 2, 3, 4),
cells AS (
    SELECT part, lane, status, jsonb_object_agg(type, records) AS types, sum(records) AS records,
           min(first_lsn) AS first_lsn, max(last_lsn) AS last_lsn,
           min(undoes_first) AS undoes_first, max(undoes_last) AS undoes_last
    FROM typed GROUP BY 1, 2, 3)
SELECT cells.*, (SELECT count(*) FROM sizes) AS all_transactions, to_jsonb(record) AS record
FROM cells, LATERAL (
    SELECT type, xid, prev_lsn, undo_next_lsn, size, description, $TABLE AS table, block,
           (SELECT jsonb_agg(ARRAY[name, left(old, :characters + 1), left(new, :characters + 1)])
            FROM (SELECT name, (before -> name)::text AS old, (after -> name)::text AS new
                  FROM jsonb_object_keys(coalesce(after, before)) AS name
                  ORDER BY (before -> name)::text IS NOT DISTINCT FROM (after -> name)::text, name
                  LIMIT :values + 1) changed_first
            WHERE cells.records = 1) AS values
    FROM :walrec.walrec_log(first_lsn, first_lsn)) record
ORDER BY first_lsn
SQL
}

# What redo and undo decided: counts by column. Column NULL has what lies outside the stretch.
sub decisions()
{
    return <<'SQL';
SELECT CASE WHEN lsn BETWEEN :'from' AND :'to' THEN width_bucket(lsn, :'borders'::pg_lsn[]) END
           AS part,
       pass, action, count(*) AS records
FROM :walrec.walrec_recovery_trace GROUP BY 1, 2, 3
SQL
}

# The first rows of each part of the trace: for redo and undo, of those about the stretch.
# Losers lead the transaction table, as 'aborted' sorts first.
sub trace()
{
    return <<"SQL";
SELECT list, action, lsn, xid, status, $TABLE AS table, block, first_lsn, rec_lsn, page_lsn,
       undo_next_lsn, clr_lsn
FROM (SELECT *, row_number() OVER (PARTITION BY list ORDER BY status, rank, step) AS place
      FROM :walrec.walrec_recovery_trace, LATERAL (
          SELECT CASE pass WHEN 'analysis' THEN action ELSE pass END AS list,
                 CASE pass WHEN 'analysis' THEN coalesce(rec_lsn, first_lsn) END AS rank,
                 CASE action WHEN 'transaction' THEN $STATUS END AS status) sorting
      WHERE pass = 'analysis' OR lsn BETWEEN :'from' AND :'to' OR clr_lsn BETWEEN :'from' AND :'to'
     ) numbered
WHERE place <= :limit ORDER BY list, place
SQL
}

# The transaction table has at most a row for each connection and prepared transaction.
sub open_transactions()
{
    return <<'SQL';
SELECT xid, bool_or(action = 'ended') AS was_ended FROM :walrec.walrec_recovery_trace
WHERE action IN ('transaction', 'ended') GROUP BY xid
SQL
}

1;
