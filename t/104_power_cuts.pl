# A short, fixed soak: each combination of data checksums and wal_level, and cuts in recovery.
use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Soak;

my %total;
for my $seed (1 .. 4)
{
    my $counts = Walrec::Soak::soak_ok(seed => $seed, rounds => 6, interrupt_every => 3)->{counts};
    $total{$_} += $counts->{$_} for keys %$counts;
}

# A soak that met none of these would prove nothing.
cmp_ok($total{$_} // 0, '>', 0, "it met: $_")
  for qw(writes_dropped writes_torn resizes_lost names_lost cuts_in_recovery),
  'transactions committed>committed', 'transactions open>absent',
  'plans compared under one snapshot', 'long inserts',
  Walrec::Cluster::is_walrec()
  ? (qw(redo_applied losers clrs_written clrs_checked page_images_redone reads_as_of changes_replayed),
    map { "updates in place with $_ keys" } 'new', 'the same')
  : ();

done_testing();
