package Walrec::SoakCuts;

# Chooses the instant of each crash: in the workload, and in the restart that follows.

use strict;
use warnings;

use PostgreSQL::Test::Utils ();
use Time::HiRes qw(sleep time);
use Walrec::Cluster;
use Walrec::Session;

# How long a trigger has to fire before the power is cut anyway.
my $PATIENCE_STATEMENTS = 250;

my $FILL_SEGMENT = 'BEGIN; CREATE TABLE filler AS'
  . q{ SELECT repeat('x', 1900) FROM generate_series(1, 2200); ROLLBACK};

my @ODDS = ([ 1, 1, 1 ], [ 1, 1, 1 ], [ 0, 0, 1 ], [ 0, 1, 0 ], [ 8, 1, 1 ], [ 1, 1, 0 ]);

# Options: node, disk, counts (a hash that receives what happened), trace.
sub new
{
    my ($class, %options) = @_;
    return bless {%options}, $class;
}

sub _note { my ($self, $text) = @_; push @{ $self->{trace} }, "-- $text"; return; }

sub _points
{
    my ($self, $steps) = @_;
    return grep { /\A(?:$steps)-/ } @{ $self->{points} };
}

sub cut_power
{
    my ($self, $random) = @_;
    my $damage = $self->{disk}->cut(seed => $random->below(2**31), odds => $random->pick(@ODDS));
    $self->_note(
        'power cut of ' . $self->{node}->name . ': ' . join ', ',
        map { "$_ $damage->{$_}" } sort keys %$damage);
    $self->{counts}{power_cuts}++;
    $self->{counts}{$_} += $damage->{$_} for qw(writes_dropped writes_torn resizes_lost names_lost);
    return;
}

sub _arm_call
{
    my ($self, $random) = @_;
    my ($calls, $path, $limit) = @{
        $random->weighted(
            [ sync => 'pg_wal/*', 40 ] => 5,
            [ write => '*', 1000 ] => 4,
            [ sync => 'base/*', 40 ] => 3,
            [ sync => 'global/*', 2 ] => 1,
            [ name => '*', 30 ] => 2,
            [ write => 'base/9/*', 100 ] => Walrec::Cluster::is_walrec() ? 2 : 0) };
    my $skip = $random->skewed($limit);
    $self->_note("power off at $calls of $path, skipping $skip");
    $self->{disk}->power_off_at(calls => $calls, path => $path, skip => $skip);
    return;
}

# The point may fire before the answer reaches us.
sub _run_or_crash
{
    my ($self, $sql) = @_;
    $self->_note($sql);
    my $result = $self->{node}->session->query($sql);
    die "$result->{error}\n  in: $sql\n" if defined $result->{error} && !$result->{lost};
    return;
}

sub _arm_point
{
    my ($self, $random) = @_;
    my $point = $random->pick($self->_points('append|commit|rollback|checkpoint|discard'));
    my $skip = $point =~ /\A(?:checkpoint|discard)/ ? 0 : $random->skewed(30);
    return $self->_run_or_crash("SELECT walrec_arm_point('$point', 'crash', $skip)");
}

# The workload alone fills a log segment only about once in ten rounds.
sub _arm_discard
{
    my ($self, $random) = @_;
    my $point = $random->pick(qw(discard-before-unlink discard-after-unlink));
    return $self->_run_or_crash("SELECT walrec_arm_point('$point', 'crash', 0); $FILL_SEGMENT");
}

# Left alone, a page is hardly ever written before somebody's commit has flushed its record. So
# while the other clients stand still, one statement changes a page and has it written.
sub _steal_fresh_page
{
    my ($self, $random, $workload) = @_;
    my $point = $random->pick(qw(checkpoint-before-sync checkpoint-before-end));
    return $self->_run_or_crash($workload->uncommitted_insert
          . " RETURNING walrec_arm_point('$point', 'crash', 0),"
          . " walrec_checkpoint('cache_consistent')");
}

# Takes down a server on which $workload is running. Returns how:
#   moment     a power cut, with statements in flight
#   call       a power cut just before a chosen file call
#   point      a power cut after a test point has killed its process
#   discard    the same, at a point in the discard of a log segment that is filled for it
#   steal      a power cut just after a page with an unflushed change has been written
#   kill       kill -9 alone, so that the next cut can still lose what was unsynced
#   shutdown   a power cut after a clean shutdown (if $may_be_clean)
sub take_down
{
    my ($self, $random, $workload, $may_be_clean) = @_;
    my $node = $self->{node};
    die "the server went down by itself\n" if $workload->is_server_gone;
    $self->{points} //= [ Walrec::Cluster::is_walrec() ? $node->points : () ];
    my $how = $random->weighted(
        moment => 22,
        call => 33,
        point => @{ $self->{points} } ? 17 : 0,
        discard => @{ $self->{points} } ? 8 : 0,
        steal => @{ $self->{points} } ? 10 : 0,
        kill => 5,
        shutdown => $may_be_clean ? 5 : 0);

    my %arm = (call => \&_arm_call, point => \&_arm_point, discard => \&_arm_discard);
    if ($arm{$how})
    {
        $arm{$how}->($self, $random);
        $workload->run_for($PATIENCE_STATEMENTS);
        $how = 'moment' if !$workload->is_server_gone;
    }
    elsif ($how eq 'steal')
    {
        $self->_steal_fresh_page($random, $workload);
    }
    elsif ($how eq 'shutdown')
    {
        $node->stop('fast', fail_ok => 1) or die "the server does not shut down\n";
    }
    $how eq 'kill' ? $node->crash : $self->cut_power($random);
    $self->_note("taken down by: $how");
    $self->{counts}{"down_by_$how"}++;
    $workload->finish;
    return $how;
}

sub _has_finished_restart
{
    my ($self) = @_;
    return 0 if $self->{node}->announced_state ne 'ready';
    return 1 if !Walrec::Cluster::is_walrec();
    my ($session) = Walrec::Session->try_new($self->{node});
    return 0 if !$session;
    my $result = $session->query('SELECT FROM walrec_last_recovery WHERE NOT undo_done');
    return !defined $result->{error} && !@{ $result->{rows} };
}

# Starts the crashed server and cuts the power again: after a delay, at a file call or at a test
# point. A cut that came too late to interrupt anything is not counted as one in recovery.
sub interrupt_restart
{
    my ($self, $random) = @_;
    my $node = $self->{node};
    my @points = $self->_points('analysis|redo|undo');
    my $how = $random->weighted(delay => 1, call => 2, point => @points ? 3 : 0);
    my $share = $random->below(1000) / 1000;
    my %settings;
    if ($how eq 'call')
    {
        $self->{disk}->power_off_at(skip => int($share * $self->{restart_calls}));
    }
    elsif ($how eq 'point')
    {
        my $skip = $random->percent(50) ? 0 : $random->skewed(200);
        $settings{'walrec.armed_points'} = $random->pick(@points) . ":crash:$skip";
    }
    $self->_note(join ' ', "restart to be interrupted by $how", values %settings);

    $node->launch(%settings);
    if ($how eq 'delay') { sleep $share * $self->{restart_seconds}; }
    else
    {
        $node->wait_until('to restart', sub { !$node->is_running || $self->_has_finished_restart });
    }
    $self->{counts}{cuts_in_recovery}++ if !$self->_has_finished_restart;
    $self->cut_power($random);
    return;
}

# PostgreSQL removes an unlogged relation's main fork before replay, if it sees the init fork,
# and copies the init fork over it afterwards. When replay itself restores the init fork, that
# copy finds the main fork in its way and the start fails, on heap too. The next start succeeds.
sub _failed_on_unlogged_file
{
    my ($node, $log_offset) = @_;
    my ($file) = PostgreSQL::Test::Utils::slurp_file($node->logfile, $log_offset) =~
      /FATAL: +could not create file "([^"]+)": File exists/;
    return defined $file && -e $node->data_dir . "/${file}_init";
}

# Starts the server and returns a session, without waiting for undo.
sub restart
{
    my ($self) = @_;
    my $node = $self->{node};
    my $log_offset = -s $node->logfile;
    my $start = time;
    $node->launch;
    my $session = $node->wait_for_connection;
    if (!$session && _failed_on_unlogged_file($node, $log_offset))
    {
        $self->{counts}{starts_repeated_for_an_unlogged_file}++;
        $node->launch;
        $session = $node->wait_for_connection;
    }
    die "the server does not start\n" if !$session;
    $self->{restart_seconds} = time - $start;
    $self->{restart_calls} = $self->{disk}->status->{calls};
    return $session;
}

1;
