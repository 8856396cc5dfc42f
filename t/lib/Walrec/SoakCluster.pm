package Walrec::SoakCluster;

# One cluster of a soak, with its oracle. A round is: workload, crash, restart, checks.
# With a standby, the round goes on: compare it, more workload, crash, promote it, checks.
# Every fault dies with a description.

use strict;
use warnings;

use File::Path qw(remove_tree);
use List::Util qw(head);
use PostgreSQL::Test::Utils ();
use Walrec::Cluster;
use Walrec::PowerCut;
use Walrec::SoakCuts;
use Walrec::SoakHistory;
use Walrec::SoakRepair;
use Walrec::Workload;
use Walrec::WorkloadDatabases;
use Walrec::WorkloadIndexes;
use Walrec::WorkloadRandom;

my %SETTINGS = (
    max_connections => 20,
    max_wal_size => '16MB',
    min_wal_size => '4MB',
    deadlock_timeout => '10ms',
    jit => 'off',
    allow_in_place_tablespaces => 'on',
    recovery_init_sync_method => 'syncfs',
    log_statement => 'none',
    log_min_error_statement => 'panic',
    log_line_prefix => '%m [%p] %b: %e ',
    'walrec.checkpoint_interval' => 1);

# Only the workload's own connections wait for the standby.
my %STANDBY_SETTINGS = (
    synchronous_standby_names => '*',
    synchronous_commit => 'local',
    wal_keep_size => '96MB',
    wal_retrieve_retry_interval => '20ms',
    max_standby_streaming_delay => '30ms');

# Clients report their own errors. Autovacuum is cancelled by DDL, and replication loses its peer.
my $TROUBLE_IN_LOG = qr{
      PANIC: | TRAP: | terminated\ by\ signal\ (?!9\b)
    | \]\ (?!client\ backend|parallel\ worker|autovacuum|wal(?:sender|receiver))[^:]*:\ \w+\ ERROR:
    | autovacuum\ worker:\ XX00[12]\ ERROR:
    | WARNING:.*(?:leak|was\ not\ closed)
    | WARNING:.*walrec.*(?:has\ lost|is\ missing|lacks\ the\ change)
}x;

# A postmaster whose startup process is killed leaves at once. A child that was slow to start can
# then get the latch of one that has left in the middle of a wait.
my $ORPHANS_ASSERTION = qr/database system is shut down\n\KTRAP: .*latch->maybe_sleeping.*/;

my $PAUSE_ATTEMPTS = 10;
my $REPAIR_PERCENT = 15;
my $ROUNDS_THAT_MUST_REKEY = 5;
my $nodes_created = 0;

# Options: seed, standby, settings, interrupt_every, keep_image, counts.
# Four consecutive seeds cover checksums on and off at wal_level minimal and replica.
# Every third has history on.
sub new
{
    my ($class, %options) = @_;
    my $self = bless { %options, round => 0, trace => [] }, $class;
    $self->{checksums} = $options{seed} % 2;
    $self->{replication} = $options{standby} || int($options{seed} / 2) % 2;
    $self->{has_history} = $options{seed} % 3 == 0 && Walrec::Cluster::is_walrec();
    return $self;
}

sub description
{
    my ($self) = @_;
    return sprintf 'seed %d, checksums %s, wal_level %s%s', $self->{seed},
      $self->{checksums} ? 'on' : 'off', $self->{replication} ? 'replica' : 'minimal',
      $self->{has_history} ? ', history on' : '';
}

sub round { my ($self) = @_; return $self->{round}; }

sub _machines
{
    my ($self) = @_;
    return grep { defined } @$self{qw(primary replica)};
}
sub _node_name { my ($self) = @_; return "seed$self->{seed}_" . ++$nodes_created; }

# A node on a simulated disk of its own.
sub _machine
{
    my ($self, $node) = @_;
    my $disk = Walrec::PowerCut->attach($node);
    $node->configure(%{ $self->{settings} });
    my $cuts = Walrec::SoakCuts->new(node => $node, disk => $disk, %$self{qw(counts trace)});
    return { node => $node, cuts => $cuts, log_offset => 0 };
}

sub set_up
{
    my ($self) = @_;
    my $random = Walrec::WorkloadRandom->new($self->{seed}, 'settings');
    my $node = Walrec::Cluster->create(
        $self->_node_name,
        %$self{qw(checksums replication)},
        test_points => 1,
        initdb => [qw(--wal-segsize=1 --no-locale --encoding=UTF8)],
        settings => {
            %SETTINGS,
            shared_buffers => $random->pick(qw(1MB 1MB 2MB)),

            # Otherwise heap's own replay can stop at a torn page; see docs/testing.md.
            wal_log_hints => 'on',
            'walrec.max_redo_size' => $random->pick(1, 64),
            'walrec.history' => $self->{has_history} ? $Walrec::SoakHistory::SECONDS : 0,
            $self->{standby}
            ? (%STANDBY_SETTINGS, hot_standby_feedback => $random->pick(qw(on off)))
            : () });
    $self->{primary} = { node => $node };
    Walrec::WorkloadIndexes::allow_hash(!$self->{checksums});
    $self->{oracle} = Walrec::Workload::set_up($node, $self->{seed});
    $self->{history} = Walrec::SoakHistory->new(%$self{qw(oracle counts)}) if $self->{has_history};
    $self->{databases} = Walrec::WorkloadDatabases->new($node);
    $node->stop;
    $self->{primary} = $self->_machine($node);
    $self->{primary}{cuts}->restart;
    return;
}

sub _add_standby
{
    my ($self) = @_;
    my $primary = $self->{primary}{node};
    my $name = $self->_node_name;

    # A power cut can leave torn pages in free space maps and in files that no table owns.
    $self->{replica} = $self->_machine(
        $primary->create_standby($name, start => 0, backup_options => ['--no-verify-checksums']));
    remove_tree($primary->backup_dir . "/$name");
    $self->{replica}{cuts}->restart;
    return;
}

# Runs the workload and takes the primary down. Returns how.
sub _work_and_crash
{
    my ($self, $random, $phase, $may_be_clean) = @_;
    my $databases = $random->percent(8) ? $self->{databases} : undef;
    my $workload = Walrec::Workload->new(
        node => $self->{primary}{node},
        standby => $self->{replica} && $self->{replica}{node},
        databases => $databases,
        stream => "$self->{seed}/$self->{round}/$phase",
        %$self{qw(oracle trace counts history)});
    my $observer = $self->{primary}{node}->session;
    my %before = Walrec::WorkloadIndexes::updates_in_place($observer);
    if ($databases)
    {
        my $steps_left = $random->below($databases->plan_copy($random));
        $workload->run_until(sub { $databases->steps_left <= $steps_left });
        $self->{were_databases_used} = 1;
    }
    $workload->run_for($random->between(20, $databases ? 100 : 400));
    my %after =
      $workload->is_server_gone ? () : Walrec::WorkloadIndexes::updates_in_place($observer);
    $self->{counts}{$_} += $after{$_} - $before{$_} for keys %after;
    $observer->disconnect;
    my $how = $self->{primary}{cuts}->take_down($random, $workload, $may_be_clean);
    return $how;
}

# A stream of its own, so that these checks leave the other choices of a seed as they are.
sub _random_for
{
    my ($self, $purpose) = @_;
    return Walrec::WorkloadRandom->new(@$self{qw(seed round)}, $purpose);
}

sub _keep_image
{
    my ($self, $node) = @_;
    return if !$self->{keep_image};
    my $image = $node->basedir . '/before_restart';
    remove_tree($image);
    PostgreSQL::Test::Utils::system_or_bail('cp', '-a', $node->data_dir, $image);
    return;
}

sub _check_storage
{
    my ($self, $node, $session, @tables) = @_;
    $_->compare_through_indexes($session) for @tables;
    my $random = Walrec::WorkloadRandom->new($self->{seed}, $self->{round}, 'questions');
    Walrec::WorkloadIndexes::compare_plans($session, $random, $_->name) for @tables;
    my @faults = Walrec::Cluster::faults_seen_by($session);
    die join("\n  ", $node->name . ' is damaged:', head 10, @faults) . "\n" if @faults;
    $self->{databases}->check($node) if $self->{were_databases_used};
    return;
}

# The first reads, and sometimes a write, race with undo; the rest follows it.
sub _check_primary
{
    my ($self, $random, $session, %how) = @_;
    my ($node, $oracle, $counts) = ($self->{primary}{node}, @$self{qw(oracle counts)});
    $session->run('UPDATE bulk SET n = n WHERE k % 5 = 0') if $random->percent(25);
    my $fates = $oracle->settle($session, $random, %how, history => $self->{history});
    $counts->{"transactions $_"} += $fates->{$_} for keys %$fates;
    $_->compare($session) for $oracle->tables;

    $node->wait_for_undo;
    $self->_check_storage($node, $session, $oracle->tables);
    return if !Walrec::Cluster::is_walrec();
    $self->{history}->check($session, $self->_random_for('history')) if $self->{history};
    $counts->{clrs_checked} += $oracle->check_compensation($session);
    my $recovery = $node->last_recovery;
    $counts->{page_images_redone} += $node->images_since($recovery->{redo_start_lsn})
      if defined $recovery->{redo_start_lsn};
    $counts->{$_} += $recovery->{$_} // 0 for qw(redo_applied torn_pages losers clrs_written);
    return;
}

# Paused, so that no recovery conflict cancels a check; but not while replay holds a table lock.
sub _pause_standby
{
    my ($self) = @_;
    my ($primary, $standby) = map { $_->{node} } $self->_machines;
    my $locks = q{SELECT count(*) FROM pg_locks
                  WHERE locktype = 'relation' AND mode = 'AccessExclusiveLock'};
    for (1 .. $PAUSE_ATTEMPTS)
    {
        $primary->wait_for_standby($standby);
        $standby->poll_standby(
            q{SELECT pg_wal_replay_pause(); SELECT pg_get_wal_replay_pause_state() = 'paused'});
        my $session = $standby->session;
        return $session if $session->value($locks) == 0;

        # A standby keeps a crashed transaction's locks for as long as an older one is prepared.
        $session->run('SELECT pg_wal_replay_resume()');
        $self->{oracle}->roll_back_prepared($primary->session);
        $primary->session->run('CHECKPOINT');
        $self->{counts}{standbys_freed_of_locks}++;
    }
    die "replay on the standby keeps a table locked\n";
}

sub _check_standby
{
    my ($self) = @_;
    my $standby = $self->{replica}{node};
    my $session = $self->_pause_standby;
    my @tables = grep { !$_->is_unlogged } $self->{oracle}->tables;
    eval {
        $_->compare($session) for @tables;
        $self->_check_storage($standby, $session, @tables);
        $self->{history}->compare($session) if $self->{history};
        1;
    } or die "on the standby: $@";
    $session->run('SELECT pg_wal_replay_resume()');
    return;
}

sub _cut_standby
{
    my ($self, $random) = @_;
    $self->{replica}{cuts}->cut_power($random);
    $self->_keep_image($self->{replica}{node});
    $self->{replica}{cuts}->restart;
    return;
}

sub _fail_over
{
    my ($self, $random) = @_;
    $self->_work_and_crash($random, 'before failover', 0);
    $self->_cut_standby($random) if $random->percent(30);

    $self->{replica}{node}->poll_standby('SELECT pg_promote(false)');
    $self->{replica}{node}->poll_standby('SELECT NOT pg_is_in_recovery()');
    $self->_check_logs;
    $self->{primary}{node}->discard;
    $self->{primary} = delete $self->{replica};
    $self->{counts}{promotions}++;
    if ($random->percent(20))
    {
        $self->{primary}{cuts}->cut_power($random);
        $self->{primary}{cuts}->restart;
    }
    $self->_check_primary($random, $self->{primary}{node}->session);
    return;
}

sub _check_logs
{
    my ($self) = @_;
    for my $machine ($self->_machines)
    {
        my $text =
          PostgreSQL::Test::Utils::slurp_file($machine->{node}->logfile, $machine->{log_offset});
        $machine->{log_offset} += length $text;
        my ($trouble) = grep { $_ =~ $TROUBLE_IN_LOG } split /\n/, $text =~ s/$ORPHANS_ASSERTION//gr;
        die "the server's log says: $trouble\n" if $trouble;
    }
    return;
}

sub run_round
{
    my ($self) = @_;
    my $random = Walrec::WorkloadRandom->new($self->{seed}, ++$self->{round});
    my $interrupts = ($self->{round} + $self->{seed}) % $self->{interrupt_every} == 0;
    my $cuts = $self->{primary}{cuts};
    @{ $self->{trace} } = ();
    $self->_add_standby if $self->{standby};

    my $repair_random = $self->_random_for('repair');
    my $repair =
         $repair_random->percent($REPAIR_PERCENT)
      && Walrec::Cluster::is_walrec()
      && Walrec::SoakRepair->new($self->{primary}{node}->session, $repair_random, %$self{'counts'});
    my $how = $self->_work_and_crash($random, 'before crash', !$interrupts);
    $self->_cut_standby($random) if $self->{standby} && $random->percent(30);
    $cuts->interrupt_restart($random) for 1 .. ($interrupts ? $random->between(1, 3) : 0);
    $self->_keep_image($self->{primary}{node});
    $self->_check_primary($random, $cuts->restart, clean => $how eq 'shutdown');
    $repair->damage_and_repair($self->{primary}{node}, $repair_random) if $repair;
    if ($self->{standby})
    {
        $self->_check_standby;
        $self->_fail_over($random);
    }
    $self->_check_logs;
    $self->{were_databases_used} = 0;
    return;
}

# After the last round: once more the databases that recent rounds did not touch.
sub finish
{
    my ($self) = @_;
    my $node = $self->{primary}{node};
    die "no update of an indexed column has stayed in place\n"
      if Walrec::Cluster::is_walrec()
      && $self->{round} >= $ROUNDS_THAT_MUST_REKEY
      && !$self->{counts}{'updates in place with new keys'}
      && $node->session->value('SHOW walrec.indexed_in_place') eq 'on';
    $self->{databases}->check($node);
    $node->discard;
    unlink $node->logfile;
    return;
}

# After a fault: stops the servers where they are, and returns lines that say what is kept.
sub preserve
{
    my ($self) = @_;
    my @lines;
    for my $node (map { $_->{node} } $self->_machines)
    {
        $node->stop('immediate', fail_ok => 1);
        $node->crash;
        my @complaints = grep { $_ =~ $TROUBLE_IN_LOG || /(?:startup|postmaster): \w+ FATAL:/ }
          split /\n/, PostgreSQL::Test::Utils::slurp_file($node->logfile);
        push @lines, 'data directory: ' . $node->data_dir, 'server log:     ' . $node->logfile,
          map { "  $_" } head 3, @complaints;
    }
    return @lines if !$self->{primary};
    my $trace = $self->{primary}{node}->basedir . '/last_round.txt';
    PostgreSQL::Test::Utils::append_to_file($trace, join '', map { "$_\n" } @{ $self->{trace} });
    return (@lines, "statements:     $trace");
}

1;
