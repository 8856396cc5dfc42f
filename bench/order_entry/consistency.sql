-- Names each of the specification's consistency conditions that does not hold. A missing row makes
-- a condition NULL, which counts as broken.

WITH order_sums AS MATERIALIZED (
    SELECT o.*, l.line_count, l.lines_sent, l.amount_sent, n.order_id IS NOT NULL AS waiting
    FROM orders o
    FULL JOIN (SELECT warehouse, district, order_id AS id, count(*) AS line_count,
                      count(delivered) AS lines_sent,
                      coalesce(sum(amount) FILTER (WHERE delivered IS NOT NULL), 0) AS amount_sent
               FROM order_line GROUP BY 1, 2, 3) l USING (warehouse, district, id)
    FULL JOIN new_order n ON (n.warehouse, n.district, n.order_id) = (o.warehouse, o.district, o.id)
), customer_sums AS MATERIALIZED (
    SELECT warehouse, district, balance, year_payments, deliveries, bought, paid
    FROM customer
    FULL JOIN (SELECT warehouse, district, customer AS id, sum(amount_sent) AS bought
               FROM order_sums GROUP BY 1, 2, 3) o USING (warehouse, district, id)
    FULL JOIN (SELECT customer_warehouse AS warehouse, customer_district AS district,
                      customer AS id, sum(amount) AS paid
               FROM history GROUP BY 1, 2, 3) h USING (warehouse, district, id)
), district_sums AS MATERIALIZED (
    SELECT *
    FROM district
    FULL JOIN (SELECT warehouse, district AS id, count(*) AS order_count, max(id) AS last_order,
                      sum(lines) AS lines, sum(line_count) AS line_count,
                      count(*) FILTER (WHERE waiting) AS waiting,
                      min(id) FILTER (WHERE waiting) AS first_waiting,
                      max(id) FILTER (WHERE waiting) AS last_waiting
               FROM order_sums GROUP BY 1, 2) o USING (warehouse, id)
    FULL JOIN (SELECT warehouse, district AS id, sum(amount) AS paid
               FROM history GROUP BY 1, 2) h USING (warehouse, id)
    FULL JOIN (SELECT warehouse, district AS id, sum(deliveries) AS deliveries
               FROM customer_sums GROUP BY 1, 2) c USING (warehouse, id)
)
SELECT broken
FROM warehouse
FULL JOIN (SELECT warehouse AS id, sum(year_total) AS districts_total, sum(paid) AS paid
           FROM district_sums GROUP BY 1) d USING (id),
LATERAL (VALUES
    ('a warehouse''s total is that of its districts', year_total = districts_total),
    ('a warehouse''s total is that of its payments', year_total = paid)) c (broken, holds)
WHERE holds IS NOT TRUE
UNION
SELECT broken FROM district_sums, LATERAL (VALUES
    ('a district''s next order follows its last',
     next_order - 1 = last_order AND (waiting = 0 OR last_waiting = last_order)),
    ('waiting orders are consecutive', waiting = 0 OR waiting = last_waiting - first_waiting + 1),
    ('a district has the lines of its orders', lines = line_count),
    ('a district''s total is that of its payments', year_total = paid),
    ('each order waits or was delivered',
     order_count - waiting = 2100 + deliveries)) c (broken, holds)
WHERE holds IS NOT TRUE
UNION
SELECT broken FROM order_sums, LATERAL (VALUES
    ('an order waits until it has a carrier', waiting = (carrier IS NULL)),
    ('an order has its lines', lines = line_count),
    ('lines are delivered with their order',
     lines_sent = CASE WHEN carrier IS NULL THEN 0 ELSE lines END)) c (broken, holds)
WHERE holds IS NOT TRUE
UNION
SELECT broken FROM customer_sums, LATERAL (VALUES
    ('a balance is deliveries less payments', balance = bought - paid),
    ('a balance and the year''s payments add up to deliveries',
     balance + year_payments = bought)) c (broken, holds)
WHERE holds IS NOT TRUE;
