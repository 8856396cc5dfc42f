# The histories under power cuts: the result is the same whichever pages had reached the disk.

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

my %VALUES = (
    'H1' => 'a=50 b=50 c=50',
    'H1-committed' => 'a=20 b=80 c=50',
    'H2' => 'A=1 B=4 C=5',
    'H2-committed' => 'A=1 B=4 C=6',
    'H3' => 'A=6 B=11 C=10 D=16 F=25 G=30 H=12',
    'H3-finished' => 'A=6 B=11 C=11 D=16 F=26 G=30 H=12',
    'H4' => 'A=950 B=2050 C=700',
    'H5' => 'A=1000 B=2000 C=600',
    'H6-once' => 'P1=0 P3=0 P5=0',
    'H8' => 'x=10 y=20',
    'H8-committed' => 'x=12 y=20');

# Plays a history with other steps in place of its crash, and returns what redo did.
sub ends_well
{
    my ($name, $ending) = @_;
    my $run = Walrec::Histories::play_steps(
        $node,
        Walrec::Histories::items($name),
        Walrec::Histories::steps($name) =~ s/crash/$ending/r,
        disk => $disk);
    is($run->values_now, $VALUES{$name}, "$name, $ending: the values");
    $node->verify_ok("after $name, $ending", 'postgres');
    return map { $_->{action} } $run->trace('redo');
}

for my $name (qw(H1 H1-committed))
{
    is_deeply([ ends_well($name, 'write cut(drop)') ], [ ('applied') x 3 ], 'no page was on disk');
    is_deeply([ ends_well($name, 'write cut(keep)') ], [ ('pageLSN later') x 3 ], 'all were');

    # A torn write may still keep all the sectors that differ, or none.
    my $torn = 0;
    for (my $seed = 1; !$torn && $seed <= 20; $seed++)
    {
        $torn = grep { $_ eq 'torn page' } ends_well($name, "write cut(tear,$seed)");
    }
    ok($torn, 'redo met a torn page');
    is($node->last_recovery->{torn_pages}, $torn, 'and counted it');
}

my $seed = 0;
ends_well($_, sprintf 'write cut(mix,%d)', ++$seed) for sort keys %VALUES;

# Here nothing is written after the checkpoint, so what it claims to have synced must be there.
ends_well($_, 'cut(drop)') for qw(H2 H3 H3-finished H5);

# At this level redo goes along with the server's replay, without a dirty page table.
$node->configure(wal_level => 'minimal', max_wal_senders => 0);
$node->restart;
ends_well($_, sprintf 'write cut(mix,%d)', ++$seed) for qw(H1 H2 H3-finished H6-once);
is($node->last_recovery->{mode}, 'continuous', 'that was continuous redo');

done_testing();
