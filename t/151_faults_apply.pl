# scripts/break-engine is too slow for every change, but its faults must keep fitting the source.
use strict;
use warnings;

use File::Basename qw(basename);
use FindBin;
use PostgreSQL::Test::Utils;
use Test::More;

my $scripts = "$FindBin::RealBin/../scripts";
local $ENV{WALREC_TEST_AM} = 'walrec';

for my $fault (map { basename($_) } glob "'$scripts'/faults/*")
{
    my ($output, $complaint) = run_command([ "$scripts/break-engine", '--check', $fault ]);
    like($output, qr/^faults that fit the source: 1$/, "$fault applies") or diag($complaint);
}

done_testing();
