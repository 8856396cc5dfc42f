# A row whose xid has come to look like the future stays visible when the record of a lock on it
# leaves the log ahead of the horizon.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use PostgreSQL::Test::Utils;
use Test::More;
use Walrec::Cluster;

Walrec::Cluster::require_walrec();
my $XIDS_IN_SEGMENT = 1 << 20;
my $node = Walrec::Cluster->create('main',
    settings => { autovacuum => 'off', 'walrec.max_log_size' => '8MB' });
$node->session->run(<<'SQL');
ALTER DATABASE template0 ALLOW_CONNECTIONS true;
CREATE TABLE t (id int PRIMARY KEY, v int);
INSERT INTO t SELECT i, 0 FROM generate_series(1, 5) i;
UPDATE t SET v = 1 WHERE id = 2;
CREATE TABLE filler (pad text);
SQL

for my $xid (1_400_000_000, 2_800_000_000)
{
    $node->stop;
    system_or_bail('pg_resetwal', '-x', $xid, $node->data_dir);
    append_to_file(sprintf('%s/pg_xact/%04X', $node->data_dir, $xid / $XIDS_IN_SEGMENT),
        "\0" x ($XIDS_IN_SEGMENT / 4));
    $node->recover;
    $node->session(dbname => $_)->run('VACUUM FREEZE') for qw(template0 template1 postgres) x 2;
}

my ($session, $old, $locker) = map { $node->session } 1 .. 3;
my $end = $node->stats->{insert_lsn};
$session->poll_until("SELECT horizon_lsn >= '$end' FROM walrec_stats");
$old->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');

# Row 1 is locked, 2 was once updated, 3 is locked twice, 4 points at a CLR, and 5 is left alone.
$locker->run('BEGIN; SELECT FROM t WHERE id <= 4 FOR KEY SHARE');
$session->run($_)
  for 'SELECT FROM t WHERE id = 3 FOR SHARE', 'BEGIN; UPDATE t SET v = 9 WHERE id = 4; ROLLBACK';
$locker->run('COMMIT');

my $locked = $node->stats->{insert_lsn};
$session->run(q{INSERT INTO filler SELECT repeat('x', 1000) FROM generate_series(1, 13000)});
$session->run(q{SELECT walrec_checkpoint('cache_consistent')});
$session->poll_until("SELECT oldest_lsn > '$locked' FROM walrec_stats");
is($session->value("SELECT horizon_lsn < '$locked' FROM walrec_stats"),
    't', 'the locks have left the log, but are not below the horizon');

my $ROWS = q{SELECT string_agg(id || ':' || v, ' ' ORDER BY id) FROM t};
my $ORIGINAL = '1:0 2:1 3:0 4:0 5:0';
is($session->value($ROWS), $ORIGINAL, 'a new snapshot sees every row');
is($old->value($ROWS), $ORIGINAL, 'so does the old one');
is($session->value("SET enable_seqscan = off; $ROWS WHERE id > 0"), $ORIGINAL, 'and the index');
is($session->run('SELECT FROM t WHERE id IN (1, 4) FOR UPDATE')->{tag},
    'SELECT 2', 'they can be locked again');
is($session->value("BEGIN; DELETE FROM t; ROLLBACK; $ROWS"), $ORIGINAL, 'deleted and brought back');
is($session->value("UPDATE t SET v = v + 1; $ROWS"), '1:1 2:2 3:1 4:1 5:1', 'and updated');
is($old->value($ROWS), $ORIGINAL, 'unseen by the old snapshot');
$node->verify_ok('at the end', 'postgres');

done_testing();
