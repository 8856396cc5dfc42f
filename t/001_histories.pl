# The textbook histories under kill -9: the values, every log record, where redo starts and how far
# back undo reaches. H6 and H7, which are about the two tables, have a file of their own.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";
use Test::More;
use Walrec::Histories;

Walrec::Cluster::require_walrec();
my $node = Walrec::Histories::create_cluster('main');

my $H1 = 'UPDATE 1 a, UPDATE 2 c, COMMIT 2, END 2, UPDATE 1 b';
my $H2 = 'UPDATE 1 A, COMMIT 1, END 1, UPDATE 2 A, BEGIN_CHECKPOINT, END_CHECKPOINT, '
  . 'UPDATE 3 B, COMMIT 3, END 3, UPDATE 4 C';
my $H3 = 'UPDATE 1 B, COMMIT 1, END 1, UPDATE 2 A, UPDATE 3 C, BEGIN_CHECKPOINT, '
  . 'UPDATE 2 D, UPDATE 4 F, UPDATE 5 H, COMMIT 2, END 2';
my $H4 = 'UPDATE 0 A, UPDATE 0 B';
my $H8 = 'UPDATE 1 x, UPDATE 1 y, CLR 1 y, UPDATE 1 x';

# log is the log at the crash and undo what restart adds to it. redo is what redo applies, and
# skipped what it reads and leaves. reach is the oldest record that undo reads.
my %EXPECTED = (
    'H1' => {
        values => 'a=50 b=50 c=50',
        log => $H1,
        redo => 'UPDATE 1 a, UPDATE 2 c, UPDATE 1 b',
        undo => 'CLR 1 b, CLR 1 a, END 1',
        reach => 'UPDATE 1 a'
    },
    'H1-on-disk' => {
        values => 'a=50 b=50 c=50',
        log => $H1,
        undo => 'CLR 1 b, CLR 1 a, END 1',
        reach => 'UPDATE 1 a'
    },
    'H1-half-on-disk' => {
        values => 'a=50 b=50 c=50',
        log => $H1,
        redo => 'UPDATE 2 c, UPDATE 1 b',
        undo => 'CLR 1 b, CLR 1 a, END 1',
        reach => 'UPDATE 1 a'
    },
    'H1-committed' => {
        values => 'a=20 b=80 c=50',
        log => "$H1, COMMIT 1, END 1",
        redo => 'UPDATE 1 a, UPDATE 2 c, UPDATE 1 b'
    },
    'H1-committed-on-disk' => { values => 'a=20 b=80 c=50', log => "$H1, COMMIT 1, END 1" },
    'H2' => {
        values => 'A=1 B=4 C=5',
        log => $H2,
        redo => 'UPDATE 3 B, UPDATE 4 C',
        undo => 'CLR 4 C, END 4, CLR 2 A, END 2',
        reach => 'UPDATE 2 A'
    },
    'H2-committed' => {
        values => 'A=1 B=4 C=6',
        log => "$H2, COMMIT 4, END 4",
        redo => 'UPDATE 3 B, UPDATE 4 C',
        undo => 'CLR 2 A, END 2',
        reach => 'UPDATE 2 A'
    },
    'H3' => {
        values => 'A=6 B=11 C=10 D=16 F=25 G=30 H=12',
        log => $H3,
        skipped => 'UPDATE 1 B, UPDATE 2 A, UPDATE 3 C',
        redo => 'UPDATE 2 D, UPDATE 4 F, UPDATE 5 H',
        undo => 'CLR 5 H, END 5, CLR 4 F, END 4, CLR 3 C, END 3',
        reach => 'UPDATE 3 C'
    },
    'H3-finished' => {
        values => 'A=6 B=11 C=11 D=16 F=26 G=30 H=12',
        log => "$H3, COMMIT 3, END 3, END_CHECKPOINT, COMMIT 4, END 4, UPDATE 5 G",
        redo => 'UPDATE 2 D, UPDATE 4 F, UPDATE 5 H, UPDATE 5 G',
        undo => 'CLR 5 G, CLR 5 H, END 5',
        reach => 'UPDATE 5 H'
    },
    'H4-early' => {
        values => 'A=1000 B=2000 C=700',
        log => $H4,
        redo => $H4,
        undo => 'CLR 0 B, CLR 0 A, END 0',
        reach => 'UPDATE 0 A'
    },
    'H4' => {
        values => 'A=950 B=2050 C=700',
        log => "$H4, COMMIT 0, END 0, UPDATE 1 C",
        redo => "$H4, UPDATE 1 C",
        undo => 'CLR 1 C, END 1',
        reach => 'UPDATE 1 C'
    },
    'H4-committed' => {
        values => 'A=950 B=2050 C=600',
        log => "$H4, COMMIT 0, END 0, UPDATE 1 C, COMMIT 1, END 1",
        redo => "$H4, UPDATE 1 C"
    },
    'H5' => {
        values => 'A=1000 B=2000 C=600',
        log => 'UPDATE 0 B, LOCK 1 C, BEGIN_CHECKPOINT, END_CHECKPOINT, UPDATE 1 C, COMMIT 1, '
          . 'END 1, UPDATE 2 A, ABORT 0, CLR 0 B, END 0',
        redo => 'UPDATE 0 B, LOCK 1 C, UPDATE 1 C, UPDATE 2 A, CLR 0 B',
        undo => 'CLR 2 A, END 2',
        reach => 'UPDATE 2 A'
    },
    'H8' => {
        values => 'x=10 y=20',
        log => $H8,
        redo => $H8,
        undo => 'CLR 1 x, CLR 1 x, END 1',
        reach => 'UPDATE 1 x'
    },
    'H8-committed' => { values => 'x=12 y=20', log => "$H8, COMMIT 1, END 1", redo => $H8 });

my %ACTIVE_AT_CHECKPOINT = (H2 => [2], H3 => [ 2, 3 ], H5 => [ 0, 1 ]);

sub list { my ($text) = @_; return split /, /, $text // ''; }

sub check_passes
{
    my ($name, $run, $expected) = @_;
    my $recovery = $node->last_recovery;
    my @undo = list($expected->{undo});
    my @redo = (
        (map { "$_: pageLSN later" } list($expected->{skipped})),
        (map { "$_: applied" } list($expected->{redo})));

    is_deeply([ $run->records ], [ list($expected->{log}), @undo ], "$name: the log");
    is($recovery->{end_lsn}, $run->{crash_lsn}, "$name: analysis ends where the crash came");
    is_deeply([ $run->decisions('redo') ], \@redo, "$name: redo");
    is($run->name_of($recovery->{redo_start_lsn}), $redo[0] =~ s/:.*//r, "$name: redo's start")
      if @redo;
    is($run->name_of($recovery->{undo_reach_lsn}), $expected->{reach} // 'none',
        "$name: undo's reach");
    is_deeply(
        [ @$recovery{qw(redo_applied redo_skipped losers clrs_written)} ],
        [
            scalar grep({ /applied/ } @redo),
            scalar grep({ !/applied/ } @redo),
            scalar grep({ /END/ } @undo),
            scalar grep({ /CLR/ } @undo)
        ],
        "$name: the counts");
    return;
}

sub check_checkpoint
{
    my ($name, $run) = @_;
    my ($begin) = grep { $_->{type} eq 'BEGIN_CHECKPOINT' } $run->log_rows or return;
    my %number = reverse %{ $run->{xids} };
    my @active = sort map { $number{$_} } split ' ', $begin->{description} =~ s/.*active://r;
    is_deeply(\@active, $ACTIVE_AT_CHECKPOINT{ $name =~ s/-.*//r }, "$name: the active list");

    my $start = $node->last_recovery->{analysis_start_lsn};
    return is($start, $begin->{lsn}, "$name: analysis starts at the checkpoint")
      if @{ $run->{checkpoints} };
    return is($node->session->value("SELECT '$start'::pg_lsn < '$run->{start_lsn}'"),
        't', "$name: analysis starts before the checkpoint that has no END");
}

for my $name (grep { !/\AH[67]/ } Walrec::Histories::names())
{
    my $run = Walrec::Histories::play($node, $name);
    is($run->values_now, $EXPECTED{$name}{values}, "$name: the values");
    check_passes($name, $run, $EXPECTED{$name});
    check_checkpoint($name, $run);
    $node->verify_ok("after $name", 'postgres');
    next if $name ne 'H8';

    is_deeply(
        [ $run->decisions('undo') ],
        [
            'UPDATE 1 x: compensated', 'CLR 1 y: followed CLR',
            'UPDATE 1 x: compensated', 'END 1: ended'
        ],
        'H8: undo steps over what the savepoint has undone');
    is_deeply(
        [ map { $_->{after} } grep { $_->{type} eq 'CLR' } $run->log_rows ],
        [ map { qq({"value": $_}) } 20, 11, 10 ],
        'H8: three CLRs in all, each restoring the value before');
}

done_testing();
