# A standby query is cancelled only when what it needs is removed, and never with feedback on.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;

my $primary = Walrec::Cluster->create(
    'primary',
    replication => 1,
    settings => { autovacuum => 'off', max_standby_streaming_delay => 0, wal_keep_size => '512MB' }
);
my $writer = $primary->session;
my $standby = $primary->create_standby('standby');
my $totals = 'SELECT count(*), sum(v), sum(ascii(pad)) FROM t WHERE id > 0';
my $original = '1000|1000|97000';

# What a snapshot taken on the standby before the statements gives after them.
sub old_snapshot_after
{
    my (%case) = @_;
    $writer->run(<<'SQL');
DROP TABLE IF EXISTS t;
CREATE TABLE t (id int PRIMARY KEY, v int, pad text) WITH (fillfactor = 30);
INSERT INTO t SELECT i, 1, repeat('a', 500) FROM generate_series(1, 1000) i;
SQL
    $primary->wait_for_standby($standby);

    # The snapshot takes no table lock yet, so only a cutoff xid can cancel it.
    my $reader = $standby->session;
    my $xmin = $reader->value(
        'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_snapshot_xmin(pg_current_snapshot())');
    $writer->poll_until("SELECT age($case{feedback}) >= age('$xmin'::xid)") if $case{feedback};
    $writer->run($_) for @{ $case{statements} };
    $writer->run('SELECT walrec_checkpoint()') if Walrec::Cluster::is_walrec();
    $writer->run('CHECKPOINT');
    $primary->wait_for_standby($standby);

    my $result = $reader->query("SET LOCAL enable_seqscan = off; $totals");
    $reader->disconnect;
    return $result->{error} ? $result->{sqlstate} : join '|', @{ $result->{rows}[0] };
}

my %harmless = (
    'an insert' => ['INSERT INTO t VALUES (1001, 1, NULL)'],
    'an update' => ['UPDATE t SET v = 2'],
    'row locks' => ['SELECT FROM t FOR UPDATE'],
    'a rollback' => ['BEGIN; UPDATE t SET v = 2; DELETE FROM t; ROLLBACK'],
    'a delete' => ['DELETE FROM t WHERE id > 500'],
    'a vacuum with nothing to remove' => ['VACUUM t']);
is(old_snapshot_after(statements => $harmless{$_}), $original, "no conflict from $_")
  for sort keys %harmless;

my @purge = ('DELETE FROM t WHERE id > 500', 'VACUUM (TRUNCATE off) t');
my @map_set = ('INSERT INTO t VALUES (1001, 1, NULL)', 'VACUUM t');
my @overwrite = map { "UPDATE t SET v = v + 1, pad = repeat('$_', 500)" } ('b' .. 'u') x 2;
my @index_churn = ('UPDATE t SET id = -id') x 8;
is(old_snapshot_after(statements => \@purge), '40001', 'purging rows cancels the query');
is(old_snapshot_after(statements => \@map_set), '40001', 'so does marking newer rows all-visible');

# Whether these remove anything depends on timing, but a wrong answer is never allowed.
my $cancelled_or_right = qr/\A(?:40001|\Q$original\E)\z/;
like(old_snapshot_after(statements => \@overwrite), $cancelled_or_right, 'many overwrites');
like(old_snapshot_after(statements => \@index_churn), $cancelled_or_right, 'index deletion');

$standby->configure(hot_standby_feedback => 'on', wal_receiver_status_interval => 1);
$standby->restart;
is(
    old_snapshot_after(
        feedback => '(SELECT backend_xmin FROM pg_stat_replication WHERE backend_xmin IS NOT NULL)',
        statements => [ @overwrite, @index_churn, @purge, @map_set ]),
    $original,
    'feedback keeps everything the snapshot needs');

$writer->run(q{SELECT pg_create_physical_replication_slot('standby')});
$standby->configure(primary_slot_name => 'standby');
$standby->restart;
is(
    old_snapshot_after(
        feedback => '(SELECT xmin FROM pg_replication_slots)',
        statements => [ @overwrite, @purge ]),
    $original,
    'also when it goes through a slot');

done_testing();
