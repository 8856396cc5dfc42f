-- Fills the tables with their primary keys in place, then adds the other indexes and the foreign
-- keys. Needs :warehouses, and gives the same rows every time.

SELECT setseed(0.5);

-- The planner evaluates this once for each place that calls it.
CREATE FUNCTION letters() RETURNS bytea IMMUTABLE
    RETURN (SELECT string_agg(md5(i::text), '')::bytea FROM generate_series(1, 2000) i);

CREATE FUNCTION words(shortest int, longest int) RETURNS text
    RETURN encode(substr(letters(), uniform(1, 60000), uniform(shortest, longest)), 'escape');

CREATE FUNCTION product_notes() RETURNS text
    RETURN CASE WHEN random() < 0.1 THEN words(9, 21) || 'ORIGINAL' || words(9, 21)
                ELSE words(26, 50) END;

CREATE FUNCTION any_zip() RETURNS text RETURN uniform(1000, 9999)::text || '11111';

INSERT INTO item
SELECT i, uniform(1, 10000), words(14, 24), uniform(100, 10000) / 100.0, product_notes()
FROM generate_series(1, 100000) i;

INSERT INTO warehouse
SELECT w, words(6, 10), words(10, 20), words(10, 20), words(10, 20), words(2, 2), any_zip(),
       uniform(0, 2000) / 10000.0, 300000
FROM generate_series(1, :warehouses) w;

INSERT INTO district
SELECT id, generate_series(1, 10), words(6, 10), words(10, 20), words(10, 20), words(10, 20),
       words(2, 2), any_zip(), uniform(0, 2000) / 10000.0, 30000, 3001
FROM warehouse;

INSERT INTO stock
SELECT id, generate_series(1, 100000), uniform(10, 100),
       words(24, 24), words(24, 24), words(24, 24), words(24, 24), words(24, 24),
       words(24, 24), words(24, 24), words(24, 24), words(24, 24), words(24, 24),
       0, 0, 0, product_notes()
FROM warehouse;

INSERT INTO customer
SELECT warehouse, district, c, words(8, 16), 'OE',
       surname(CASE WHEN c <= 1000 THEN c - 1 ELSE skewed(255, 0, 999) END),
       words(10, 20), words(10, 20), words(10, 20), words(2, 2), any_zip(), words(16, 16),
       localtimestamp, CASE WHEN random() < 0.1 THEN 'BC' ELSE 'GC' END, 50000,
       uniform(0, 5000) / 10000.0, -10, 10, 1, 0, words(300, 500)
FROM (SELECT warehouse, id AS district, generate_series(1, 3000) AS c FROM district) numbers;

INSERT INTO history
SELECT warehouse, district, id, warehouse, district, localtimestamp, 10, words(12, 24)
FROM customer;

-- Each customer has one order, in a scattered order. The last 900 of a district are undelivered.
INSERT INTO orders
SELECT warehouse, district, o, o * 1699 % 3000 + 1, localtimestamp,
       CASE WHEN o <= 2100 THEN uniform(1, 10) END, uniform(5, 15), true
FROM (SELECT warehouse, id AS district, generate_series(1, 3000) AS o FROM district) numbers;

INSERT INTO new_order SELECT warehouse, district, id FROM orders WHERE carrier IS NULL;

INSERT INTO order_line
SELECT warehouse, district, id, generate_series(1, lines), uniform(1, 100000), warehouse,
       CASE WHEN carrier IS NOT NULL THEN entered END, 5,
       CASE WHEN carrier IS NULL THEN uniform(1, 999999) / 100.0 ELSE 0 END, words(24, 24)
FROM orders;

CREATE INDEX ON customer (warehouse, district, last_name, first_name);
CREATE INDEX ON orders (warehouse, district, customer, id);
ANALYZE;

ALTER TABLE district ADD FOREIGN KEY (warehouse) REFERENCES warehouse;
ALTER TABLE customer ADD FOREIGN KEY (warehouse, district) REFERENCES district;
ALTER TABLE history ADD FOREIGN KEY (warehouse, district) REFERENCES district,
    ADD FOREIGN KEY (customer_warehouse, customer_district, customer) REFERENCES customer;
ALTER TABLE orders ADD FOREIGN KEY (warehouse, district, customer) REFERENCES customer;
ALTER TABLE new_order ADD FOREIGN KEY (warehouse, district, order_id) REFERENCES orders;
ALTER TABLE order_line ADD FOREIGN KEY (warehouse, district, order_id) REFERENCES orders,
    ADD FOREIGN KEY (supplier, item) REFERENCES stock;
ALTER TABLE stock ADD FOREIGN KEY (warehouse) REFERENCES warehouse,
    ADD FOREIGN KEY (item) REFERENCES item;
