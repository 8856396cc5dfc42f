-- The five transactions. Each takes the home warehouse and the number of warehouses, draws its
-- other inputs itself, and returns what a clerk would see, or NULL to be rolled back.

CREATE FUNCTION other_warehouse(home int, warehouses int) RETURNS int
    RETURN (home + uniform(0, greatest(warehouses - 2, 0))) % warehouses + 1;

-- Three in five customers give only their surname, and the middle one of that name is meant.
CREATE FUNCTION pick_customer(w int, d int) RETURNS int LANGUAGE plpgsql AS $$
DECLARE
    wanted text := surname(skewed(255, 0, 999));
    namesakes int[];
BEGIN
    IF random() >= 0.6 THEN
        RETURN skewed(1023, 1, 3000);
    END IF;
    namesakes := ARRAY(SELECT id FROM customer
                       WHERE warehouse = w AND district = d AND last_name = wanted
                       ORDER BY first_name);
    RETURN namesakes[(cardinality(namesakes) + 1) / 2];
END $$;

CREATE FUNCTION enter_order(w int, warehouses int) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    d int := uniform(1, 10);
    c int := skewed(1023, 1, 3000);
    line_count int := uniform(5, 15);
    items int[];
    suppliers int[];
    o int;
    taxes numeric;
    rebate numeric;
    unit_price numeric;
    wanted int;
    info text;
    total numeric := 0;
BEGIN
    -- Everyone locks stock in the same order, so there are no deadlocks.
    SELECT array_agg(i ORDER BY i, s), array_agg(s ORDER BY i, s) INTO items, suppliers
    FROM (SELECT skewed(8191, 1, 100000) AS i,
                 CASE WHEN random() < 0.01 THEN other_warehouse(w, warehouses) ELSE w END AS s
          FROM generate_series(1, line_count)) drawn;

    -- One order in a hundred ends with an item that does not exist.
    IF random() < 0.01 THEN
        items[line_count] := 0;
    END IF;

    SELECT tax INTO STRICT taxes FROM warehouse WHERE id = w;
    UPDATE district SET next_order = next_order + 1 WHERE warehouse = w AND id = d
    RETURNING next_order - 1, taxes + tax INTO STRICT o, taxes;
    SELECT discount INTO STRICT rebate FROM customer
    WHERE warehouse = w AND district = d AND id = c;
    INSERT INTO orders VALUES (w, d, o, c, localtimestamp, NULL, line_count, w = ALL (suppliers));
    INSERT INTO new_order VALUES (w, d, o);

    FOR n IN 1..line_count LOOP
        SELECT price INTO unit_price FROM item WHERE id = items[n];
        IF NOT FOUND THEN
            RETURN NULL;
        END IF;
        wanted := uniform(1, 10);
        UPDATE stock
        SET quantity = quantity - wanted + CASE WHEN quantity - wanted < 10 THEN 91 ELSE 0 END,
            year_total = year_total + wanted,
            orders = orders + 1,
            remote_orders = remote_orders + (warehouse <> w)::int
        WHERE warehouse = suppliers[n] AND item = items[n]
        RETURNING (ARRAY[info_1, info_2, info_3, info_4, info_5,
                         info_6, info_7, info_8, info_9, info_10])[d] INTO STRICT info;
        INSERT INTO order_line
        VALUES (w, d, o, n, items[n], suppliers[n], NULL, wanted, wanted * unit_price, info);
        total := total + wanted * unit_price;
    END LOOP;
    RETURN round(total * (1 - rebate) * (1 + taxes), 2);
END $$;

CREATE FUNCTION take_payment(w int, warehouses int) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    d int := uniform(1, 10);
    remote boolean := random() < 0.15;
    cw int := CASE WHEN remote THEN other_warehouse(w, warehouses) ELSE w END;
    cd int := CASE WHEN remote THEN uniform(1, 10) ELSE d END;
    c int := pick_customer(cw, cd);
    paid numeric(6, 2) := uniform(100, 500000) / 100.0;
    place text;
    new_balance numeric;
BEGIN
    UPDATE warehouse SET year_total = year_total + paid WHERE id = w
    RETURNING name INTO STRICT place;
    UPDATE district SET year_total = year_total + paid WHERE warehouse = w AND id = d
    RETURNING place || '    ' || name INTO STRICT place;

    -- A customer with bad credit gets the payment put in front of the notes.
    UPDATE customer
    SET balance = balance - paid,
        year_payments = year_payments + paid,
        payments = payments + 1,
        notes = CASE credit WHEN 'BC' THEN left(concat_ws(' ', c, cd, cw, d, w, paid, notes), 500)
                ELSE notes END
    WHERE warehouse = cw AND district = cd AND id = c
    RETURNING balance INTO STRICT new_balance;
    INSERT INTO history VALUES (cw, cd, c, w, d, localtimestamp, paid, place);
    RETURN new_balance;
END $$;

CREATE FUNCTION show_order(w int, warehouses int) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    d int := uniform(1, 10);
    c int := pick_customer(w, d);
    who text;
    latest orders;
BEGIN
    SELECT concat_ws(' ', first_name, middle_name, last_name, balance) INTO STRICT who
    FROM customer WHERE warehouse = w AND district = d AND id = c;
    SELECT * INTO STRICT latest FROM orders WHERE warehouse = w AND district = d AND customer = c
    ORDER BY id DESC LIMIT 1;
    RETURN concat_ws(' ', who, latest,
                     ARRAY(SELECT (item, supplier, quantity, amount, delivered) FROM order_line
                           WHERE warehouse = w AND district = d AND order_id = latest.id));
END $$;

CREATE FUNCTION deliver(w int, warehouses int) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    chosen_carrier int := uniform(1, 10);
    o int;
    c int;
    due numeric;
    done int := 0;
BEGIN
    -- A warehouse's deliveries form a queue.
    PERFORM pg_advisory_xact_lock(w);
    FOR d IN 1..10 LOOP
        SELECT order_id INTO o FROM new_order WHERE warehouse = w AND district = d
        ORDER BY order_id LIMIT 1;
        CONTINUE WHEN NOT FOUND;
        DELETE FROM new_order WHERE warehouse = w AND district = d AND order_id = o;
        UPDATE orders SET carrier = chosen_carrier WHERE warehouse = w AND district = d AND id = o
        RETURNING customer INTO STRICT c;
        WITH sent AS (UPDATE order_line SET delivered = localtimestamp
                      WHERE warehouse = w AND district = d AND order_id = o RETURNING amount)
        SELECT sum(amount) INTO due FROM sent;
        UPDATE customer SET balance = balance + due, deliveries = deliveries + 1
        WHERE warehouse = w AND district = d AND id = c;
        done := done + 1;
    END LOOP;
    RETURN done;
END $$;

CREATE FUNCTION count_low_stock(w int, warehouses int) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    d int := uniform(1, 10);
    threshold int := uniform(10, 20);
    upcoming int := (SELECT next_order FROM district WHERE warehouse = w AND id = d);
    recent int[] := ARRAY(SELECT item FROM order_line WHERE warehouse = w AND district = d
                          AND order_id >= upcoming - 20 AND order_id < upcoming);
BEGIN
    RETURN (SELECT count(*) FROM stock
            WHERE warehouse = w AND item = ANY (recent) AND quantity < threshold);
END $$;
