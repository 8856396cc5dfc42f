# The worker undoes a loser's rows without a lock on their table. A commit that drops the table's
# files waits for the step that is under way, and for no later one.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Trouble qw(create_numbers total abandon hold_undo finish_undo log_position log_since);

Walrec::Cluster::require_walrec();
my $node = Walrec::Cluster->create('main', test_points => 1, settings => { autovacuum => 'off' });
my ($session, $dropper) = map { $node->session } 1, 2;

# Moves the worker on from the point where it waits to the next.
sub step_to
{
    my ($from, $to) = @_;
    $node->arm_point($to, 'wait');
    $node->release_point($from);
    $node->wait_at_point($to);
    return;
}

sub drop_in_a_step
{
    my ($sql) = @_;
    $session->run('DROP TABLE IF EXISTS goes, stays');
    create_numbers($session, $_, 100) for qw(goes stays);
    my $path = $session->value(q{SELECT pg_relation_filepath('goes')});
    my $position = log_position($node);
    hold_undo($node);
    my $xid = abandon($node, 'UPDATE stays SET v = 2; UPDATE goes SET v = 2');
    $node->wait_at_point('undo-before');
    $dropper->run("BEGIN; $sql");

    # The worker has locked a page of the table and is about to log its second CLR.
    step_to('undo-before', 'undo-after-clr');
    step_to('undo-after-clr', 'append-before');
    $dropper->submit('COMMIT');
    my $waits = q{SELECT wait_event = 'WalrecUndo' FROM pg_stat_activity WHERE pid = };
    $node->wait_until('to commit or wait',
        sub { $dropper->is_done(0) || $session->value($waits . $dropper->pid) eq 't' });
    ok(!$dropper->is_done(0), 'the commit waits for the step');
    ok(-s $node->data_dir . "/$path", 'and the file is whole');

    step_to('append-before', 'undo-after-clr');
    is($dropper->result->{tag}, 'COMMIT', 'it ends once that step has');
    ok(!-s $node->data_dir . "/$path", 'the file is given up');
    is($session->value("SELECT count(*) FROM walrec_transactions WHERE xid = '$xid'"),
        1, 'with the loser unfinished');

    $node->release_point('undo-after-clr');
    finish_undo($node);
    is(total($session, 'stays'), '100|100', 'undo goes on to its other table');
    unlike(log_since($node, $position), qr/ERROR|WARNING/, 'without complaint');
    return;
}

subtest $_ => \&drop_in_a_step, $_ for 'DROP TABLE goes', 'TRUNCATE goes';

$node->crash_and_restart;
is(total($node, 'goes') . ' ' . total($node, 'stays'), '0| 100|100', 'a crash changes nothing');
$node->verify_ok('after it', 'postgres');

done_testing();
