# What history cannot answer is an error that gives the oldest readable time. It holds log only.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Past qw(history_cluster set_history point remember commit as_of_ok changes_ok);
use Walrec::Trouble qw(create_numbers fails_with leave_open grow_log trim_log);

my $node = history_cluster('main', settings => { 'walrec.history' => 0 });
my $s = $node->session;

sub count_as_of
{
    my ($table, $time) = @_; return "SELECT count(*) FROM walrec_as_of(NULL::$table, $time)";
}

# Both functions refuse the time, and the one that they offer instead can be read.
sub refused
{
    my ($table, $time, $label, $session) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    $session //= $s;
    my @results = map { $session->query($_) } count_as_of($table, $time),
      "SELECT FROM walrec_changes(NULL::$table, $time)";
    my ($oldest) = ($results[0]{error} // '') =~ /the oldest readable time is (.*)/;
    return is(
        join(' ',
            (map { $_->{sqlstate} } @results),
            $session->sqlstate(count_as_of($table, "'@{[ $oldest // '' ]}'"))),
        '72000 72000 00000',
        "no reading from before $label");
}

sub history_records
{
    return $s->value(
        q{SELECT count(*) FROM walrec_log_outline() WHERE type IN ('POINT', 'NOTE', 'VALUE')});
}

create_numbers($s, 't', 100);
$s->run(
    q{UPDATE t SET pad = (SELECT string_agg(md5(i::text), '') FROM generate_series(1, 300) i)
      WHERE id < 3}
);
$s->run('DELETE FROM t WHERE id = 1; SELECT walrec_checkpoint()');
is(history_records(), 0, 'while history is off, nothing is logged for it');
is($node->stats->{oldest_readable_time}, undef, 'no time is readable');
fails_with(
    $s, $_, '55000',
    [ qr/history is off/, qr/HINT: .*walrec[.]history/ ],
    "nor is there: $_"
) for count_as_of('t', 'now()'), 'SELECT walrec_history_point()', q{SELECT walrec_revert('700')};

# Transactions that began while it was off.
create_numbers($s, 'cut', 10);
my $deleter = leave_open($node, 'DELETE FROM t WHERE id = 50');
my $truncater = leave_open($node, 'TRUNCATE cut');
my $while_off = Walrec::Cluster::quote($s->value('SELECT now()'));
set_history($node, '1h');
$s = $node->session;
fails_with(
    $s, 'SELECT walrec_history_point()',
    '55000',
    [qr/began to alter a table/],
    'history waits for a TRUNCATE that it has no note of');
$truncater->run('COMMIT');
my $first = remember($s, 't');
as_of_ok($s, $first, 'beside a delete from before history');
$deleter->run('COMMIT');
refused('t', $first->{time}, 'that delete, once it has committed');
refused('cut', $while_off, 'history was turned on');
refused('cut', q{'-infinity'}, 'all time');

my $start = point($s);
$s->run('UPDATE t SET v = 2');
$s->poll_until('SELECT sum(v) = 2 * count(*) FROM walrec_as_of(NULL::t, now())');
pass('the worker logs a point after a commit');

for (
    'TRUNCATE t',
    'VACUUM FULL t',
    'CLUSTER t USING t_pkey',
    'ALTER TABLE t ALTER v TYPE bigint',
    'ALTER TABLE t SET UNLOGGED; ALTER TABLE t SET LOGGED',
    'ALTER TABLE t SET ACCESS METHOD heap; ALTER TABLE t SET ACCESS METHOD walrec')
{
    my $then = point($s);
    $s->run($_);
    refused('t', $then, $_);
}

$s->run('INSERT INTO t VALUES (1)');
my $indexed = remember($s, 't');
$s->run($_)
  for 'CREATE INDEX CONCURRENTLY extra ON t (v)', 'REINDEX TABLE CONCURRENTLY t',
  'DROP INDEX CONCURRENTLY extra';
as_of_ok($s, $indexed, 'after work on indexes');

# As a tool does that fills a copy, and exchanges the two files later.
$s->run('CREATE TABLE one AS SELECT 1 AS n; CREATE TABLE two AS SELECT 2 AS n');
$start = point($s);
$s->run(<<'SQL');
UPDATE pg_class c SET relfilenode = o.relfilenode FROM pg_class o
WHERE (c.relname, o.relname) IN (('one', 'two'), ('two', 'one'))
SQL
refused('one', $start, 'an exchange of files');

$start = point($s);
create_numbers($s, 'young', 3);
fails_with($s, count_as_of('young', $start),
    '72000', [qr/created the table/], 'nor from before a table');
is($s->value("SELECT count(*) FROM walrec_changes(NULL::young, $start)"),
    3, 'whose changes are all known');
$s->run('CREATE TABLE frozen (n int); COPY frozen FROM STDIN (FREEZE)', copy => "1\n");
refused('frozen', $start, 'a frozen load');

$s->run(<<'SQL');
CREATE TABLE parts (id int) PARTITION BY LIST (id);
CREATE TABLE p1 PARTITION OF parts FOR VALUES IN (1);
CREATE TABLE p2 PARTITION OF parts FOR VALUES IN (2);
CREATE TABLE p3 AS SELECT 3 AS id;
CREATE TABLE mother (id int); CREATE TABLE child (own text) INHERITS (mother);
INSERT INTO parts VALUES (1), (2); INSERT INTO child VALUES (1, 'x')
SQL
my $then = remember($s, qw(parts mother));
$s->run($_)
  for 'BEGIN; DROP TABLE p1; TRUNCATE p2; ROLLBACK',
  'CREATE TABLE p4 PARTITION OF parts FOR VALUES IN (4); INSERT INTO parts VALUES (4)',
  'DELETE FROM mother';
as_of_ok($s, $then, 'after a new partition, and DDL that was rolled back');
changes_ok($s, $then, remember($s, qw(parts mother)), 'likewise');

for (
    'ALTER TABLE parts ATTACH PARTITION p3 FOR VALUES IN (3)',
    'ALTER TABLE parts DETACH PARTITION p1',
    'ALTER TABLE parts DETACH PARTITION p3 CONCURRENTLY',
    'TRUNCATE p2',
    'DROP TABLE p2')
{
    $start = point($s);
    $s->run($_);
    refused('parts', $start, $_);
}
$s->run('ALTER TABLE child NO INHERIT mother');
refused('mother', $start, 'NO INHERIT');

$s->run('CREATE DATABASE model');
$node->session(dbname => 'model')->run('CREATE TABLE t AS SELECT 1 AS n');
$start = point($s);
$node->session(dbname => 'model')->run('DELETE FROM t');
$s->run('CREATE DATABASE copy TEMPLATE model');
refused('t', $start, 'the database was copied', $node->session(dbname => 'copy'));

$s->run(<<'SQL');
CREATE TEMP TABLE fleeting (n int); CREATE UNLOGGED TABLE unlogged (n int);
CREATE TABLE plain (id int) USING heap; CREATE VIEW seen AS TABLE t;
CREATE TABLE p5 PARTITION OF parts FOR VALUES IN (5) USING heap
SQL
fails_with($s, count_as_of($_, 'now()'), '0A000', [qr/has no history/], "$_ is refused")
  for qw(fleeting unlogged);
fails_with($s, count_as_of($_, 'now()'), '42809', [qr/walrec table/], "$_ is refused")
  for qw(plain seen parts int);
fails_with($s, count_as_of('t', 'NULL'), '22004', [], 'and so is a null time');

# Many points, so that a search takes the far links.
$s->run(
    'CREATE TABLE counter AS SELECT 0 AS n; CREATE TABLE marks (n int, at timestamptz) USING heap');
$s->run(<<'SQL');
DO $$ BEGIN FOR i IN 1..150 LOOP
  UPDATE counter SET n = i; COMMIT; INSERT INTO marks VALUES (i, walrec_history_point());
END LOOP; END $$
SQL
is($s->value('SELECT count(*) FROM marks m, walrec_as_of(NULL::counter, at) c WHERE c.n = m.n'),
    150, 'each of many points is found');

# Retention.
create_numbers($s, 'kept', 600);
$then = remember($s, 'kept');
$s->run($_) for 'DELETE FROM kept', 'VACUUM kept';
is($s->value(q{SELECT pg_relation_size('kept')}), 0, 'history keeps no dead row');
grow_log($s, 10);
trim_log($s);
$s->poll_until(q{SELECT held_by = 'history' FROM walrec_stats});
$node->restart;
$s = $node->session;
trim_log($s);
as_of_ok($s, $then, 'that only history has kept');

$node->configure('walrec.max_log_size' => '8MB');
$node->reload;
$s->poll_until("SELECT oldest_readable_time > $then->{time} FROM walrec_stats");
refused('kept', $then->{time}, 'log that walrec.max_log_size has given up');

$node->configure('walrec.max_log_size' => 0);
set_history($node, '1s');
$start = point($s);
grow_log($s, 9);
trim_log($s);

# The oldest readable time moves on until it is that of the last point.
my $last = point($s);
$s->poll_until("SELECT log_bytes < 4200000 AND oldest_readable_time >= $last FROM walrec_stats");
refused('kept', $start, 'the period, whose log goes without further writes');
is($s->value(count_as_of('kept', q{now() - interval '1 s'})),
    0, 'the start of the period is readable');

# A gap ends history for good, also one that a restart makes.
set_history($node, '1h');
$start = point($s);
set_history($node, '0');
set_history($node, '1h');
refused('kept', $start, 'history was off for a moment', $node->session);
$start = point($node->session);
$node->stop;
$node->recover('walrec.history' => 0);
$node->session->run('INSERT INTO kept VALUES (1); SELECT walrec_checkpoint()');
$node->crash_and_restart;
refused('kept', $start, 'a run without history', $node->session);

done_testing();
