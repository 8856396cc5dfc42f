-- A pgbench script: one transaction of the specification's mix. Needs :warehouses.
-- The seed makes the server's draws follow pgbench's.
\set home random(1, :warehouses)
\set seed random(0, 1000000000) / 1000000000.0
\set kind random(1, 100)
BEGIN;
SELECT (CASE WHEN :kind::int <= 45 THEN enter_order(w, n)
             WHEN :kind::int <= 88 THEN take_payment(w, n)
             WHEN :kind::int <= 92 THEN show_order(w, n)
             WHEN :kind::int <= 96 THEN deliver(w, n)
             ELSE count_low_stock(w, n) END IS NOT NULL)::int AS accepted
FROM (VALUES (:home::int, :warehouses::int)) given (w, n), setseed(:seed) \gset
\if :accepted
COMMIT;
\else
ROLLBACK;
\endif
