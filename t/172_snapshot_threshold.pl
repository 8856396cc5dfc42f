# Under old_snapshot_threshold a rewrite drops what an old snapshot needs. That snapshot must then
# get an error, and never newer rows.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;

Walrec::Cluster::require_walrec();
plan skip_all => 'the setting went in PostgreSQL 17' if Walrec::Cluster::server_version() >= 17;
my $node = Walrec::Cluster->create('main',
    settings => { old_snapshot_threshold => 0, autovacuum => 'off' });
my ($s, $old) = ($node->session, $node->session);
$s->run("CREATE TABLE $_ AS SELECT i AS id, 0 AS v FROM generate_series(1, 3) i")
  for qw(changed emptied untouched);
$s->run('CREATE INDEX ON changed (id)');

$old->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1; SAVEPOINT start');
$s->run('UPDATE changed SET v = 1 WHERE id = 1; DELETE FROM changed WHERE id = 2');
$s->run('DELETE FROM emptied');

# A threshold of zero is five seconds.
$s->run('SELECT pg_sleep(5.5), txid_current()');
$s->run($_) for 'SELECT txid_current()', 'VACUUM FULL changed, emptied';

for my $query (
    'TABLE changed',
    'TABLE emptied',
    q{SET LOCAL enable_seqscan = off; SELECT * FROM changed WHERE ctid = '(0,1)'})
{
    is($old->sqlstate($query), '72000', $query);
    $old->run('ROLLBACK TO start');
}
is($old->value('SELECT count(*) FROM untouched'), 3, 'an unchanged table can still be read');
is($s->value('SELECT * FROM changed ORDER BY id'), "1|1\n3|0", 'and all by a new snapshot');

done_testing();
