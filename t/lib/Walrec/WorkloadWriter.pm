package Walrec::WorkloadWriter;

# A client of the crash workload that runs transactions and tells the oracle what it hears.
# Steps are as Walrec::Workload describes them.

use strict;
use warnings;

use Walrec::Cluster;
use Walrec::Oracle;
use Walrec::WorkloadStatements;

my $MAX_PREPARED = 3;

my $TEMPORARY_WORK = <<'SQL';
CREATE TEMP TABLE IF NOT EXISTS scratch (k int, n int);
DELETE FROM scratch; INSERT INTO scratch SELECT generate_series(1, 50), 0; UPDATE scratch SET n = 1
SQL

# Options: oracle, random, tables, and is_long for a client whose transactions are large, so that
# most crashes find a loser whose pages have been written out.
sub new
{
    my ($class, %options) = @_;
    return bless {%options}, $class;
}

sub next_step
{
    my ($self) = @_;
    my $random = $self->{random};
    if (!$self->{transaction})
    {
        my ($prepared) = $self->{oracle}->in_state('prepared');
        return $prepared
          && $random->percent(50) ? $self->_finish_prepared($prepared) : $self->_begin;
    }
    if (delete $self->{has_failed})
    {
        return @{ $self->{savepoints} } ? $self->_roll_back_to_savepoint : $self->_roll_back;
    }
    return $self->_end if $self->{statements_left}-- <= 0;

    my $nested = @{ $self->{savepoints} } > 0;
    my $is_plain = $self->{isolation} eq 'READ COMMITTED';
    my $would_assert = $self->{second_ddl_asserts} && $nested && $self->{has_run_ddl};
    my $action = $random->weighted(
        rows => 150,
        ddl => $is_plain && !$would_assert ? 5 : 0,
        temporary => $self->{ending} eq 'prepare' ? 0 : 2,
        savepoint => 20,
        undo => $nested ? 30 : 0,
        release => $nested ? 10 : 0);
    return
        $action eq 'savepoint' ? $self->_savepoint
      : $action eq 'undo' ? $self->_roll_back_to_savepoint
      : $action eq 'release' ? $self->_release_savepoint
      : $action eq 'temporary' ? $self->_inside_transaction(sql => $TEMPORARY_WORK)
      : $self->_change($action);
}

sub _inside_transaction
{
    my ($self, %step) = @_;
    return { %step, on_error => sub { $self->{has_failed} = 1 } };
}

sub _begin
{
    my ($self) = @_;
    my $random = $self->{random};
    my $transaction = $self->{transaction} = $self->{oracle}->begin;
    $self->{savepoints} = [];
    $self->{has_run_ddl} = 0;
    $self->{statements_left} =
      $self->{is_long} ? $random->between(10, 80) : 1 + $random->skewed(10);
    $self->{is_async} = $random->percent(25);
    $self->{ending} = $random->weighted(
        commit => 68,
        rollback => 18,
        disconnect => 2,
        prepare => $self->{is_long} ? 0 : 12);
    $self->{isolation} =
      $random->weighted('READ COMMITTED' => 8, 'REPEATABLE READ' => 1, SERIALIZABLE => 1);
    my $forces = $random->percent(15) && Walrec::Cluster::is_walrec();
    my $receipts = $transaction->{receipts} = $random->pick(@Walrec::Oracle::RECEIPT_TABLES);
    return $self->_inside_transaction(
        sql => "BEGIN ISOLATION LEVEL $self->{isolation}; "
          . (
                 $self->{is_async}
              && $self->{ending} ne 'prepare' ? 'SET LOCAL synchronous_commit = off; ' : '')
          . ($forces ? 'SET LOCAL walrec.commit_policy = force; ' : '')
          . "INSERT INTO $receipts VALUES ($transaction->{id})");
}

sub _change
{
    my ($self, $kind) = @_;
    my $table = $self->{random}->pick(@{ $self->{tables} });
    my $statement =
      $kind eq 'ddl'
      ? Walrec::WorkloadStatements::ddl_statement($self->{random}, $table,
        $self->{unlogged_must_stay})
      : Walrec::WorkloadStatements::row_statement($self->{random}, $table);
    $self->{statements_left} = 0 if $statement->{is_last};
    $self->{has_run_ddl} = 1 if $statement->{is_ddl};
    return $self->_inside_transaction(
        %$statement{qw(sql copy tolerates counts_as)},
        ddl_on => $statement->{is_ddl} ? $table : undef,
        on_success => sub {
            my ($result) = @_;
            push @{ $self->{transaction}{changes} },
              { table => $table, statement => $statement, returned => $result->{rows} };
        });
}

# A savepoint is named by its depth, and remembered as the number of changes before it.
sub _savepoint
{
    my ($self) = @_;
    my $depth = push @{ $self->{savepoints} }, scalar @{ $self->{transaction}{changes} };
    return { sql => 'SAVEPOINT s' . ($depth - 1), is_infallible => 1 };
}

sub _roll_back_to_savepoint
{
    my ($self) = @_;
    my $depth = $self->{random}->below(scalar @{ $self->{savepoints} });
    splice @{ $self->{savepoints} }, $depth + 1;
    splice @{ $self->{transaction}{changes} }, $self->{savepoints}[$depth];
    return { sql => "ROLLBACK TO s$depth", is_infallible => 1 };
}

sub _release_savepoint
{
    my ($self) = @_;
    my $depth = $self->{random}->below(scalar @{ $self->{savepoints} });
    splice @{ $self->{savepoints} }, $depth;
    return { sql => "RELEASE s$depth", is_infallible => 1 };
}

sub _roll_back
{
    my ($self) = @_;
    $self->{oracle}->advance(delete $self->{transaction}, 'aborted');
    return { sql => 'ROLLBACK', is_infallible => 1 };
}

# A step that takes a transaction through $pending to $reached.
sub _transition
{
    my ($self, $transaction, $sql, $pending, $reached) = @_;
    my $oracle = $self->{oracle};
    $oracle->advance($transaction, $pending);
    return {
        sql => $sql,
        on_success => sub { $oracle->advance($transaction, $reached) },
        on_error => sub { $oracle->advance($transaction, 'aborted') } };
}

sub _end
{
    my ($self) = @_;
    my $ending = $self->{ending};
    return $self->_roll_back
      if $ending eq 'rollback'
      || $ending eq 'prepare' && $self->{oracle}->in_state('prepared') >= $MAX_PREPARED;

    my $transaction = delete $self->{transaction};
    return { sql => 'SELECT', then_disconnect => 1 } if $ending eq 'disconnect';
    return $self->_transition(
        $transaction,
        "PREPARE TRANSACTION '$transaction->{id}'",
        preparing => 'prepared') if $ending eq 'prepare';
    return $self->_transition($transaction, 'COMMIT',
        committing => $self->{is_async} ? 'committed_async' : 'committed');
}

sub _finish_prepared
{
    my ($self, $transaction) = @_;
    my $gid = "'$transaction->{id}'";
    my @how =
      $self->{random}->percent(60)
      ? ("COMMIT PREPARED $gid", committing_prepared => 'committed')
      : ("ROLLBACK PREPARED $gid", aborting_prepared => 'aborted');
    return { %{ $self->_transition($transaction, @how) }, is_infallible => 1 };
}

1;
