package Walrec::Differential::Schema;

# The tables of the differential test. All have the same columns, so any statement fits any:
#
#   id    the primary key                born   the statement that gave the row its id
#   n     seldom indexed                 grp    indexed, with duplicates
#   code  unique in some tables          ref    a foreign key in some tables
#   pad   always inline: rows that grow  body   long enough for TOAST
#
# {method} and {fillfactor} differ between the twins.

use strict;
use warnings;

use Walrec::WorkloadIndexes;

our $KEYS = 80;

my $COLUMNS =
  'id int PRIMARY KEY, born int, n int, grp int, code int, ref int, pad text, body text';

# A family is the tables that one statement can reach through constraints. Traits:
#   referenced   removing a key visits other tables' rows, in physical order
#   deferred     constraints are checked at commit, in the order the rows were written
#   overlapping  a constraint may meet several conflicting rows, in physical order; and it is
#                checked only by updates that add index entries, so all updates must
my @FAMILIES = (
    [ { name => 'plain' } ],
    [ { name => 'many_indexes' } ],
    [ { name => 'many_trees', many_trees => 1 } ],
    [ { name => 'before_triggers' } ],
    [ { name => 'after_triggers' } ],
    [ { name => 'partitioned', partitioned => 1 } ],
    [ { name => 'not_logged' } ],
    [ { name => 'temp_rows', temporary => 1 } ],
    [ { name => 'booking', overlapping => 1, deferred => 1 } ],
    [
        { name => 'parent', referenced => 1, deferred => 1 },
        { name => 'cascading_child', deferred => 1 },
        { name => 'nulling_child', deferred => 1 },
        { name => 'deferred_child', deferred => 1 }
    ]);

for my $family (@FAMILIES)
{
    my @names = map { $_->{name} } @$family;
    $_->{family} = \@names for @$family;
}

sub families { return @FAMILIES; }

sub shared_tables
{
    return 'audit', map { $_->{name} } grep { !$_->{temporary} } map { @$_ } @FAMILIES;
}

my $FUNCTIONS = <<'SQL';
CREATE FUNCTION noise(seed int, size int) RETURNS text IMMUTABLE PARALLEL SAFE LANGUAGE sql AS $$
    SELECT left(string_agg(md5(seed || ':' || i), '' ORDER BY i), size)
    FROM generate_series(0, size / 32) i $$;

CREATE FUNCTION brief(r anyelement) RETURNS text STABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
BEGIN
    RETURN format('id=%s born=%s n=%s grp=%s code=%s ref=%s pad=%s body=%s %s', r.id, r.born, r.n,
        r.grp, r.code, r.ref, length(r.pad), length(r.body), left(md5(r::text), 8));
END $$;

CREATE FUNCTION brief_at(relation regclass, place tid) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    line text;
BEGIN
    EXECUTE format('SELECT brief(t) FROM %s t WHERE ctid = $1', relation) INTO line USING place;
    RETURN line;
END $$;

CREATE FUNCTION report_row() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE NOTICE '% % old: % new: %', TG_NAME, TG_OP, brief(OLD), brief(NEW);
    RETURN NULL;
END $$;

CREATE FUNCTION audit_row() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO audit (id, n, pad) VALUES (coalesce(NEW.id, OLD.id), NEW.n - OLD.n, TG_OP);
    RETURN NULL;
END $$;

CREATE FUNCTION adjust_row() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE NOTICE '% % old: % new: %', TG_NAME, TG_OP, brief(OLD), brief(NEW);
    IF TG_OP = 'DELETE' THEN RETURN CASE WHEN OLD.n % 11 <> 0 THEN OLD END; END IF;
    IF NEW.n % 13 = 0 THEN RETURN NULL; END IF;
    IF NEW.n % 5 = 0 THEN NEW.n := NEW.n + 1; END IF;
    IF NEW.n % 7 = 0 THEN NEW.grp := NEW.n % 10; END IF;
    RETURN NEW;
END $$;

CREATE FUNCTION report_transition() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_OP <> 'INSERT' THEN
        RAISE NOTICE 'old table: %', (SELECT array_agg(o::text ORDER BY o::text) FROM
            (SELECT id, n, grp, code, md5(pad), md5(body) FROM old_rows) o);
    END IF;
    IF TG_OP <> 'DELETE' THEN
        RAISE NOTICE 'new table: %', (SELECT array_agg(o::text ORDER BY o::text) FROM
            (SELECT id, n, grp, code, md5(pad), md5(body) FROM new_rows) o);
    END IF;
    RETURN NULL;
END $$;

CREATE FUNCTION read_backward(query text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    source refcursor;
    line text;
BEGIN
    OPEN source SCROLL FOR EXECUTE query;
    MOVE FORWARD ALL IN source;
    LOOP
        FETCH PRIOR FROM source INTO line;
        EXIT WHEN NOT FOUND;
        RETURN NEXT line;
    END LOOP;
    CLOSE source;
END $$;

CREATE FUNCTION rows_of(query text) RETURNS text STABLE LANGUAGE plpgsql AS $$
DECLARE
    answer text;
BEGIN
    EXECUTE format('SELECT array_agg(r::text ORDER BY r::text) FROM (%s) r', query) INTO answer;
    RETURN answer;
END $$;
CREATE FUNCTION by_sequential_scan(query text) RETURNS text STABLE LANGUAGE sql
    SET enable_seqscan = on SET enable_indexscan = off SET enable_bitmapscan = off
    RETURN rows_of(query);
CREATE FUNCTION by_index_scan(query text) RETURNS text STABLE LANGUAGE sql
    SET enable_seqscan = off SET enable_indexscan = on SET enable_bitmapscan = off
    SET enable_indexonlyscan = off RETURN rows_of(query);
CREATE FUNCTION by_index_only_scan(query text) RETURNS text STABLE LANGUAGE sql
    SET enable_seqscan = off SET enable_indexscan = on SET enable_bitmapscan = off
    SET enable_indexonlyscan = on RETURN rows_of(query);
CREATE FUNCTION by_bitmap_scan(query text) RETURNS text STABLE LANGUAGE sql
    SET enable_seqscan = off SET enable_indexscan = off SET enable_bitmapscan = on
    RETURN rows_of(query);

-- The anchor's row makes a doomed transaction fail here even when the other tables are empty.
CREATE TABLE anchor AS SELECT 1 AS one;
CREATE FUNCTION scan_whole(VARIADIC names text[]) RETURNS SETOF bigint LANGUAGE plpgsql
    SET enable_seqscan = on SET enable_indexscan = off SET enable_bitmapscan = off
    SET max_parallel_workers_per_gather = 0 AS $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY 'anchor'::text || names LOOP
        RETURN QUERY EXECUTE format('SELECT count(*) FROM %I', name);
    END LOOP;
END $$;
SQL

my $INDEXES_AND_CONSTRAINTS = <<'SQL';
CREATE UNIQUE INDEX ON plain (code);
CREATE UNIQUE INDEX ON not_logged (code);
CREATE UNIQUE INDEX ON after_triggers (code);
CREATE UNIQUE INDEX ON parent (code);

CREATE INDEX ON many_indexes USING hash (code);
CREATE INDEX ON many_indexes USING gin ((ARRAY[grp, code]));
CREATE INDEX ON many_indexes USING gist (int4range(grp, grp + 2));
CREATE INDEX ON many_indexes USING spgist (point(grp, id));
CREATE INDEX ON many_indexes USING brin (ref) WITH (pages_per_range = 1);
CREATE INDEX ON many_indexes (code) INCLUDE (ref) WHERE grp < 5;

-- Updates stay in place under all of these, unless a key becomes equal to an earlier one without
-- being identical, or the key of one of the last three changes.
CREATE INDEX ON many_trees (grp DESC, n NULLS FIRST);
CREATE INDEX ON many_trees (code) WITH (deduplicate_items = off);
CREATE INDEX ON many_trees (ref) INCLUDE (code) WHERE grp < 5;
CREATE INDEX ON many_trees ((n % 7));
CREATE INDEX ON many_trees (round(n % 3, grp / 8));
CREATE INDEX ON many_trees ((translate(left(pad, 1), '0123456789', 'ABCDEFABCD') COLLATE any_case));
CREATE INDEX ON many_trees ((left(pad, 9)::name));
CREATE INDEX ON many_trees (right(body, 2200)) WHERE body IS NOT NULL;
CREATE INDEX ON many_trees USING brin (n) WITH (pages_per_range = 1);
CREATE INDEX ON many_trees USING hash ((code / 100));
CREATE INDEX ON many_trees USING gin ((ARRAY[n / 50]));
CREATE UNIQUE INDEX ON many_trees (id, born) WHERE grp = 9;

-- Under a hash index a new key moves the row on walrec too.
CREATE INDEX ON booking USING hash (born);
ALTER TABLE booking ADD UNIQUE (code) DEFERRABLE INITIALLY DEFERRED,
    ADD EXCLUDE USING gist (int4range(ref, ref, '[]') WITH &&) WHERE (ref IS NOT NULL) DEFERRABLE;

ALTER TABLE cascading_child ADD FOREIGN KEY (ref) REFERENCES parent
    ON DELETE CASCADE ON UPDATE CASCADE;
ALTER TABLE nulling_child ADD FOREIGN KEY (ref) REFERENCES parent
    ON DELETE SET NULL ON UPDATE SET NULL;
ALTER TABLE deferred_child ADD FOREIGN KEY (ref) REFERENCES parent DEFERRABLE INITIALLY DEFERRED;
CREATE INDEX ON cascading_child (ref);

ALTER TABLE before_triggers ADD twice int GENERATED ALWAYS AS (grp * 2) STORED;
CREATE TRIGGER adjust BEFORE INSERT OR UPDATE OR DELETE ON before_triggers
    FOR EACH ROW EXECUTE FUNCTION adjust_row();
CREATE TRIGGER audit AFTER INSERT OR UPDATE OR DELETE ON before_triggers
    FOR EACH ROW EXECUTE FUNCTION audit_row();
CREATE CONSTRAINT TRIGGER at_commit AFTER INSERT OR UPDATE OR DELETE ON after_triggers
    DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION report_row();
SQL

sub _row_trigger
{
    my ($name) = @_;
    return "CREATE TRIGGER report AFTER INSERT OR UPDATE OR DELETE ON $name
            FOR EACH ROW EXECUTE FUNCTION report_row();";
}

sub _transition_triggers
{
    my ($name) = @_;
    my ($old, $new) = ('OLD TABLE old_rows', 'NEW TABLE new_rows');
    my %tables = (INSERT => $new, UPDATE => "$old $new", DELETE => $old);
    return map {
        "CREATE TRIGGER after_$_ AFTER $_ ON $name REFERENCING $tables{$_}
         EXECUTE FUNCTION report_transition();"
    } sort keys %tables;
}

sub _fill
{
    my ($name) = @_;

    # Few rows hold their parent back, or no parent could ever be deleted.
    my $ref = $name eq 'deferred_child' ? 'CASE WHEN i % 5 = 0 THEN i END' : 'i';
    return "ALTER TABLE $name ALTER pad SET STORAGE PLAIN;
        CREATE INDEX ${name}_grp ON $name (grp);
        INSERT INTO $name SELECT i, 0, i, i % 10, i, $ref, noise(i, i * 37 % 600),
            CASE WHEN i % 9 = 2 THEN noise(i, 3000) END
        FROM generate_series(1, $KEYS) i WHERE i % 4 <> 0;";
}

sub _create
{
    my ($name, $kind, $method) = @_;
    return "CREATE $kind $name ($COLUMNS) USING $method WITH (fillfactor = {fillfactor});";
}

sub _create_partitioned
{
    my @bounds = ('MINVALUE', 4, 30, 'MAXVALUE');
    return "CREATE TABLE partitioned ($COLUMNS) PARTITION BY RANGE (id);", map {
        "CREATE TABLE partition_$_ PARTITION OF partitioned
         FOR VALUES FROM ($bounds[$_ - 1]) TO ($bounds[$_])
         USING {method} WITH (fillfactor = {fillfactor});"
    } 1 .. $#bounds;
}

# Some tables tied by foreign keys are heap in both twins, so that keys cross between methods.
sub shared_sql
{
    my ($random) = @_;
    my @sql = ("CREATE TABLE audit ($COLUMNS); ALTER TABLE audit DROP CONSTRAINT audit_pkey;");
    for my $table (grep { !$_->{temporary} } map { @$_ } @FAMILIES)
    {
        my $name = $table->{name};
        my $method = @{ $table->{family} } > 1 && $random->percent(20) ? 'heap' : '{method}';
        push @sql,
          $table->{partitioned}
          ? _create_partitioned()
          : _create($name, $name eq 'not_logged' ? 'UNLOGGED TABLE' : 'TABLE', $method),
          _fill($name);
    }
    return join "\n", $Walrec::WorkloadIndexes::CREATE_COLLATION, $FUNCTIONS, @sql, $INDEXES_AND_CONSTRAINTS,
      (map { _row_trigger($_) } qw(after_triggers partition_1 cascading_child)),
      (map { _transition_triggers($_) } qw(after_triggers partitioned));
}

sub connection_sql
{
    return _create('temp_rows', 'TEMPORARY TABLE', '{method}') . _fill('temp_rows');
}

1;
