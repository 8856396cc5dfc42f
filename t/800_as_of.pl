# A read as of a point gives what a snapshot saw then, and the changes lead from each to the next.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Past qw(history_cluster point remember rows_of commit as_of_ok changes_ok);
use Walrec::Trouble qw(fails_with leave_open abandon hold_undo finish_undo trim_log);

my $node = history_cluster('main', test_points => 1, replication => 1);
my $s = $node->session;
my @tables = qw(t bare parts low);

$s->run(<<'SQL');
CREATE TABLE t (id int PRIMARY KEY, v int, note text);
ALTER TABLE t ALTER note SET STORAGE external;
CREATE TABLE bare (v int, note text);
CREATE TABLE parts (id int, v int, note text) PARTITION BY RANGE (id);
CREATE TABLE low PARTITION OF parts FOR VALUES FROM (0) TO (100);
CREATE TABLE high (note text, gone int, v int, id int);
ALTER TABLE high DROP gone;
ALTER TABLE parts ATTACH PARTITION high FOR VALUES FROM (100) TO (1000);
CREATE FUNCTION noise(seed int, blocks int) RETURNS text LANGUAGE sql
    RETURN (SELECT string_agg(md5(seed || '.' || i), '') FROM generate_series(1, blocks) i);
SQL

my @points = remember($s, @tables);

sub step
{
    my (@statements) = @_;
    $s->run($_) for @statements;
    push @points, remember($s, @tables);
    return;
}

sub check_all_points
{
    my ($session, $label) = @_;
    subtest "every point, $label" => sub {
        as_of_ok($session, $points[$_], $_) for 0 .. $#points;
        changes_ok($session, @points[ $_ - 1, $_ ], $_) for 1 .. $#points;
        changes_ok($session, @points[ 0, -1 ], 'over all');
    };
    return;
}

step(<<'SQL');
INSERT INTO t SELECT i, 0, noise(i, CASE WHEN i % 50 = 0 THEN 600 ELSE 2 END)
FROM generate_series(1, 300) i;
INSERT INTO bare SELECT i % 5, repeat(noise(i % 5, 90), 4 * (i % 20 / 19)) FROM generate_series(1, 200) i;
INSERT INTO parts SELECT i, 0, noise(i, i % 3 * 100) FROM generate_series(1, 200, 3) i
SQL
$s->run('COPY bare FROM STDIN', copy => "7\ta\n7\ta\n8\t\\N\n");
step('UPDATE t SET v = v + 1', 'UPDATE t SET v = v + 1, note = note || note WHERE id % 3 = 0');
step('UPDATE t SET id = id + 1000 WHERE id % 25 = 0', 'UPDATE parts SET id = 200 - id, v = 1');
step('DELETE FROM t WHERE id > 1100', 'DELETE FROM bare WHERE v < 3', 'VACUUM');
step(q{INSERT INTO bare SELECT i, 'in a reused slot' FROM generate_series(1, 150) i},
    'UPDATE t SET note = NULL WHERE id % 50 = 0');
step(<<'SQL', 'BEGIN; DELETE FROM t; DELETE FROM parts; ROLLBACK');
BEGIN;
SELECT FROM t FOR SHARE;
SAVEPOINT a; DELETE FROM t WHERE id < 50; UPDATE parts SET id = id + 300; ROLLBACK TO a;
SAVEPOINT b; UPDATE t SET v = -1 WHERE id < 20; RELEASE b;
INSERT INTO t VALUES (1, 5, 'x'), (5000, 5, 'y') ON CONFLICT (id) DO UPDATE SET v = 5;
DELETE FROM t WHERE id = 5000;
SELECT FROM t FOR UPDATE;
COMMIT
SQL

# Open at one point and committed by the next, with more subtransactions than a snapshot lists.
my $open = leave_open($node, <<'SQL');
DO $$ BEGIN FOR i IN 1..80 LOOP
  BEGIN UPDATE t SET v = v + 100 WHERE id = i; EXCEPTION WHEN others THEN RAISE; END;
END LOOP; END $$; DELETE FROM low WHERE id < 30
SQL
leave_open($node, q{DELETE FROM bare WHERE v = 4})->run(q{PREPARE TRANSACTION 'p'});
step('UPDATE t SET v = 7 WHERE id > 200');
$open->run('COMMIT');
step(q{COMMIT PREPARED 'p'}, 'DELETE FROM parts WHERE id > 150', 'VACUUM (FREEZE)');

hold_undo($node, 'error');
abandon($node,
    'DELETE FROM t WHERE id < 100; UPDATE t SET v = 9, id = -id; INSERT INTO bare VALUES (1)');
step();
check_all_points($s, 'with a loser on the pages');
finish_undo($node);
step('DELETE FROM bare', 'VACUUM');
is($s->value(q{SELECT pg_relation_size('bare')}), 0, 'VACUUM has emptied a file');

my $standby = $node->create_standby('standby', settings => { 'walrec.history' => 0 });
check_all_points($standby->session, 'on a standby that has replayed no point');

$open = leave_open($node, 'DELETE FROM t');
trim_log($s);
$node->crash_and_restart;
$s = $node->session;
step('UPDATE t SET v = 0');
check_all_points($s, 'after a crash');
$node->wait_for_standby($standby);
as_of_ok($standby->session, $points[$_], "$_ on the standby") for 1, $#points;
fails_with($standby->session, 'SELECT walrec_history_point()',
    '25006', [], 'a standby logs no point');
$standby->configure('walrec.history' => '1h');
$standby->restart;
$standby->promote;
as_of_ok($standby->session, $points[2], 'after a promotion');
$standby->stop;

$node->restart;
$s = $node->session;
$s->run('BEGIN; DELETE FROM t WHERE id < 9; UPDATE t SET v = 3');
as_of_ok($s, $points[-1], 'after a restart, behind changes of our own');
$s->run('ROLLBACK');

# What walrec_changes() says of each change.
my $start = point($s);
my $before = $s->value('SELECT clock_timestamp()');
my $xid = commit($s, <<'SQL');
INSERT INTO parts VALUES (2, 0, 'a'); SAVEPOINT a; UPDATE parts SET id = 902 WHERE note = 'a';
UPDATE parts SET v = 1 WHERE note = 'a'; DELETE FROM parts WHERE note = 'a'
SQL
my $after = $s->value('SELECT clock_timestamp()');
is($s->value(<<"SQL"), <<"ROWS" =~ s/\n\z//r, 'a move between partitions is one update');
SELECT xid, committed_at BETWEEN '$before' AND '$after', operation, before, after
FROM walrec_changes(NULL::parts, $start)
SQL
$xid|t|insert||(2,0,a)
$xid|t|update|(2,0,a)|(902,0,a)
$xid|t|update|(902,0,a)|(902,1,a)
$xid|t|delete|(902,1,a)|
ROWS
is(
    $s->value("SELECT string_agg(operation, ' ') FROM walrec_changes(NULL::low, $start)"),
    'insert delete',
    'and a delete for the partition that it leaves');
$s->run('UPDATE t SET id = 7000 WHERE id = 7');
is($s->value("SELECT operation, (before).id, (after).id FROM walrec_changes(NULL::t, $start)"),
    'update|7|7000', 'so is a move within a table');

# A trigger swallows one row between partitions, and the next row moves within its own.
$s->run(<<'SQL');
CREATE TABLE lossy (id int PRIMARY KEY) PARTITION BY RANGE (id);
CREATE TABLE lossy1 PARTITION OF lossy FOR VALUES FROM (0) TO (10);
CREATE TABLE lossy2 PARTITION OF lossy FOR VALUES FROM (10) TO (99);
INSERT INTO lossy VALUES (9), (20);
CREATE FUNCTION swallow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
CREATE TRIGGER swallow BEFORE INSERT ON lossy2 FOR EACH ROW EXECUTE FUNCTION swallow()
SQL
$start = point($s);
$s->run('UPDATE lossy SET id = id + 1');
is($s->value("SELECT operation, before, after FROM walrec_changes(NULL::lossy, $start)"),
    "delete|(9)|\nupdate|(20)|(21)", 'a move that does not arrive is a delete');

# The scan.
my $then = $points[1]{time};
like(
    $s->value("EXPLAIN SELECT sum(v) FROM walrec_as_of(NULL::t, $then) WHERE id < 5"),
    qr/Custom Scan \(walrec_as_of\)/,
    'a read of columns is a scan');
is($s->value(<<"SQL"), '0 2 1', 'which takes a new time from a parameter');
SELECT string_agg((SELECT coalesce(max(v), 0) + count(*)
                   FROM walrec_as_of(NULL::t, at) WHERE id = 1)::text, ' ')
FROM unnest(ARRAY[$points[0]{time}, $points[2]{time}, $then]::timestamptz[]) at
SQL
$s->run(
    "UPDATE t SET v = 10 + (SELECT count(*) FROM walrec_as_of(NULL::t, $then) o WHERE o.id <= t.id)
     WHERE id < 5"
);
is($s->value(q{SELECT string_agg(v::text, ' ' ORDER BY id) FROM t WHERE id < 5}),
    '11 12 13 14', 'and starts over for each outer row, while the table changes');
$s->run("BEGIN; DELETE FROM t; INSERT INTO t SELECT * FROM walrec_as_of(NULL::t, $then); COMMIT");
$s->run('VACUUM');
is_deeply(rows_of($s, 't'), $points[1]{rows}{t}, 'a table can be filled from its own past');

$s->run(q{ALTER TABLE t ADD extra text DEFAULT 'new', DROP note});
is($s->value("SELECT * FROM walrec_as_of(NULL::t, $then) WHERE id = 50"),
    '50|0|new', 'a column added since shows its default, and a dropped one is gone');
if ($node->pg_version >= 18)
{
    $s->run('ALTER TABLE t ADD twice int GENERATED ALWAYS AS (id * 2) VIRTUAL');
    is($s->value("SELECT twice FROM walrec_as_of(NULL::t, $then) WHERE id = 50"),
        100, 'a virtual column is computed');
}

# More deletions, moves and undone deletions than work_mem holds.
$s->run(q{SET work_mem = '64kB'; CREATE TABLE many AS SELECT generate_series(1, 20000) AS id});
$s->run('CREATE UNIQUE INDEX ON many (id)');
my $few = remember($s, 'many');
$s->run($_)
  for 'BEGIN; DELETE FROM many WHERE id % 2 = 0; ROLLBACK',
  'UPDATE many SET id = -id WHERE id % 3 > 0',
  'DELETE FROM many WHERE id % 5 > 2 OR id % 5 < -2', 'VACUUM many';
as_of_ok($s, $few, 'with little memory');
changes_ok($s, $few, remember($s, 'many'), 'with little memory');

done_testing();
