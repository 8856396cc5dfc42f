# Whole rows are logged for decoding only at wal_level = logical.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;

my $ROWS = 500;
my $WIDTH = 1000;
my $node = Walrec::Cluster->create(
    'main',
    replication => 1,
    settings => { full_page_writes => 'off', autovacuum => 'off' });

# WAL bytes a row for an update of one small column of wide rows.
sub update_cost
{
    my ($identity) = @_;
    my $session = $node->session;
    $session->run(<<"SQL");
DROP TABLE IF EXISTS t;
CREATE TABLE t (id int PRIMARY KEY, v int, pad text) WITH (fillfactor = 40);
ALTER TABLE t REPLICA IDENTITY $identity;
INSERT INTO t SELECT i, 0, repeat('p', $WIDTH) FROM generate_series(1, $ROWS) i;
SQL
    my $plan = $session->value('EXPLAIN (ANALYZE, WAL) UPDATE t SET v = 1');
    my ($bytes) = $plan =~ /WAL: .*bytes=(\d+)/ or die "no WAL usage in: $plan";
    return $bytes / $ROWS;
}

my %replica = map { $_ => update_cost($_) } qw(DEFAULT FULL);
cmp_ok($replica{DEFAULT}, '<', $WIDTH / 2, 'at replica, the unchanged column is not logged');
cmp_ok($replica{FULL}, '<', $replica{DEFAULT} * 1.1, 'and the replica identity costs nothing');

$node->configure(wal_level => 'logical');
$node->restart;
my %logical = map { $_ => update_cost($_) } qw(DEFAULT FULL);
cmp_ok($logical{DEFAULT}, '>', $WIDTH, 'at logical, the new row is logged');
cmp_ok($logical{DEFAULT}, '<', 2 * $WIDTH, 'but not the old row, unless the identity needs it');

done_testing();
