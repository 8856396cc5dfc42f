package Walrec::Histories;

=pod

=head1 NAME

Walrec::Histories - the textbook recovery histories, played on a real cluster with real crashes

=head1 SYNOPSIS

  my $node = Walrec::Histories::create_cluster('main');
  for my $name (Walrec::Histories::names())          # H1, H1-committed, ... H8-committed
  {
      print Walrec::Histories::title($name), "\n";
      my $played = Walrec::Histories::play($node, $name);    # restarted, undo done
      print "$_\n" for $played->records;                     # 'UPDATE 1 P5', 'CLR 1 P5', ...
  }

  # A history of one's own: the items with their first values, and the steps.
  Walrec::Histories::play_steps($node, 'x=1 y=2', 'w1(x,5) c1 w2(y,6) crash');

Both calls return a L<Walrec::HistoryRun>, which also lists the steps that there are. The cluster
is then running, with walrec.trace_recovery on: walrec_last_recovery and walrec_recovery_trace
describe the history's last restart, and C<< walrec_log($played->{start_lsn}) >> gives its records.
One cluster can play any number of histories.

H1 to H8 are the histories as usually told; a suffix names a variant. C<steps($name)> gives the
steps of one, and an unknown name dies with a list of the known ones.

=cut

use strict;
use warnings;

use Carp qw(croak);
use Walrec::Cluster;
use Walrec::HistoryRun;

my $H1 = 'w1(a,20) w2(c,50) c2 w1(b,80)';
my $H2 = 'w1(A,1) c1 w2(A,3) checkpoint(cache_consistent) w3(B,4) c3 w4(C,6)';
my $H3 = 'w1(B,11) c1 w2(A,6) w3(C,11) start(nonquiescent) w2(D,16) w4(F,26) w5(H,13) c2';
my $H4 = 'w0(A,950) w0(B,2050)';
my $H6 = 'checkpoint(fuzzy) w1(P5,1) w2(P3,2) a1 w3(P1,3) w2(P5,2)';
my $H8 = 'w1(x,11) savepoint1 w1(y,21) back1 w1(x,12)';

my %ITEMS = (
    H1 => 'a=50 b=50 c=100',
    H2 => 'A=10 B=2 C=5',
    H3 => 'A=5 B=10 C=10 D=15 F=25 G=30 H=12',
    H4 => 'A=1000 B=2000 C=700',
    H5 => 'A=1000 B=2000 C=700',
    H6 => 'P1=0 P3=0 P5=0',
    H7 => 'P500=0 P505=0 P600=0',
    H8 => 'x=10 y=20');

# name => [title, steps]
my %HISTORY = (
    'H1' => [ 'A transfer cut short', "$H1 crash" ],
    'H1-on-disk' => [ 'A transfer cut short, its pages on disk', "$H1 flush crash" ],
    'H1-half-on-disk' => [
        'A transfer cut short, half of it on disk',
        'w1(a,20) flush w2(c,50) c2 w1(b,80) crash'
    ],
    'H1-committed' => [ 'A committed transfer that no page on disk shows', "$H1 c1 crash" ],
    'H1-committed-on-disk' => [ 'A committed transfer, its pages on disk', "$H1 flush c1 crash" ],
    'H2' => [ 'A cache-consistent checkpoint', "$H2 crash" ],
    'H2-committed' => [ 'A cache-consistent checkpoint, 4 committed', "$H2 c4 crash" ],
    'H3' => [ 'A nonquiescent checkpoint without its END', "$H3 crash" ],
    'H3-finished' => [ 'A finished nonquiescent checkpoint', "$H3 c3 end c4 w5(G,31) crash" ],
    'H4' => [ 'A crash between two commits', "$H4 c0 w1(C,600) crash" ],
    'H4-early' => [ 'A crash before either commit', "$H4 crash" ],
    'H4-committed' => [ 'A crash after both commits', "$H4 c0 w1(C,600) c1 crash" ],
    'H5' => [
        'Redo repeats a rollback',
        'w0(B,2050) lock1(C) checkpoint(fuzzy) w1(C,600) c1 w2(A,400) a0 crash'
    ],
    'H6' => [ 'A crash during restart', "$H6 crash(undo-after-end)" ],
    'H6-once' => [ 'The restart of H6, left to finish', "$H6 crash" ],
    'H7' => [ 'The two tables', 'w1(P500,1) w2(P600,2) w2(P500,2) w1(P505,1) crash' ],
    'H8' => [ 'A partial rollback, then a crash', "$H8 crash" ],
    'H8-committed' => [ 'A partial rollback, then a commit', "$H8 c1 crash" ]);

sub names
{
    my @names = sort keys %HISTORY;
    return @names;
}

sub _history
{
    my ($name) = @_;
    return $HISTORY{$name}
      // croak "there is no history '$name': choose one of " . join ', ', names();
}

sub title { my ($name) = @_; return _history($name)->[0]; }
sub items { my ($name) = @_; return $ITEMS{ $name =~ s/-.*//r }; }
sub steps { my ($name) = @_; return _history($name)->[1]; }

# A cluster on which restart runs all three passes, and nothing writes a page unasked.
sub create_cluster
{
    my ($name, %settings) = @_;
    return Walrec::Cluster->create(
        $name,
        replication => 1,
        checksums => 1,
        test_points => 1,
        settings => {
            'walrec.trace_recovery' => 'on',
            'walrec.checkpoint_interval' => '1d',
            checkpoint_timeout => '1d',
            bgwriter_lru_maxpages => 0,
            autovacuum => 'off',
            %settings
        });
}

sub play
{
    my ($node, $name) = @_;
    my $steps = steps($name);
    return play_steps($node, items($name), $steps);
}

sub play_steps
{
    my ($node, $items, $steps, %options) = @_;
    my $run = Walrec::HistoryRun->new($node, $items, %options);
    $run->perform($steps);
    return $run;
}

1;
