# Autovacuum fires when it should, the statistics and progress views are truthful, space comes
# back, and updates stay in place where they can.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(walrec_only);

my $node =
  Walrec::Cluster->create('main', settings => { autovacuum => 'off', autovacuum_naptime => 1 });
my $session = $node->session;

sub run_and_report
{
    my @statements = @_;
    $session->run($_) for @statements, 'SELECT pg_stat_force_next_flush()';
    return;
}

sub statistics
{
    my ($table, $columns) = @_;
    return "SELECT $columns FROM pg_stat_user_tables WHERE relname = '$table'";
}

sub size_of { return $session->value("SELECT pg_relation_size('$_[0]')"); }

for my $table (qw(updated moved deleted inserted untouched shrunk))
{
    run_and_report("CREATE TABLE $table (id int PRIMARY KEY, v int)",
        "INSERT INTO $table SELECT i, 0 FROM generate_series(1, 5000) i");
    run_and_report("VACUUM ANALYZE $table");
}

my $full = size_of('shrunk');
run_and_report('DELETE FROM shrunk WHERE id > 500', 'VACUUM shrunk');
cmp_ok(size_of('shrunk'), '<', $full / 5, 'VACUUM gives empty tail pages back');
run_and_report(
    'DELETE FROM shrunk WHERE id < 500',
    'VACUUM shrunk',
    'INSERT INTO shrunk SELECT i, 0 FROM generate_series(501, 5400) i');
cmp_ok(size_of('shrunk'), '<=', $full, 'and the freed slots are used again');

my $before = size_of('updated');
run_and_report(
    'UPDATE updated SET v = 1',
    'UPDATE moved SET id = -id',
    'DELETE FROM deleted WHERE id % 2 = 0',
    'INSERT INTO inserted SELECT i, 0 FROM generate_series(5001, 10000) i');
is($session->value(statistics('deleted', 'n_live_tup, n_dead_tup')),
    '2500|2500', 'deleted rows are dead');
is($session->value(statistics('moved', 'n_tup_hot_upd, n_dead_tup')), '0|5000',
    'so are moved ones');
walrec_only(
    sub {
        is($session->value(statistics('updated', 'n_tup_upd, n_dead_tup')),
            '5000|0', 'an update in place leaves nothing dead');
        is(size_of('updated'), $before, 'and takes no space');
        like(
            $session->value(
                <<'SQL'), qr/Heap Fetches: 0\b/, 'and index-only scans stay index-only');
SET LOCAL enable_seqscan = off;
SET LOCAL enable_bitmapscan = off;
EXPLAIN ANALYZE SELECT id FROM updated WHERE id > 0
SQL
        run_and_report(
            'CREATE TABLE child (parent int REFERENCES untouched, v int, note text)',
            'INSERT INTO child SELECT i, 0 FROM generate_series(1, 10) i');
        my $moves = $node->stats->{updates_moved};
        run_and_report('UPDATE child SET v = 1', 'UPDATE untouched SET v = 1 WHERE id <= 10');
        is($node->stats->{updates_moved}, $moves, 'tables with foreign keys are updated in place');
        is($session->value(<<'SQL'), 'heap', 'a TOAST table is a heap table');
SELECT amname FROM pg_class c JOIN pg_class t ON t.oid = c.reltoastrelid
  JOIN pg_am a ON a.oid = t.relam
WHERE c.relname = 'child'
SQL
    });

# The expression stops at the last row until the advisory lock is released.
$session->run(<<'SQL');
CREATE FUNCTION held(id int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
  IF id = 5000 THEN PERFORM pg_advisory_xact_lock_shared(1); END IF;
  RETURN id;
END $$;
CREATE TABLE watched AS SELECT generate_series(1, 5000) AS id;
SELECT pg_advisory_lock(1);
SQL
my $pages = size_of('watched') / $session->value('SHOW block_size');
my $worker = $node->session;
$worker->submit('CREATE INDEX watched_held ON watched (held(id))');
ok($worker->blocks, 'the index build reaches the last row');
is(
    $session->value(
        'SELECT blocks_total, blocks_done >= blocks_total - 1 FROM pg_stat_progress_create_index'),
    "$pages|t",
    'and its progress says so');
$session->run('SELECT pg_advisory_unlock(1)');
is($worker->result->{tag}, 'CREATE INDEX', 'the build finishes');

$session->run('SELECT pg_advisory_lock(1)');
$worker->submit('VACUUM FULL watched');
ok($worker->blocks, 'VACUUM FULL reaches its index rebuild');
is(
    $session->value(
        'SELECT heap_tuples_scanned, heap_tuples_written, heap_blks_total'
          . ' FROM pg_stat_progress_cluster'
    ),
    "5000|5000|$pages",
    'and has counted what it copied');
$session->run('SELECT pg_advisory_unlock(1)');
is($worker->result->{tag}, 'VACUUM', 'the rewrite finishes');

# With these rows and this delay, VACUUM would take minutes.
$session->run($_)
  for 'DROP INDEX watched_held', 'INSERT INTO watched SELECT generate_series(5001, 200000)',
  'DELETE FROM watched WHERE id % 50 = 0';
$pages = size_of('watched') / $session->value('SHOW block_size');
$worker->run('SET vacuum_cost_delay = 100; SET vacuum_cost_limit = 1');
$worker->submit('VACUUM watched');
ok(
    $session->poll_until(
        "SELECT heap_blks_total = $pages AND heap_blks_scanned > 0 FROM pg_stat_progress_vacuum"),
    'VACUUM reports the pages it scans');
$worker->cancel;
$worker->result;
$session->run('DROP TABLE watched');

$node->configure(autovacuum => 'on');
$node->reload;
ok($session->poll_until(statistics($_, 'autovacuum_count > 0')), "autovacuum visits the table $_")
  for qw(deleted moved inserted);
ok($session->poll_until(statistics($_, 'autoanalyze_count > 0')), "autoanalyze visits the table $_")
  for qw(updated deleted);
is($session->value(statistics('deleted', 'n_live_tup')), 2500, 'the live rows are counted');
is($session->value(statistics('untouched', 'autovacuum_count, autoanalyze_count')),
    '0|0', 'a quiet table is left alone');
walrec_only(
    sub {
        is($session->value(statistics('updated', 'autovacuum_count')),
            0, 'updates in place need no vacuum');
    });
$node->verify_ok('after the upkeep');

done_testing();
