# A short, fixed soak in which each round compares a standby with the oracle and then promotes it.
use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Soak;

for my $seed (1, 2)
{
    my $outcome = Walrec::Soak::soak_ok(seed => $seed, rounds => 3, standby => 1);
    is($outcome->{counts}{promotions}, 3, 'each round promoted a standby');
}

done_testing();
