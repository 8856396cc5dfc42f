# A key goes from A to B and back to A while scans hint entries dead. No entry of a living row may
# get LP_DEAD: an old snapshot, a rollback or the key's return may need any of them.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Entries qw(indexed_numbers use_plan plans_agree);

Walrec::Cluster::require_walrec();
my $node = Walrec::Cluster->create('main', settings => { autovacuum => 'off' });
my ($s, $at_a, $at_b, $writer) = map { $node->session } 1 .. 4;
$s->run('CREATE EXTENSION pageinspect');

my $SNAPSHOT = 'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1';

# Scans each key alone and all together, which is when hints are set. Returns the hinted entries.
sub hinted_by_scans
{
    for my $plan (qw(index index_only))
    {
        use_plan($s, $plan);
        $s->run("SELECT v FROM t WHERE $_") for 'v = 1', 'v = 50', 'v > 0';
    }
    return $s->value(q{SELECT ctid FROM bt_page_items('t_v', 1) WHERE dead});
}

sub finds_key
{
    my ($session, $key, $label) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return plans_agree($session, 'SELECT v FROM t WHERE v IN (1, 50)', $key, $label);
}

for my $index ('(v)', '(v) WHERE v > 0')
{
    # The entry of the deleted row shows that these scans do set hints.
    indexed_numbers($s, 3, $index);
    $s->run('DELETE FROM t WHERE id = 3');
    $node->wait_until('to hint a dead row', sub { hinted_by_scans() eq '(0,3)' });

    $at_a->run($SNAPSHOT);
    is($writer->value('UPDATE t SET v = 50 WHERE id = 1 RETURNING ctid'),
        '(0,1)', "the key changes in place under $index");
    is(hinted_by_scans(), '(0,3)', 'the entry for A gets no hint');
    finds_key($at_a, 1, 'and serves the snapshot from before');

    $at_b->run($SNAPSHOT);
    $writer->run('UPDATE t SET v = 1 WHERE id = 1');
    is(hinted_by_scans(), '(0,3)', 'back at A, neither entry gets one');
    finds_key($at_a, 1, 'the first snapshot finds the row once');
    $at_a->run('COMMIT');
    is(hinted_by_scans(), '(0,3)', 'nor when only the snapshot of B is left');
    finds_key($at_b, 50, 'which finds the row by B');
    $at_b->run('COMMIT');

    # Nobody needs B now, but the next update takes its entry up again.
    is(hinted_by_scans(), '(0,3)', 'nor with no snapshot at all');
    $writer->run('BEGIN; UPDATE t SET v = 50 WHERE id = 1');
    finds_key($writer, 50, 'so a writer that returns to B finds its row');
    is(hinted_by_scans(), '(0,3)', 'an open update leads to no hint');
    $writer->run('ROLLBACK');
    finds_key($s, 1, 'and after its rollback the row is found by A');

    $at_a->run($SNAPSHOT);
    $writer->run($_) for 'UPDATE t SET v = 50 WHERE id = 1', 'DELETE FROM t WHERE id = 1';
    is(hinted_by_scans(), '(0,3)', 'nor does a delete that a snapshot has not seen');
    finds_key($at_a, 1, 'that snapshot keeps its row');
    $at_a->run('COMMIT');
    $node->verify_ok('after all that', 'postgres');
}

done_testing();
