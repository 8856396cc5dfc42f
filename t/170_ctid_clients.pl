# Others who hold a row by its ctid: postgres_fdw, logical apply, and newer servers' RETURNING.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;

my $remote = Walrec::Cluster->create('remote', replication => 'logical');
my $node = Walrec::Cluster->create('main');
my ($far, $s, $other) = ($remote->session, $node->session, $node->session);

my $JOBS = <<'SQL';
CREATE TABLE job (id int PRIMARY KEY, v int);
INSERT INTO job SELECT i, 0 FROM generate_series(1, 9) i;
CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN coalesce(NEW, OLD); END';
CREATE TRIGGER late AFTER UPDATE OR DELETE ON job FOR EACH ROW EXECUTE FUNCTION pass();
ANALYZE job;
SQL
$_->run($JOBS) for $far, $s;

subtest 'postgres_fdw' => sub {
    $s->run(sprintf <<'SQL', Walrec::Cluster::quote($remote->host), $remote->port);
CREATE EXTENSION postgres_fdw;
CREATE SERVER remote FOREIGN DATA WRAPPER postgres_fdw
    OPTIONS (host %s, port '%d', dbname 'postgres');
CREATE USER MAPPING FOR CURRENT_USER SERVER remote;
CREATE FOREIGN TABLE far_job (id int, v int) SERVER remote OPTIONS (table_name 'job');
SQL

    # A volatile condition stays here, so the rows are locked there and then written by ctid.
    my $place = $s->value('UPDATE far_job SET v = 1 WHERE id = 1 AND random() < 2 RETURNING ctid');
    is($far->value("SELECT * FROM job WHERE ctid = '$place'"), '1|1', 'returns the remote place');
    $s->run('BEGIN');
    $s->run('UPDATE far_job SET v = v + 1 WHERE id < 3 AND random() < 2') for 1 .. 3;
    $s->run('DELETE FROM far_job WHERE id > 2 AND random() < 2; COMMIT');
    is($far->value('SELECT * FROM job ORDER BY id'), "1|4\n2|3", 'writes a row again and again');
};

sub place_of { my ($id) = @_; return $s->value("SELECT ctid FROM job WHERE id = $id"); }

# Runs the statement behind another transaction's update of the row. Returns its one row, and the
# place of the version that it waited for.
sub after_wait
{
    my ($id, $sql) = @_;
    my $place = $other->value("BEGIN; UPDATE job SET v = v + 10 WHERE id = $id RETURNING ctid");
    $s->submit($sql);
    $other->poll_until('SELECT cardinality(pg_blocking_pids(' . $s->pid . ')) > 0');
    $other->run('COMMIT');
    my $result = $s->result;
    return $result->{error} // join('|', @{ $result->{rows}[0] }), $place;
}

sub merge
{
    my ($id, $action) = @_;
    return "MERGE INTO job USING (VALUES ($id)) s (k) ON id = k WHEN MATCHED THEN $action";
}

subtest 'MERGE ... RETURNING' => sub {
    plan skip_all => 'needs PostgreSQL 17' if $node->pg_version < 17;
    my ($row) = after_wait(8, merge(8, 'UPDATE SET v = v + 1 RETURNING job.ctid, v'));
    is($row, place_of(8) . '|11', 'an update');
    ($row, my $place) = after_wait(8, merge(8, 'DELETE RETURNING job.ctid, v'));
    is($row, "$place|21", 'a delete');
};

subtest 'RETURNING old and new' => sub {
    plan skip_all => 'needs PostgreSQL 18' if $node->pg_version < 18;
    my $both = 'RETURNING old.ctid, old.v, new.v, new.ctid';
    my %writes = (
        UPDATE => "UPDATE job SET v = v + 1 WHERE id = 1 $both",
        MERGE => merge(1, "UPDATE SET v = v + 1 $both"),
        'ON CONFLICT' =>
          "INSERT INTO job VALUES (1) ON CONFLICT (id) DO UPDATE SET v = job.v + 1 $both");
    for my $name (sort keys %writes)
    {
        $s->run('BEGIN; UPDATE job SET v = 0 WHERE id = 1');
        my $place = place_of(1);
        is($s->value($writes{$name}), "$place|0|1|" . place_of(1), "$name after our own write");
        $s->run('COMMIT');
        (my $row, $place) = after_wait(1, $writes{$name});
        is($row, "$place|11|12|" . place_of(1), "$name after a wait");
    }
    my ($row, $place) = after_wait(2, 'DELETE FROM job WHERE id = 2 RETURNING old.ctid, old.v');
    is($row, "$place|10", 'DELETE after a wait');

    $s->run(<<'SQL');
CREATE TABLE parts (part int, v int) PARTITION BY LIST (part);
CREATE TABLE part_0 PARTITION OF parts FOR VALUES IN (0);
CREATE TABLE part_1 PARTITION OF parts FOR VALUES IN (1);
CREATE TRIGGER late AFTER UPDATE OR DELETE ON parts FOR EACH ROW EXECUTE FUNCTION pass();
INSERT INTO parts VALUES (0, 0), (0, 5);
SQL
    is($s->value("UPDATE parts SET part = 1, v = 6 WHERE v = 5 $both"),
        '(0,2)|5|6|(0,1)', 'a move to another partition');
};

subtest 'logical apply' => sub {
    $far->run(<<'SQL');
CREATE TABLE keyless (a int, b text);
ALTER TABLE keyless REPLICA IDENTITY FULL;
CREATE TABLE keyed (id int PRIMARY KEY, v int);
CREATE PUBLICATION changes FOR TABLE keyless, keyed;
SQL

    # Apply compares this type between finding a row and locking it, so it can be held there.
    $s->run(<<'SQL');
CREATE TYPE gated;
CREATE FUNCTION gated_in(cstring) RETURNS gated STRICT LANGUAGE internal AS 'int4in';
CREATE FUNCTION gated_out(gated) RETURNS cstring STRICT LANGUAGE internal AS 'int4out';
CREATE TYPE gated (INPUT = gated_in, OUTPUT = gated_out, LIKE = int4);
CREATE FUNCTION equal(gated, gated) RETURNS bool LANGUAGE plpgsql AS
    'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN $1::text = $2::text; END';
CREATE OPERATOR = (FUNCTION = equal, LEFTARG = gated, RIGHTARG = gated);
CREATE OPERATOR CLASS gated_ops DEFAULT FOR TYPE gated USING hash AS OPERATOR 1 =;
CREATE TABLE keyless (a gated, b text);

CREATE TABLE keyed (id int PRIMARY KEY, v int);
CREATE TABLE audit (n serial, change text);
CREATE FUNCTION write_again() RETURNS trigger LANGUAGE plpgsql AS
    'BEGIN UPDATE public.keyed SET v = v + 100 WHERE pg_trigger_depth() = 1; RETURN NULL; END';
CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN INSERT INTO public.audit (change) VALUES (concat(OLD.v, '>', NEW.v)); RETURN NULL; END $$;
CREATE TRIGGER first AFTER UPDATE ON keyed FOR EACH ROW EXECUTE FUNCTION write_again();
CREATE TRIGGER second AFTER UPDATE ON keyed FOR EACH ROW EXECUTE FUNCTION audit();
ALTER TABLE keyed ENABLE REPLICA TRIGGER first, ENABLE REPLICA TRIGGER second;
SQL
    $s->run('CREATE SUBSCRIPTION changes CONNECTION '
          . Walrec::Cluster::quote($remote->connstr('postgres'))
          . ' PUBLICATION changes WITH (copy_data = off)');
    $far->run(q{INSERT INTO keyless VALUES (1, 'first')});
    $s->poll_until('SELECT count(*) = 1 FROM keyless');

    $s->run('SELECT pg_advisory_lock(1)');
    $far->run(q{UPDATE keyless SET b = 'remote'});
    $s->poll_until(
        q{SELECT count(*) = 1 FROM pg_locks WHERE locktype = 'advisory' AND NOT granted});
    $s->run($_) for q{UPDATE keyless SET b = 'local'}, 'SELECT pg_advisory_unlock(1)';
    $far->run('INSERT INTO keyed VALUES (1, 0); UPDATE keyed SET v = 1; UPDATE keyed SET v = 2');
    $s->poll_until('SELECT count(*) = 1 FROM keyed');
    is($s->value('SELECT b FROM keyless'), 'local', 'a row that changed meanwhile is no match');
    is( $s->value(q{SELECT string_agg(change, ' ' ORDER BY n) FROM audit}),
        '1>101 0>1 2>102 101>2',
        'a trigger gets its event after another has written the row');
};

done_testing();
