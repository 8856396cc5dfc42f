# The xid counter goes all the way round. Old rows stay visible although their xids come to look
# like the future and are then used again, and no walrec table is scanned to that end.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn open_transaction digest ledger_ok settled_ok
  walrec_only);
use Walrec::Trouble qw(skip_xids);

my $node = Walrec::Cluster->create('main', settings => { autovacuum => 'off' });
create_ledger($node);
churn($node, 100);
open_transaction($node, 1)->run('ROLLBACK');
my $session = $node->session;
$session->run($_)
  for q{CREATE TABLE cold AS SELECT i, repeat('c', 200)::char(200)
        FROM generate_series(1, 20000) i},
  'SELECT pg_stat_force_next_flush()', 'VACUUM cold', 'SELECT pg_stat_force_next_flush()',
  'SELECT pg_stat_reset()';

sub jump_to
{
    my ($xid) = @_;
    skip_xids($node, $xid);
    is($node->session->value('SELECT max(age(datfrozenxid)) < 1000000 FROM pg_database'),
        't', "the limits follow the counter to $xid");
    return;
}

for my $xid (1_400_000_000, 2_800_000_000, 2**32 - 200)
{
    my $expected = digest($node);
    jump_to($xid);
    is(digest($node), $expected, "the rows are all there at xid $xid");
    churn($node, 20);
}

# One snapshot and one loser span the wrap, and the oldest xids are then reused and aborted.
my $reader = $node->session;
$reader->run('BEGIN ISOLATION LEVEL REPEATABLE READ');
my $old = digest($reader);
my $loser = open_transaction($node, 1);
churn($node, 300);
$session = $node->session;
$session->run(
    'DO $$ BEGIN FOR i IN 1..2000 LOOP PERFORM pg_current_xact_id(); ROLLBACK; END LOOP; END $$');
is($session->value('SELECT pg_current_xact_id()::text::bigint >> 32'), 1,
    'the counter has wrapped');
is(digest($reader), $old, 'a snapshot from before the wrap still holds');

walrec_only(
    sub {
        my ($touched, $pages) = @{ $session->rows(<<'SQL')->[0] };
SELECT heap_blks_read + heap_blks_hit, pg_relation_size(relid) / current_setting('block_size')::int
FROM pg_statio_user_tables WHERE relname = 'cold'
SQL
        cmp_ok($touched, '<', $pages / 2, 'the table that nobody wrote was never scanned');
    });

churn($node, 20);
my $expected = digest($node);
$node->crash_and_restart;
ledger_ok($node, $expected, 'after the wrap and a crash');
settled_ok($node, 'after the wrap and a crash');
is($node->session->value('SELECT count(*) FROM cold'), 20_000, 'the oldest rows are still visible');

done_testing();
