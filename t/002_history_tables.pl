# H6 and H7: the transaction table and the dirty page table, live and as analysis rebuilds them,
# and a restart that is itself cut short.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";
use Test::More;
use Walrec::Histories;

Walrec::Cluster::require_walrec();
my $node = Walrec::Histories::create_cluster('main');

# 'P5 since UPDATE 1 P5'
sub dirty_pages
{
    my ($run, @rows) = @_;
    return [ sort map { "P$_->{block} since " . $run->name_of($_->{rec_lsn}) } @rows ];
}

# '2 from UPDATE 2 P3 to UPDATE 2 P5, undo UPDATE 2 P5'
sub transactions
{
    my ($run, $last_lsn, @rows) = @_;
    my %number = reverse %{ $run->{xids} };
    return [
        sort map {
            sprintf '%d from %s to %s, undo %s', $number{ $_->{xid} },
              map { $run->name_of($_) } @$_{ 'first_lsn', $last_lsn, 'undo_next_lsn' }
        } @rows
    ];
}

sub analysed_pages
{
    my ($run) = @_;
    return dirty_pages($run, grep { $_->{action} eq 'dirty page' } $run->trace('analysis'));
}

sub analysed_transactions
{
    my ($run) = @_;
    return transactions($run, 'lsn',
        grep { $_->{action} eq 'transaction' } $run->trace('analysis'));
}

sub view_rows
{
    my ($view) = @_;
    my $result = $node->session->run("TABLE $view");
    my @columns = @{ $result->{columns} };
    return map {
        my $values = $_;
        +{ map { $columns[$_] => $values->[$_] } keys @columns }
    } @{ $result->{rows} };
}

# 'CLR 2 P5 undoes UPDATE 2 P5, next UPDATE 2 P3'
sub clrs
{
    my ($run) = @_;
    return [
        map {
            sprintf '%s undoes %s, next %s', $_->{name},
              map { $run->name_of($_) } @$_{qw(undoes_lsn undo_next_lsn)}
        } grep { $_->{type} eq 'CLR' } $run->log_rows
    ];
}

my @H6_LOG = (
    'BEGIN_CHECKPOINT', 'END_CHECKPOINT', 'UPDATE 1 P5', 'UPDATE 2 P3', 'ABORT 1', 'CLR 1 P5',
    'END 1', 'UPDATE 3 P1', 'UPDATE 2 P5',
    'CLR 2 P5', 'CLR 3 P1', 'END 3', 'CLR 2 P3', 'END 2');
my @H6_CLRS = (
    'CLR 1 P5 undoes UPDATE 1 P5, next none',
    'CLR 2 P5 undoes UPDATE 2 P5, next UPDATE 2 P3',
    'CLR 3 P1 undoes UPDATE 3 P1, next none',
    'CLR 2 P3 undoes UPDATE 2 P3, next none');

sub check_h6_outcome
{
    my ($run, $label) = @_;
    is($run->values_now, 'P1=0 P3=0 P5=0', "$label: the values");
    is_deeply([ $run->records ], \@H6_LOG, "$label: the log");
    is_deeply(clrs($run), \@H6_CLRS, "$label: one CLR for each update, none for a CLR");
    $node->verify_ok("after $label", 'postgres');
    return;
}

my $run = Walrec::Histories::play($node, 'H6-once');
is_deeply(
    analysed_transactions($run),
    [
        '2 from UPDATE 2 P3 to UPDATE 2 P5, undo UPDATE 2 P5',
        '3 from UPDATE 3 P1 to UPDATE 3 P1, undo UPDATE 3 P1'
    ],
    'H6: analysis finds losers 2 and 3');
is_deeply(
    analysed_pages($run),
    [ 'P1 since UPDATE 3 P1', 'P3 since UPDATE 2 P3', 'P5 since UPDATE 1 P5' ],
    'H6: and each page with the LSN of its first write');
is_deeply(
    [ $run->decisions('redo') ],
    [ map { "$_: applied" } grep { /P\d/ } @H6_LOG[ 0 .. 8 ] ],
    'H6: redo repeats history');
is_deeply(
    [ map { $run->name_of($_->{clr_lsn}) } $run->trace('undo') ],
    [ 'CLR 2 P5', 'CLR 3 P1', 'none', 'CLR 2 P3', 'none' ],
    'H6: the trace gives each step of undo with its CLR');
check_h6_outcome($run, 'H6 with one restart');

$run = Walrec::Histories::play($node, 'H6');
is_deeply(
    analysed_transactions($run),
    ['2 from UPDATE 2 P3 to CLR 2 P5, undo UPDATE 2 P3'],
    'H6: the second restart finds 2 alone, half undone');
is_deeply(
    [ $run->decisions('redo') ],
    [ 'CLR 2 P5: applied', 'CLR 3 P1: applied' ],
    'H6: it redoes the CLRs of the first');
is_deeply(
    [ $run->decisions('undo') ],
    [ 'UPDATE 2 P3: compensated', 'END 2: ended' ],
    'H6: and goes on where that stopped');
is($node->last_recovery->{clrs_written}, 1, 'H6: with exactly one more CLR');
check_h6_outcome($run, 'H6');

for my $point (qw(analysis-record redo-record redo-after undo-before undo-after-clr))
{
    my $steps = Walrec::Histories::steps('H6') =~ s/undo-after-end/$point/r;
    check_h6_outcome(Walrec::Histories::play_steps($node, Walrec::Histories::items('H6'), $steps),
        "H6 cut at $point");
}

my @H7_PAGES =
  ('P500 since UPDATE 1 P500', 'P505 since UPDATE 1 P505', 'P600 since UPDATE 2 P600');
my @H7_TRANSACTIONS = (
    '1 from UPDATE 1 P500 to UPDATE 1 P505, undo UPDATE 1 P505',
    '2 from UPDATE 2 P600 to UPDATE 2 P500, undo UPDATE 2 P500');

$run = Walrec::Histories::play_steps($node, Walrec::Histories::items('H7'),
    Walrec::Histories::steps('H7') =~ s/crash//r);
is_deeply(
    [ map { "$_->{name} after " . $run->name_of($_->{prev_lsn}) } $run->log_rows ],
    [
        'UPDATE 1 P500 after none',
        'UPDATE 2 P600 after none',
        'UPDATE 2 P500 after UPDATE 2 P600',
        'UPDATE 1 P505 after UPDATE 1 P500'
    ],
    'H7: the prevLSN chains');
is_deeply(dirty_pages($run, view_rows('walrec_dirty_pages')), \@H7_PAGES, 'H7: the dirty pages');
is_deeply(
    [ map { $run->name_of($_->{page_lsn}) } view_rows('walrec_dirty_pages') ],
    [ 'UPDATE 2 P500', 'UPDATE 1 P505', 'UPDATE 2 P600' ],
    'H7: their pageLSNs');
is_deeply(transactions($run, 'last_lsn', view_rows('walrec_transactions')),
    \@H7_TRANSACTIONS, 'H7: the transactions');

sub check_h7_restart
{
    my ($source) = @_;
    is_deeply(analysed_pages($run), \@H7_PAGES, "H7: analysis gets the pages from $source");
    is_deeply(analysed_transactions($run), \@H7_TRANSACTIONS, 'H7: and the transactions');
    is_deeply(
        [ grep { /CLR/ } $run->records ],
        [ 'CLR 1 P505', 'CLR 2 P500', 'CLR 2 P600', 'CLR 1 P500' ],
        'H7: undo takes the largest LSN first');
    is($run->values_now, 'P500=0 P505=0 P600=0', 'H7: the values');
    return;
}

$run->perform('crash');
check_h7_restart('the log');

# Past the checkpoint there is nothing to read, so the tables can only come from its records.
$run = Walrec::Histories::play_steps($node, Walrec::Histories::items('H7'),
    Walrec::Histories::steps('H7') =~ s/crash/checkpoint(fuzzy) crash/r);
check_h7_restart('a checkpoint');

done_testing();
