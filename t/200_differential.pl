# Random statements must give the same answers on walrec as on heap. See Walrec::Differential.
# scripts/differential runs this with other seeds and for longer.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Getopt::Long qw(GetOptions);
use POSIX qw(ceil);
use Test::More;
use Walrec::Differential;
use Walrec::Differential::Statements;

my $is_default_run = !@ARGV;
my %options = (seed => 1, statements => 10_000);
GetOptions(\%options, 'seed=i', 'statements=i', 'trace') or die "bad arguments\n";

my $test = Walrec::Differential->new;
my $rounds = ceil($options{statements} / $Walrec::Differential::STATEMENTS_PER_ROUND);
for my $seed ($options{seed} .. $options{seed} + $rounds - 1)
{
    my ($mode, $failure) =
      $test->run_round(seed => $seed, on_line => $options{trace} ? \&note : undef);
    next if ok(!$failure, "seed $seed, $mode");
    diag $failure;
    done_testing();
    exit 1;
}

my $counts = $test->counts;
for my $group (qw(succeeded sqlstates events), 'heap locks')
{
    note "$group: ", join ', ', map { "$_ $counts->{$group}{$_}" } sort keys %{ $counts->{$group} };
}

if ($is_default_run)
{
    my %wanted = (
        succeeded => [
            (map { $_->{name} } Walrec::Differential::Statements::kinds()),
            'ROLLBACK TO', 'RELEASE', 'COMMIT PREPARED'
        ],
        sqlstates => [qw(21000 22012 23503 23505 23P01 40001 55P03 57014)],
        events => [
            'wait', 'unordered wait', 'serialization anomaly', 'crash',
            Walrec::Cluster::is_walrec() ? 'page images' : (),
            map { "updates in place with $_ keys" }
              Walrec::Cluster::is_walrec() ? ('new', 'the same') : ()
        ]);
    for my $group (sort keys %wanted)
    {
        is(join(', ', grep { !$counts->{$group}{$_} } @{ $wanted{$group} }),
            '', "the rounds cover all $group");
    }

    my (undef, $failure) =
      $test->run_round(seed => 9, tamper => 'UPDATE plain SET n = n + 1 WHERE id = 1');
    like($failure, qr/the twins differ.*--seed 9 /s, 'a planted difference is found and reported');
}

done_testing();
