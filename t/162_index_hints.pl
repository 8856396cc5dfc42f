# An index marks an entry dead without logging that. It must not do so for a delete that a crash
# can still take back.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Stall qw(hold_worker stop_wal_writer);

Walrec::Cluster::require_walrec();
my $node = Walrec::Cluster->create(
    'main',
    test_points => 1,
    settings => {
        shared_buffers => '1MB',
        autovacuum => 'off',
        enable_seqscan => 'off',
        enable_bitmapscan => 'off'
    });
my $session = $node->session;
$session->run($_) for <<'SQL', 'VACUUM FREEZE';
CREATE EXTENSION pageinspect;
CREATE TABLE t (id int PRIMARY KEY, v int);
INSERT INTO t SELECT i, i FROM generate_series(1, 4) i;
CREATE TABLE filler USING heap WITH (fillfactor = 10)
    AS SELECT repeat('x', 500) FROM generate_series(1, 500);
SQL
my $LOOK_UP = q{SELECT string_agg(v::text, ',' ORDER BY v) FROM t WHERE id BETWEEN 1 AND 4};
my $DEAD_ENTRIES = q{SELECT count(*) FROM bt_page_items('t_pkey', 1) WHERE dead};

# Fetches by TID, unlike a sequential scan, take every buffer in turn.
my $EVICT_ALL = <<'SQL';
SELECT sum((SELECT count(*) FROM filler WHERE ctid = format('(%s,1)', i % 500)::tid))
FROM generate_series(1, 2000) i
SQL

$session->run('DELETE FROM t WHERE id = 4');
is($session->value($LOOK_UP), '1,2,3', 'a row is deleted');
is($session->value($DEAD_ENTRIES), 1, 'after a flushed commit, a scan marks its entry');

# With every page clean before the commit, evicting one flushes no WAL.
hold_worker($node);
stop_wal_writer($node);
$session->run($_)
  for 'SET synchronous_commit = off',
  'BEGIN; DELETE FROM t WHERE id = 1; SAVEPOINT s; UPDATE t SET id = 20 WHERE id = 2',
  'CHECKPOINT', 'COMMIT';
is($session->value($LOOK_UP), '3', 'one more is deleted and one moved, asynchronously');
is($session->value($DEAD_ENTRIES), 1, 'a scan leaves their entries alone');
$session->run($EVICT_ALL);

$node->crash_and_restart;
$session = $node->session;
is($session->value('SELECT sum(id) FROM t WHERE v > 0'), 6, 'the crash takes that commit back');
is($session->value($LOOK_UP), '1,2,3', 'the index finds both rows again');
is($session->sqlstate('INSERT INTO t VALUES (1, 0)'), '23505', 'and refuses a duplicate');
$node->verify_ok('after the crash', 'postgres');

# A leaf that has changed since the commit cannot reach the disk before it.
$session->value($LOOK_UP);
my $dead_before = $session->value($DEAD_ENTRIES);
hold_worker($node);
stop_wal_writer($node);
$session->run($_)
  for 'SET synchronous_commit = off', 'BEGIN; DELETE FROM t WHERE id = 3', 'CHECKPOINT', 'COMMIT',
  $LOOK_UP, 'INSERT INTO t VALUES (5, 5)', $LOOK_UP;
is($session->value($DEAD_ENTRIES), $dead_before + 1, 'a scan marks an entry on a newer leaf');
$session->run($EVICT_ALL);

$node->crash_and_restart;
$session = $node->session;
is($session->value('SELECT count(*) FROM t WHERE v = 3'), 0, 'writing that leaf saves the commit');
$node->verify_ok('after both crashes', 'postgres');

done_testing();
