# Stale entries and marks on a standby, where replay waits for no scan.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Entries qw(use_plan marked_rows plans_agree);
use Walrec::Trouble qw(flush_wal);

Walrec::Cluster::require_walrec();
my $primary = Walrec::Cluster->create(
    'primary',
    replication => 1,
    settings => {
        autovacuum => 'off',
        max_standby_streaming_delay => -1,
        'walrec.indexed_in_place' => 'on'
    });
my $standby = $primary->create_standby('standby');
my ($writer, $reader, $watcher) = ($primary->session, $standby->session, $standby->session);

# VACUUM does not flush its WAL.
sub vacuum
{
    $writer->run('VACUUM t');
    flush_wal($primary);
    return;
}

sub fresh_table
{
    my ($index) = @_;
    $writer->run(<<"SQL");
DROP TABLE IF EXISTS t;
CREATE TABLE t (id int PRIMARY KEY, v int);
INSERT INTO t SELECT i, i FROM generate_series(1, 300) i;
CREATE INDEX t_v ON t $index;
SQL
    return vacuum();
}

for my $case ([ index => 'id' ], [ index_only => 'v' ], [ bitmap => 'id' ], [ bitmap => '' ])
{
    my ($plan, $column) = @$case;
    fresh_table('(v)');
    $writer->run('UPDATE t SET v = -v WHERE id > 290');
    $primary->wait_for_standby($standby);
    use_plan($reader, $plan);
    $reader->run("BEGIN; DECLARE c CURSOR FOR SELECT $column FROM t WHERE v > 0; MOVE 1 IN c");
    vacuum();
    $primary->wait_for_standby($standby);
    is(marked_rows($watcher, 't'), 0, "replay clears the marks under a cursor: $plan of ($column)");
    is($reader->run('MOVE ALL IN c')->{tag}, 'MOVE 289', 'which passes over its stale entries');
    $reader->run('COMMIT');
}

# In the second case no entry is removed, but an older version is outside the predicate.
for my $case ([ 'removing an entry', '(v)', 5, 1 ], [ 'clearing a mark', '(id) WHERE v < 0', 0, 0 ])
{
    my ($step, $index, $old_key, $rows) = @$case;
    my $query = 'SELECT count(*) FROM t WHERE ' . ($old_key ? "v = $old_key" : 'v < 0');
    fresh_table($index);
    $primary->wait_for_standby($standby);
    $reader->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
    $writer->run('UPDATE t SET v = -v WHERE id = 5');
    vacuum();
    $standby->poll_standby(<<'SQL');
SELECT wait_event = 'RecoveryConflictSnapshot' FROM pg_stat_activity WHERE backend_type = 'startup'
SQL
    plans_agree($reader, $query, $rows, "$step waits for a snapshot that needs it");
    is($reader->value(q{SELECT count(*) FROM walrec_verify('t')}), 0, 'and the index is sound');
    $reader->run('COMMIT');
    $primary->wait_for_standby($standby);
    plans_agree($reader, $query, 1 - $rows, 'a new snapshot sees the update');
}

# The update is never finished, so the promoted standby has to undo it.
fresh_table('(v)');
$writer->run('BEGIN; UPDATE t SET v = v + 1000');
$primary->session->run('CHECKPOINT');
$primary->wait_for_standby($standby);
$primary->crash;
$standby->promote;
$standby->wait_for_undo;
plans_agree($reader, 'SELECT count(*), max(v) FROM t WHERE v > 0', '300|300', 'after promotion');
$standby->verify_ok('undo has kept the marks');

done_testing();
