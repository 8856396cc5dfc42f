# The body of scripts/soak, which checks the arguments and provides the environment.
use strict;
use warnings;

use Getopt::Long qw(GetOptions);
use Test::More;
use Walrec::Soak;

my %options = (settings => {});
GetOptions(
    'seed=i' => \$options{seed},
    'rounds=i' => \$options{rounds},
    'seconds=i' => \$options{seconds},
    'standby' => \$options{standby},
    'keep-image' => \$options{keep_image},
    'interrupt-every=i' => sub { $options{interrupt_every} = $_[1] },
    'set=s' => $options{settings}) or BAIL_OUT('bad arguments');

my $outcome = Walrec::Soak::run(%options, progress => \&note);
my $counts = $outcome->{counts};
note sprintf '%10d  %s', $counts->{$_}, tr/_/ /r =~ s/>/, found /r for sort keys %$counts;
note $outcome->{report} if $outcome->{fault};
ok(!$outcome->{fault}, "$outcome->{rounds} clean rounds");
done_testing();
