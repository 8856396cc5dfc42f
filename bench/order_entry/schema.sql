-- A wholesaler's order entry, after the TPC-C specification's nine tables. This is not a TPC-C
-- benchmark, and its figures do not compare with published ones.

CREATE DOMAIN zip AS char(9);

CREATE TABLE warehouse (
    id int PRIMARY KEY,
    name varchar(10),
    street_1 varchar(20), street_2 varchar(20), city varchar(20), state char(2), zip zip,
    tax numeric(4, 4),
    year_total numeric(12, 2));

CREATE TABLE district (
    warehouse int, id smallint,
    name varchar(10),
    street_1 varchar(20), street_2 varchar(20), city varchar(20), state char(2), zip zip,
    tax numeric(4, 4),
    year_total numeric(12, 2),
    next_order int,
    PRIMARY KEY (warehouse, id));

CREATE TABLE customer (
    warehouse int, district smallint, id int,
    first_name varchar(16), middle_name char(2), last_name varchar(16),
    street_1 varchar(20), street_2 varchar(20), city varchar(20), state char(2), zip zip,
    phone char(16),
    since timestamp,
    credit char(2),
    credit_limit numeric(12, 2),
    discount numeric(4, 4),
    balance numeric(12, 2),
    year_payments numeric(12, 2),
    payments int,
    deliveries int,
    notes varchar(500),
    PRIMARY KEY (warehouse, district, id));

CREATE TABLE history (
    customer_warehouse int, customer_district smallint, customer int,
    warehouse int, district smallint,
    paid timestamp,
    amount numeric(6, 2),
    notes varchar(24));

CREATE TABLE orders (
    warehouse int, district smallint, id int,
    customer int,
    entered timestamp,
    carrier smallint,
    lines smallint,
    all_local boolean,
    PRIMARY KEY (warehouse, district, id));

CREATE TABLE new_order (
    warehouse int, district smallint, order_id int,
    PRIMARY KEY (warehouse, district, order_id));

CREATE TABLE order_line (
    warehouse int, district smallint, order_id int, number smallint,
    item int,
    supplier int,
    delivered timestamp,
    quantity smallint,
    amount numeric(6, 2),
    district_info char(24),
    PRIMARY KEY (warehouse, district, order_id, number));

CREATE TABLE item (
    id int PRIMARY KEY,
    image int,
    name varchar(24),
    price numeric(5, 2),
    notes varchar(50));

CREATE TABLE stock (
    warehouse int, item int,
    quantity smallint,
    info_1 char(24), info_2 char(24), info_3 char(24), info_4 char(24), info_5 char(24),
    info_6 char(24), info_7 char(24), info_8 char(24), info_9 char(24), info_10 char(24),
    year_total numeric(8),
    orders int,
    remote_orders int,
    notes varchar(50),
    PRIMARY KEY (warehouse, item));

CREATE FUNCTION uniform(low int, high int) RETURNS int
    RETURN low + floor(random() * (high - low + 1))::int;

-- The specification's skewed choice: the OR of two draws favours numbers with many bits set.
CREATE FUNCTION skewed(mask int, low int, high int) RETURNS int
    RETURN ((uniform(0, mask) | uniform(low, high)) + 123) % (high - low + 1) + low;

CREATE FUNCTION syllable(digit int) RETURNS text IMMUTABLE
    RETURN ('{BAR,OUGHT,ABLE,PRI,PRES,ESE,ANTI,CALLY,ATION,EING}'::text[])[digit + 1];

CREATE FUNCTION surname(number int) RETURNS text IMMUTABLE
    RETURN syllable(number / 100) || syllable(number / 10 % 10) || syllable(number % 10);
