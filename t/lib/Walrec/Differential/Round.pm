package Walrec::Differential::Round;

# One seed's run: fresh twins, a few clients, and an interleaving that the seed alone decides.
#
# Four rules keep timing and the physical order of rows out of the outcome:
#
# 1. One statement runs at a time, until it finishes or waits for a lock.
# 2. One client at most is left waiting, as two would race when they wake. A second is cancelled.
# 3. An unordered statement that waits holds an arbitrary part of its rows, so nobody may see it
#    in that state: it is cancelled, or the one transaction it can be waiting for ends at once.
# 4. How finely SERIALIZABLE locks, and whom it picks among three, depends on the pages. So a
#    serializable statement follows a whole scan of the tables it can reach, which finds every
#    conflict there is; it never waits; and two clients at most are serializable.

use strict;
use warnings;

use List::Util qw(all any);
use Walrec::Differential::Draft;
use Walrec::Differential::HeapLocks;
use Walrec::Differential::Random;
use Walrec::Differential::Schema;
use Walrec::Differential::Statements;
use Walrec::Differential::Twins;
use Walrec::WorkloadIndexes;

my @LEVELS = ('READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE');
my @MODES = (@LEVELS, 'mixed');

# Arguments: node, seed, counts (a hash to add to), and optionally on_line (given each line of
# the history) and tamper (SQL for the subject alone).
sub new
{
    my ($class, %arguments) = @_;
    return bless {
        %arguments,
        random => Walrec::Differential::Random->new($arguments{seed}),
        mode => $MODES[ $arguments{seed} % @MODES ],
        number => 0,
        recent_keys => {},
        history => []
    }, $class;
}

sub mode { my ($self) = @_; return $self->{mode}; }
sub history { my ($self) = @_; return @{ $self->{history} }; }

# Dies at the first difference.
sub run
{
    my ($self, $statements) = @_;
    $self->_set_up;
    my %before = Walrec::WorkloadIndexes::updates_in_place($self->{node}->session);
    my $start = Walrec::Cluster::is_walrec() && $self->{node}->stats->{insert_lsn};
    while ($self->{number} < $statements)
    {
        $self->_step($self->{random}->pick(grep { !$self->_is_waiter($_) } $self->_clients));
    }
    my %after = Walrec::WorkloadIndexes::updates_in_place($self->{node}->session);
    $self->{counts}{events}{$_} += $after{$_} - $before{$_} for keys %after;
    $self->{counts}{events}{'page images'} += $self->{node}->images_since($start) if $start;
    $self->_wind_up;
    return;
}

sub _clients { my ($self) = @_; return @{ $self->{clients} }; }
sub _is_waiter { my ($self, $client) = @_; return ($self->{waiter} // 0) == $client; }

sub _is_serializable
{
    my ($client) = @_;
    return $client->{transaction} && $client->{transaction}{isolation} eq 'SERIALIZABLE';
}

sub _busy_others
{
    my ($self, $client) = @_;
    return grep { $_ != $client && ($_->{transaction} || $self->_is_waiter($_)) } $self->_clients;
}

sub _record
{
    my ($self, $line) = @_;
    push @{ $self->{history} }, $line;
    $self->{on_line}->($line) if $self->{on_line};
    return;
}

sub _set_up
{
    my ($self, $clients) = @_;
    my $random = $self->{random};
    my $twins = $self->{twins} =
      Walrec::Differential::Twins->new($self->{node}, $random->pick(100, 100, 70, 30, 10));
    $self->{heap_locks} = Walrec::Differential::HeapLocks->new($self->{node});
    $clients //= $random->between(2, 4);
    $self->{clients} = [ map { $twins->add_client("client $_") } 1 .. $clients ];
    $twins->set_up($self->{clients}[0], Walrec::Differential::Schema::shared_sql($random));
    $twins->set_up($_, Walrec::Differential::Schema::connection_sql()) for $self->_clients;
    $self->{clients}[0]{subject}->run($self->{tamper}) if $self->{tamper};

    # Clients only meet if they work on few tables. Ten seeds in a row cover all the families.
    my @families = Walrec::Differential::Schema::families();
    my @favourites = grep { $_->[0]{referenced} || $_->[0]{many_trees} } @families;
    my @chosen = ($families[ $self->{seed} % @families ], $random->pick(@families, @favourites));
    $self->{families} = \@chosen;
    return;
}

# Runs a statement, then lets the waiting client go on if it now can.
sub _execute
{
    my ($self, $client, $statement) = @_;
    $self->_clear_heap_obstacles($client, $statement);
    my $may_wait = !$self->{waiter} && !_is_serializable($client) && !$statement->{impatient};
    $may_wait &&= !$self->_wait_depends_on_place($client, $statement);
    $may_wait &&= $self->_can_wait_unordered($client, $statement) if $statement->{unordered};

    $self->{number}++ if $statement->{name};
    $self->_record("$client->{name}: $statement->{sql};");
    $self->{twins}->submit($client, $statement);
    my $result = $self->_settle($client, $may_wait);
    if (!$result)
    {
        $self->_record("    $client->{name} waits");
        $self->{counts}{events}{ $statement->{unordered} ? 'unordered wait' : 'wait' }++;
        $self->{waiter} = $client;
        $self->_end_transaction($self->_busy_others($client)) if $statement->{unordered};
        return;
    }
    $self->_note_result($client, $result);
    $self->_resume_waiter;
    return $result;
}

# A key that was deleted and inserted again has two index entries, met in the order of their TIDs.
# The wait for one under a released savepoint outlasts the rollback that ends the wait for the other.
sub _wait_depends_on_place
{
    my ($self, $client, $statement) = @_;
    return $statement->{sql} =~ /\A(?:INSERT|COPY|MERGE)/
      && any { $_->{depth} >= 2 || $_->{released_inner} }
    map { $_->{transaction} // () } grep { $_ != $client } @{ $self->{clients} };
}

sub _can_wait_unordered
{
    my ($self, $client, $statement) = @_;
    return
         $statement->{only_waits}
      && !$statement->{table}{deferred}
      && $statement->{transaction}{isolation} eq 'READ COMMITTED'
      && $self->_busy_others($client) == 1;
}

# Waits for the statement's outcome, as Twins::settle does. If only heap waits, in one of the listed
# ways, rolls back those that it waits for: it must then give 40001 too. Beside another waiter it is
# cancelled instead, as the subject's failure may have let that one go on.
sub _settle
{
    my ($self, $client, $may_wait) = @_;
    while ($self->{twins}->advance($client))
    {
        my ($why, @blockers) =
          $self->{heap_locks}->why_in_vain($client, $self->_busy_others($client));
        last if !@blockers;
        $self->_note_allowance($why);
        last if $client->{statement}{cancelled_in_vain} = defined $self->{waiter};
        $self->_roll_back($_) for @blockers;
    }
    if ($client->{statement}{may_pass_update} && $self->{twins}->only_subject_failed($client))
    {
        $self->_note_allowance('KEY SHARE past an update under FOR UPDATE');
        $self->{twins}->fail_reference($client);
    }
    return $self->{twins}->settle($client, $may_wait);
}

# A statement that gets past what stops it on heap would leave the twins apart for good. So the
# listed obstacles are taken away from both beforehand, and its outcome is compared as any other.
sub _clear_heap_obstacles
{
    my ($self, $client, $statement) = @_;
    my $locks = $self->{heap_locks};
    $statement->{may_pass_update} = $locks->may_pass_update_under_lock($client, $statement);
    if ($self->{waiter} && $locks->queues_for_ended_holder($statement, $self->{waiter}))
    {
        $self->_note_allowance('a queue for a holder that has ended');
        $self->_resume_waiter(cancel => 1);
    }
    for my $locker ($locks->late_lockers_to_avoid($client, $statement, $self->_busy_others($client)))
    {
        $self->_note_allowance('NOWAIT or SKIP LOCKED beside a late KEY SHARE');
        $self->_resume_waiter(cancel => 1) if $self->_is_waiter($locker);
        $self->_roll_back($locker) if $locker->{transaction};
    }
    return;
}

sub _note_allowance
{
    my ($self, $why) = @_;
    $self->_record("    on heap alone: $why");
    $self->{counts}{'heap locks'}{$why}++;
    return;
}

sub _resume_waiter
{
    my ($self, %options) = @_;
    my $waiter = delete $self->{waiter} or return;
    my $result = $self->_settle($waiter, !$options{cancel});
    return $self->_note_result($waiter, $result) if $result;
    $self->{waiter} = $waiter;
    $waiter->{statement}{may_pass_update} ||=
      $self->{heap_locks}->may_pass_update_under_lock($waiter, $waiter->{statement});
    return;
}

sub _note_result
{
    my ($self, $client, $result) = @_;
    my $statement = $client->{statement};
    my $succeeded = !defined $result->{error};
    my $outcome = $succeeded ? $result->{tag} : "ERROR $result->{sqlstate}";
    $self->_record("    $client->{name} gets $outcome");
    $self->{counts}{sqlstates}{ $result->{sqlstate} }++ if !$succeeded;
    $self->{counts}{events}{'serialization anomaly'}++
      if !$succeeded && $result->{error} =~ m{read/write dependencies};
    $self->{counts}{succeeded}{ $statement->{name} }++ if $succeeded && $statement->{name};

    my ($status, $other) = map { $client->{$_}->transaction_status } qw(reference subject);
    die "the transaction status is $status on the reference and $other on the subject\n"
      if $status ne $other;
    my $transaction = $client->{transaction} or return;
    $transaction->{failed} = $status eq 'E';
    $transaction->{prepared} = $outcome eq 'PREPARE TRANSACTION';
    delete $client->{transaction} if $status eq 'I' && !$transaction->{prepared};

    $self->{heap_locks}->note_locks($client) if $succeeded;

    # A cursor that has failed stays open, but cannot run.
    $transaction->{cursor}{broken} = 1 if $statement->{on_cursor} && !$succeeded;
    $transaction->{cursor} = { %{ $statement->{cursor} }, depth => $transaction->{depth} }
      if $statement->{cursor} && $succeeded;
    return;
}

sub _control
{
    my ($self, $client, $sql, %traits) = @_;
    my ($name) = $sql =~ /\A(ROLLBACK TO|\w+ PREPARED|\w+)/;
    return $self->_execute($client, { name => $name, sql => $sql, %traits });
}

# "created" holds the keys that the transaction may see twice; "depth" counts its savepoints.
sub _begin
{
    my ($self, $client) = @_;
    my $level = $self->{mode} eq 'mixed' ? $self->{random}->pick(@LEVELS) : $self->{mode};
    $level = $LEVELS[ $self->{random}->between(0, 1) ]
      if $level eq 'SERIALIZABLE' && !any { $_ == $client } @{ $self->{clients} }[ 0, 1 ];
    $client->{transaction} = { isolation => $level, created => {}, depth => 0 };
    return $self->_control($client, "BEGIN ISOLATION LEVEL $level");
}

sub _end_transaction
{
    my ($self, $client, $may_prepare) = @_;
    my $transaction = $client->{transaction};
    my $verb = $transaction->{failed} || $self->{random}->percent(20) ? 'ROLLBACK' : 'COMMIT';
    my $name = "'{side} $client->{name}'";
    $verb = "PREPARE TRANSACTION $name"
      if $verb eq 'COMMIT' && $may_prepare && !$transaction->{prepared};
    return $self->_control(
        $client,
        $transaction->{prepared} ? "$verb PREPARED $name" : $verb,
        unordered => $transaction->{unordered_checks});
}

sub _roll_back
{
    my ($self, $client) = @_;
    return $self->_control($client,
        $client->{transaction}{prepared} ? "ROLLBACK PREPARED '{side} $client->{name}'" : 'ROLLBACK');
}

sub _roll_back_to_savepoint
{
    my ($self, $client) = @_;
    my $transaction = $client->{transaction};
    my $depth = $transaction->{depth} = $self->{random}->between(1, $transaction->{depth});
    my $cursor = $transaction->{cursor};
    delete $transaction->{cursor} if $cursor && $cursor->{depth} >= $depth;
    return $self->_control($client, "ROLLBACK TO s$depth");
}

sub _release_savepoint
{
    my ($self, $client) = @_;
    my $transaction = $client->{transaction};
    my $released = $transaction->{depth}--;
    $transaction->{released_inner} = 1 if $released >= 2;
    $transaction->{cursor}{depth}--
      if $transaction->{cursor} && $transaction->{cursor}{depth} == $released;
    return $self->_control($client, "RELEASE s$released");
}

sub _step
{
    my ($self, $client) = @_;
    my $random = $self->{random};
    my $transaction = $client->{transaction};
    if (!$transaction)
    {
        return $random->percent(60) ? $self->_begin($client) : $self->_work($client);
    }
    return $self->_end_transaction($client) if $transaction->{prepared} && $random->percent(40);
    return if $transaction->{prepared};
    if ($transaction->{failed})
    {
        return $transaction->{depth} && $random->percent(85)
          ? $self->_roll_back_to_savepoint($client)
          : $self->_end_transaction($client);
    }

    return $self->_end_transaction($client, $random->percent(12))
      if $random->percent($self->{waiter} ? 30 : 9);
    return $self->_control($client, 'SAVEPOINT s' . ++$transaction->{depth})
      if $random->percent($transaction->{depth} ? 5 : 20);
    return $self->_roll_back_to_savepoint($client) if $transaction->{depth} && $random->percent(5);
    return $self->_release_savepoint($client) if $transaction->{depth} && $random->percent(3);
    if ($transaction->{cursor} && $random->percent($transaction->{cursor}{broken} ? 50 : 3))
    {
        delete $transaction->{cursor};
        return $self->_control($client, 'CLOSE c');
    }
    return $self->_check_constraints($client) if $random->percent(2);
    return $self->_work($client);
}

sub _check_constraints
{
    my ($self, $client) = @_;
    my $when = $self->{random}->pick('IMMEDIATE', 'DEFERRED');
    return $self->_control(
        $client,
        "SET CONSTRAINTS ALL $when",
        unordered => $client->{transaction}{unordered_checks});
}

sub _circumstances
{
    my ($self, $client, $table) = @_;
    my $cursor = ($client->{transaction} // {})->{cursor};
    my $isolation = ($client->{transaction} // {})->{isolation} // 'READ COMMITTED';
    my $usable = $cursor && !$cursor->{broken};
    my @others = $self->_busy_others($client);
    return (
        in_transaction => !!$client->{transaction},
        outside_transaction => !$client->{transaction},
        alone => !@others,
        no_scans => !$self->{waiter} && !(any { $_->{transaction}{cursor} } @others),
        no_cursor => !$cursor,
        cursor => !!$usable,
        current_row => !!($usable && $cursor->{locking} && $cursor->{fetched}),
        sound_merge => !!($self->{merge_respects_snapshots} || $isolation eq 'READ COMMITTED'),
        sound_tid_scan => !!($self->{tid_scan_rechecks} || $isolation ne 'READ COMMITTED'),
        unpartitioned => !$table->{partitioned},
        unreferenced => !$table->{referenced});
}

sub _draft
{
    my ($self, $client) = @_;
    my $random = $self->{random};
    $self->{table} = $random->pick(@{ $random->pick(@{ $self->{families} }) })
      if !$self->{table} || $random->percent(40);
    my $table = $self->{table};
    my %holds = $self->_circumstances($client, $table);
    my $kind = $random->pick_weighted(
        grep { all { $holds{$_} } @{ $_->{needs} } } Walrec::Differential::Statements::kinds());
    my $transaction = $client->{transaction} // { isolation => 'READ COMMITTED' };
    my $draft = Walrec::Differential::Draft->new(
        %$kind,
        random => $random,
        number => $self->{number} + 1,
        transaction => $transaction,
        recent_keys => $self->{recent_keys},
        miscaptures_merges => $self->{miscaptures_merges},
        table => $kind->{on_cursor} ? $transaction->{cursor}{table} : $table);
    $draft->{sql} = $kind->{sql}->($draft);
    $transaction->{unordered_checks} = 1 if $draft->{unordered} && $draft->{table}{deferred};
    return $draft;
}

sub _work
{
    my ($self, $client) = @_;
    my $statement = $self->_draft($client);
    return $self->_execute($client, $statement) if !_is_serializable($client);

    my $tables = join ', ', map { "'$_'" } @{ $statement->{table}{family} };
    my $scanned = !$self->_execute($client, { sql => "SELECT scan_whole($tables)" })->{error};
    my $failed = !$scanned || $self->_execute($client, $statement)->{error};

    # Conflicts outlive a savepoint, and which ones were noted before such a failure is open.
    $self->_end_transaction($client)
      if $failed && $client->{transaction} && (!$scanned || $statement->{unordered});
    return;
}

sub _compare_table
{
    my ($self, $client, $table) = @_;
    my $result = $self->_execute($client, { sql => "SELECT brief(t) FROM $table t" });
    die "cannot read $table: $result->{error}\n" if defined $result->{error};
    return;
}

# One round in five ends with a crash that the open transactions must not survive.
sub _wind_up
{
    my ($self) = @_;
    my $twins = $self->{twins};
    my $crashes = $self->{seed} % 5 == 0;
    if ($crashes)
    {
        $self->_record('kill -9 and restart');
        $self->{counts}{events}{crash}++;
        $twins->crash_and_restart;
        delete $self->{waiter};
        my @prepared = grep { ($_->{transaction} // {})->{prepared} } $self->_clients;
        $self->{clients} =
          [ $twins->add_client('client 0'), map { _reconnect($twins, $_) } @prepared ];
    }
    while (my ($open) = grep { $_->{transaction} && !$self->_is_waiter($_) } $self->_clients)
    {
        $self->_end_transaction($open);
    }
    die "$self->{waiter}{name} waits although all transactions have ended\n" if $self->{waiter};

    $self->_compare_table($_, 'temp_rows') for $crashes ? () : $self->_clients;
    $self->_compare_table($self->{clients}[0], $_)
      for Walrec::Differential::Schema::shared_tables();
    $twins->disconnect_clients;
    $self->{heap_locks}->disconnect;
    my @faults = $self->{node}->faults('subject');
    die join("\n  ", 'the subject is damaged:', @faults) . "\n" if @faults;
    return;
}

sub _reconnect
{
    my ($twins, $old) = @_;
    my $client = $twins->add_client($old->{name});
    $client->{transaction} = $old->{transaction};
    return $client;
}

1;
