# Stale index entries go as soon as nobody needs them, by scans, at a split and by VACUUM, and
# autovacuum is told of them.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Entries qw(indexed_numbers use_plan entry_count marked_rows plans_agree);

Walrec::Cluster::require_walrec();
my $node = Walrec::Cluster->create('main',
    settings => { autovacuum => 'off', log_statement => 'none' });
my ($s, $old) = map { $node->session } 1 .. 2;
$s->run('CREATE EXTENSION pageinspect');

sub one_by_one
{
    my ($count, $statement) = @_;
    return $s->run("DO \$\$ BEGIN FOR i IN 1..$count LOOP $statement; COMMIT; END LOOP; END \$\$");
}

sub dead_rows
{
    $s->run('SELECT pg_stat_force_next_flush()');
    return $s->value(q{SELECT pg_stat_get_dead_tuples('t'::regclass)});
}

use_plan($s, 'index');
for my $kind ('', 'UNLOGGED', 'TEMPORARY')
{
    indexed_numbers($s, 1000, '(id) WHERE v > 0', kind => $kind);
    one_by_one(900,
        'UPDATE t SET v = 0 WHERE id =
         (SELECT id FROM t WHERE v > 0 ORDER BY id LIMIT 1 FOR UPDATE)');
    is($s->value('SELECT min(id) FROM t WHERE v > 0'), 901, "a queue is taken in order $kind");
    cmp_ok(entry_count($s, 't_v'), '<=', 110, 'and its scans leave few stale entries behind');
    $s->run('VACUUM t');
    is(entry_count($s, 't_v') . '|' . marked_rows($s, 't'), '100|0', 'VACUUM takes the rest');
}

indexed_numbers($s, 50, '(v)');
one_by_one(3000, 'UPDATE t SET v = 100 + i * 7919 % 3001 WHERE id = 1 + i % 50');
is($s->value(q{SELECT pg_relation_size('t_v') / 8192}), 2, 'a full leaf is pruned and not split');

indexed_numbers($s, 2000, '((v / 500))');
$s->run('UPDATE t SET v = v + 250');
$s->run('VACUUM t');
is(entry_count($s, 't_v'), 2000, 'VACUUM takes stale entries out of deduplicated tuples');

# What an old snapshot needs stays, and what is older goes.
indexed_numbers($s, 3, '(v)');
$s->run('UPDATE t SET v = v + 10');
$old->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
one_by_one(100, 'UPDATE t SET v = v + 10 WHERE id < 3');
my $report = join "\n", @{ $s->run('VACUUM VERBOSE t')->{notices} };
like($report, qr/marks: 1 cleared, 2 kept, 3 stale index entries removed/, 'VACUUM reports marks');
is(entry_count($s, 't_v'), 203, 'it keeps an entry for each version that a snapshot may need');
plans_agree($old, 'SELECT v FROM t WHERE v > 0', "11\n12\n13", 'the old snapshot finds its rows');
$node->verify_ok('under an old snapshot');
$old->run('COMMIT');

dead_rows();
$s->run('VACUUM t');
is(entry_count($s, 't_v') . '|' . marked_rows($s, 't'), '3|0', 'afterwards one VACUUM is enough');
use_plan($s, 'index_only');
like($s->value('EXPLAIN ANALYZE SELECT v FROM t WHERE v > 0'),
    qr/Heap Fetches: 0/, 'and index-only scans skip the table again');

# Autovacuum goes by the count of dead rows.
is(dead_rows(), 0, 'nothing is left for autovacuum');
$old->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
one_by_one(40, 'UPDATE t SET v = v + 1 WHERE id = 1');
$s->run('UPDATE t SET v = v');
is(dead_rows(), 40, 'each change of a key counts as a dead row');
$s->run('ANALYZE t');
is(dead_rows(), 40, 'ANALYZE does not forget them, although it finds one marked row');
$s->run('VACUUM t');
is(dead_rows(), 40, 'nor does a VACUUM that has to leave them');
$old->run('COMMIT');
$s->run('VACUUM (INDEX_CLEANUP off) t');
is(marked_rows($s, 't'), 1, 'without index cleanup the mark stays');

indexed_numbers($s, 50_000, '(v)');
$s->run('UPDATE t SET v = -v; DELETE FROM t WHERE id % 10 = 0');
$s->run(q{SET maintenance_work_mem = '1MB'});
$report = join "\n", @{ $s->run('VACUUM VERBOSE t')->{notices} };
like($report, qr/index scans: 2\n.*marks: 45000 cleared/s, 'with little memory it takes rounds');
is(entry_count($s, 't_v'), 45_000, 'and leaves one entry for each row');

# A version from before the index, which an old snapshot holds, makes the expression fail.
indexed_numbers($s, 2, '(v)');
$s->run('UPDATE t SET v = 0 WHERE id = 1');
$old->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$s->run('UPDATE t SET v = 5 WHERE id = 1');
$s->run($_) for 'CREATE INDEX t_inverse ON t ((100 / v))', 'UPDATE t SET v = v * 2';
is($s->sqlstate($_), '00000', "$_ survives a version without a key")
  for 'VACUUM t', 'REINDEX TABLE t';
plans_agree($old, 'SELECT v FROM t WHERE v >= 0', "0\n2", 'the old snapshot still reads it');
$node->verify_ok('with that version');
$old->run('COMMIT');
$s->run('VACUUM t');
is(entry_count($s, 't_inverse') . '|' . marked_rows($s, 't'), '2|0', 'and later all is tidy');

$s->run('UPDATE t SET v = v + 1; DROP INDEX t_v, t_inverse; ALTER TABLE t DROP CONSTRAINT t_pkey');
$s->run('VACUUM t');
is(marked_rows($s, 't'), 0, 'marks are cleared when their indexes are gone');

done_testing();
