# What restart needs after a checkpoint of each mode, after one without its END, and after two.
# The crashes are power cuts that lose every write that was not synced.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";
use Test::More;
use Walrec::Histories;
use Walrec::PowerCut;

Walrec::Cluster::require_walrec();
my $node = Walrec::Histories::create_cluster('main');
my $disk = Walrec::PowerCut->attach($node);

sub play
{
    my ($items, $steps) = @_;
    return Walrec::Histories::play_steps($node, $items, $steps, disk => $disk);
}

sub passes
{
    my ($run) = @_;
    return sprintf 'redo from %s, undo back to %s',
      map { $run->name_of($_) } @{ $node->last_recovery }{qw(redo_start_lsn undo_reach_lsn)};
}

# 1 commits before the checkpoint and 2 is active at it. 3 is a loser; 4's commit flushes the log.
my $ITEMS = 'a=0 b=0 c=0 d=0';
my $BEFORE = 'w1(a,1) c1 w2(b,2)';
my $AFTER = 'w3(c,3) w4(d,4) c4 cut(drop)';

# The steps at the checkpoint, the values after restart, and the reach of its passes.
my @CASES = (
    [ 'start(commit_consistent) c2 end', 'b=2', 'redo from UPDATE 3 c, undo back to UPDATE 3 c' ],
    [ 'start(commit_consistent) a2 end', 'b=0', 'redo from UPDATE 3 c, undo back to UPDATE 3 c' ],
    [ 'checkpoint(cache_consistent)', 'b=0', 'redo from UPDATE 3 c, undo back to UPDATE 2 b' ],
    [ 'start(nonquiescent) c2 end', 'b=2', 'redo from UPDATE 3 c, undo back to UPDATE 3 c' ],
    [ 'start(nonquiescent) a2 end', 'b=0', 'redo from CLR 2 b, undo back to UPDATE 3 c' ],
    [ 'checkpoint(fuzzy)', 'b=0', 'redo from UPDATE 1 a, undo back to UPDATE 2 b' ]);

for (@CASES)
{
    my ($steps, $value, $passes) = @$_;
    my $run = play($ITEMS, "$BEFORE $steps $AFTER");
    is($run->values_now, "a=1 $value c=0 d=4", "$steps: the values");
    is(passes($run), $passes, "$steps: $passes");
    is($node->last_recovery->{analysis_start_lsn},
        $run->{checkpoints}[0], "$steps: analysis starts at the LSN that the call returned");
}

my $run = play($ITEMS, "$BEFORE start(commit_consistent) w2(c,2) c2 end");
is_deeply(
    [ ($run->records)[ -5 .. -1 ] ],
    [ 'UPDATE 2 c', 'COMMIT 2', 'END 2', 'BEGIN_CHECKPOINT', 'END_CHECKPOINT' ],
    'a commit-consistent checkpoint begins once the active transactions are over');
is($node->session->value('SELECT count(*) FROM walrec_dirty_pages'), 0, 'and leaves no page dirty');

# Without its END a checkpoint counts for nothing, however far it had got.
for (
    [qw(commit_consistent checkpoint-after-begin)], [qw(nonquiescent checkpoint-before-sync)],
    [qw(cache_consistent checkpoint-before-end)], [qw(fuzzy checkpoint-before-end)],
    [qw(cache_consistent checkpoint-before-master)])
{
    my ($mode, $point) = @$_;
    $run = play($ITEMS, "checkpoint(fuzzy) w1(a,1) c1 fail($mode,$point) w2(b,2) $AFTER");
    my $label = "a $mode checkpoint that stops at $point";
    is($run->values_now, 'a=1 b=0 c=0 d=4', "$label: the values");
    is($node->last_recovery->{checkpoint_lsn}, $run->{checkpoints}[0], "$label is not used");
    is(passes($run), 'redo from UPDATE 1 a, undo back to UPDATE 2 b', "$label spares redo nothing");
}

# The two-checkpoint rule, with a page that is changed in every interval.
$run = play('hot=0 cold=0', 'w1(hot,1) w1(cold,1) c1 checkpoint(fuzzy)');
my $session = $node->session;
my $dirty = q{SELECT string_agg(relation::text, ' ' ORDER BY relation) FROM walrec_dirty_pages};
is($session->value($dirty), 'hot cold', 'a fuzzy checkpoint writes no page dirtied since the last');
for my $round (2 .. 5)
{
    $run->perform("w$round(hot,$round) c$round checkpoint(fuzzy)");
    my $second_to_last = $run->{checkpoints}[-2];
    is($session->value("$dirty WHERE rec_lsn < '$second_to_last'"),
        '', "checkpoint $round leaves no page dirty from before the one before");
    is($session->value("SELECT redo_lsn >= '$second_to_last' FROM walrec_stats"),
        't', 'so redo would not start before that');
}
$run->perform('w6(cold,6) c6 checkpoint(fuzzy) cut(drop)');
is(passes($run), 'redo from UPDATE 6 cold, undo back to none', 'nor does it');
is($run->values_now, 'hot=5 cold=6', 'the pages that left the table were on disk');
$node->verify_ok;

done_testing();
