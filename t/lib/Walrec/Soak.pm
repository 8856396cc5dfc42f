package Walrec::Soak;

=pod

=head1 NAME

Walrec::Soak - rounds of random work, power cuts and checks against an outside oracle

=head1 SYNOPSIS

  my $outcome = Walrec::Soak::run(seed => 1, rounds => 100);
  diag $outcome->{report} if $outcome->{fault};

  Walrec::Soak::soak_ok(seed => 1, rounds => 10);    # the same, as one test

Options: seed; rounds or seconds; standby; settings (a hash for postgresql.conf);
interrupt_every (that many rounds, the restart is cut too; 10); keep_image (copy the data
directory before each restart); progress (a callback for lines of text).

The outcome has rounds and counts, and after a fault also fault, report and rerun.

=cut

use strict;
use warnings;

use Test::More ();
use Time::HiRes qw(time);
use Walrec::Cluster;
use Walrec::SoakCluster;

# Then a new cluster takes the next seed, so that no rerun has far to go.
my $ROUNDS_PER_CLUSTER = 50;
my $INTERRUPT_EVERY = 10;

sub _shell_word
{
    my ($word) = @_;
    return $word =~ m{\A[\w./=-]+\z} ? $word : q{'} . ($word =~ s/'/'\\''/gr) . q{'};
}

sub _rerun_command
{
    my ($options, $seed, $rounds) = @_;
    my $settings = $options->{settings};
    my $pg_config = $ENV{WALREC_SOAK_PG_CONFIG};
    return join ' ',
      Walrec::Cluster::is_walrec() ? () : 'WALREC_TEST_AM=heap',
      $pg_config ? 'PG_CONFIG=' . _shell_word($pg_config) : (),
      "scripts/soak --seed $seed --rounds $rounds",
      $options->{standby} ? '--standby' : (),
      $options->{interrupt_every} == $INTERRUPT_EVERY
      ? ()
      : "--interrupt-every $options->{interrupt_every}",
      map { '--set ' . _shell_word("$_=$settings->{$_}") } sort keys %$settings;
}

sub run
{
    my (%given) = @_;
    my %options =
      (settings => {}, interrupt_every => $INTERRUPT_EVERY, progress => sub { }, %given);
    my $outcome = { rounds => 0, counts => {} };
    my $start = time;
    my $is_over = sub {
        return defined $options{rounds} && $outcome->{rounds} >= $options{rounds}
          || defined $options{seconds} && time - $start >= $options{seconds};
    };

    for (my $seed = $options{seed}; !$is_over->(); $seed++)
    {
        my $cluster =
          Walrec::SoakCluster->new(%options, seed => $seed, counts => $outcome->{counts});
        my $passed = eval {
            $cluster->set_up;
            while ($cluster->round < $ROUNDS_PER_CLUSTER && !$is_over->())
            {
                $cluster->run_round;
                $outcome->{rounds}++;
            }
            $cluster->finish;
            1;
        };
        if (!$passed)
        {
            chomp($outcome->{fault} = $@);
            $outcome->{rerun} = _rerun_command(\%options, $seed, $cluster->round || 1);
            $outcome->{report} = join "\n",
              'FAULT in round ' . $cluster->round . ' of ' . $cluster->description,
              $outcome->{fault}, $cluster->preserve, "rerun:          $outcome->{rerun}";
            last;
        }
        $options{progress}->(
            sprintf '%s: clean; so far %d rounds, %d power cuts, %d s',
            $cluster->description, $outcome->{rounds},
            $outcome->{counts}{power_cuts} // 0,
            time - $start);
    }
    return $outcome;
}

sub soak_ok
{
    my (%options) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $outcome = run(%options);
    Test::More::ok(!$outcome->{fault},
        "$options{rounds} rounds from seed $options{seed} lose nothing")
      or Test::More::diag($outcome->{report});
    return $outcome;
}

1;
