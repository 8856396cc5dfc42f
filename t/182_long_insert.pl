# A long INSERT logs a record for each page, and nothing that SQL can do tells it from heap's.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::BesideHeap qw(like_heap);
use Walrec::Cluster;

Walrec::Cluster::require_walrec();

my $node =
  Walrec::Cluster->create('main', settings => { autovacuum => 'off', wal_level => 'logical' });
my $session = $node->session;
my $FILL = 'INSERT INTO t SELECT i, i % 7 FROM generate_series(1, 5000) i';

sub records_of
{
    my ($sql) = @_;
    my $start = $session->value('SELECT insert_lsn FROM walrec_stats');
    $session->run($sql);
    return $session->value(
        "SELECT count(*) FROM walrec_log_outline('$start') WHERE operation = 'insert'");
}

$session->run($_)
  for 'CREATE TABLE t (id int PRIMARY KEY, n int)', 'CREATE INDEX ON t ((n + id)) WHERE n > 2';
my $records = records_of($FILL);
my $pages = $session->value(q{SELECT pg_relation_size('t') / 8192});
cmp_ok($records, '<=', 1000 + $pages + 4, 'after 1,000 rows there is about one record a page');
$session->run('TRUNCATE t');
is(records_of("$FILL RETURNING ctid"), 5000, 'with RETURNING there is one a row');

$session->run('CREATE TABLE child (parent int REFERENCES t)');
cmp_ok(records_of('INSERT INTO child SELECT id FROM t'), '<', 1030, 'a foreign key is no obstacle');

$session->run($_) for 'DROP TABLE child', 'DELETE FROM t WHERE id % 3 = 0', 'VACUUM t';
$session->run('INSERT INTO t SELECT i, 0 FROM generate_series(5001, 6600) i');
is($session->value(q{SELECT pg_relation_size('t') / 8192}), $pages, 'batches reuse freed room');

$session->run($_)
  for 'TRUNCATE t', $FILL,
  'BEGIN; INSERT INTO t SELECT i, 3 FROM generate_series(5001, 9000) i; CHECKPOINT';
$node->crash;
$node->recover;
$session = $node->session;
is($session->value('SELECT count(*) FROM t'), 5000, 'a crash keeps the committed batches alone');
$node->verify_ok;

$session->run($_)
  for 'CREATE TABLE streamed (id int PRIMARY KEY, body text)',
  'ALTER TABLE streamed ALTER body SET STORAGE EXTERNAL',
  q{SELECT pg_create_logical_replication_slot('s', 'test_decoding')},
  q{INSERT INTO streamed SELECT i, repeat('x', CASE i % 700 WHEN 0 THEN 5000 ELSE 1 END)
    FROM generate_series(1, 3000) i};
is( $session->value(<<'SQL'), 't', 'logical decoding gives the rows in order, toasted ones too');
SELECT array_agg(data) = ARRAY(SELECT format('table public.streamed: INSERT: id[integer]:%s body[text]:%L',
                                             id, body) FROM streamed ORDER BY id)
FROM pg_logical_slot_get_changes('s', NULL, NULL) WHERE data LIKE 'table%'
SQL

like_heap($node, 'indexes, constraints and rollbacks', <<"SCRIPT");
CREATE TABLE t (id int PRIMARY KEY, n int, r int4range, EXCLUDE USING gist (r WITH &&))
CREATE INDEX ON t ((n + id)) WHERE id > 4000
$FILL
SET enable_seqscan = off
Index> SELECT count(*), sum(n) FROM t WHERE id > 0
Index> SELECT count(*) FROM t WHERE n + id > 0 AND id > 4000
23505> INSERT INTO t SELECT i, 0 FROM generate_series(7500, 5000, -1) i
23505> INSERT INTO t SELECT 6000 + i % 1500, 0 FROM generate_series(1, 1501) i
23P01> INSERT INTO t SELECT i, 0, int4range(i % 1200, i % 1200 + 1) FROM generate_series(6000, 7200) i
22012> INSERT INTO t SELECT i, 1 / (i - 8500) FROM generate_series(6000, 9000) i
BEGIN; SAVEPOINT s; INSERT INTO t SELECT id + 5000, n FROM t; ROLLBACK TO s
INSERT INTO t SELECT id + 5000, n FROM t; COMMIT
SELECT count(*), sum(id) FROM t WHERE id > 0
SCRIPT

my $values = join ', ', map { "($_, " . ($_ % 1300 ? 0 : 'rows_so_far()') . ')' } 1 .. 2700;
like_heap($node, 'whatever looks at the table meanwhile sees every row so far', <<"SCRIPT");
CREATE TABLE t (id int PRIMARY KEY, n int)
CREATE FUNCTION rows_so_far() RETURNS int LANGUAGE plpgsql AS
  'BEGIN RETURN (SELECT count(*) FROM t); EXCEPTION WHEN OTHERS THEN RETURN -1; END'
INSERT INTO t SELECT i, CASE WHEN i = 1500 THEN rows_so_far() END FROM generate_series(1, 1500) i
SELECT n FROM t WHERE id = 1500
TRUNCATE t
INSERT INTO t VALUES $values
SELECT * FROM t WHERE n <> 0
TRUNCATE t; ALTER TABLE t ADD CONSTRAINT few CHECK (id < 1500 OR rows_so_far() < 1499)
23514> $FILL
ALTER TABLE t DROP CONSTRAINT few
CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql AS
  'BEGIN RAISE NOTICE ''% %'', rows_so_far(), (SELECT count(*) FROM added); RETURN NULL; END'
CREATE TRIGGER tell AFTER INSERT ON t REFERENCING NEW TABLE AS added EXECUTE FUNCTION tell()
$FILL
SCRIPT

my $by_cursor = $session->sqlstate(q{SELECT '<a/>'::xml}) ne '00000' ? '' : <<'SCRIPT';
TRUNCATE t
BEGIN; DECLARE c CURSOR FOR SELECT peek('calm')
INSERT INTO t SELECT i, 1500, CASE i WHEN 1200 THEN cursor_to_xml('c', 1, false, true, '') END
  FROM generate_series(1, 1500) i
SELECT seen FROM t WHERE id = 1200
COMMIT
SCRIPT
like_heap($node, 'so does a function that a built-in one calls', <<'SCRIPT' . $by_cursor);
CREATE TABLE t (id int PRIMARY KEY, parent int REFERENCES t, seen text); CREATE TABLE notes (n int)
CREATE TYPE mood AS ENUM ('calm')
CREATE FUNCTION one() RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN 1; END'
CREATE FUNCTION peek(mood) RETURNS json LANGUAGE plpgsql AS
  'BEGIN INSERT INTO notes VALUES (one()); RETURN to_json(count(*)) FROM t; END'
CREATE CAST (mood AS json) WITH FUNCTION peek
INSERT INTO t SELECT i, 1500, CASE i WHEN 1200 THEN to_json('calm'::mood) END FROM generate_series(1, 1500) i
SELECT seen FROM t WHERE id = 1200
SCRIPT

like_heap($node, 'AFTER triggers and deferred constraints get each row, in order', <<"SCRIPT");
CREATE TABLE t (id int PRIMARY KEY, n int)
CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql AS
  'BEGIN RAISE NOTICE ''% %'', TG_LEVEL, NEW; UPDATE t SET n = 9 WHERE id = NEW.id + 500; RETURN NULL; END'
CREATE TRIGGER a AFTER INSERT ON t EXECUTE FUNCTION tell()
CREATE TRIGGER b AFTER INSERT ON t FOR EACH ROW WHEN (NEW.id % 500 = 0) EXECUTE FUNCTION tell()
$FILL
CREATE TABLE child (parent int REFERENCES t, n int UNIQUE INITIALLY DEFERRED)
23503> INSERT INTO child SELECT generate_series(1, 5001)
BEGIN; INSERT INTO child SELECT i, i % 1500 FROM generate_series(1, 1501) i
23505> COMMIT
INSERT INTO child SELECT id, id FROM t
23503> DELETE FROM t WHERE id = 5000
SCRIPT

done_testing();
