package Walrec::Oracle;

# What the database must hold after a crash, kept outside it.
#
# Each transaction inserts a receipt. After a crash the receipts and pg_prepared_xacts say what
# became of each one, which must be possible given what its client was told. The committed ones
# are then replayed on our copy of the tables, and the real tables must equal the result.
#
# Replay is in the order in which COMMITs were sent. That is a serial order: a statement that
# conflicts with a transaction cannot finish before that transaction's COMMIT has been sent.
#
# Every disagreement dies with a description.

use strict;
use warnings;

use List::Util qw(any max);
use Storable qw(dclone);
use Walrec::OracleTable;

our @RECEIPT_TABLES = qw(receipts heap_receipts);

# What the client knows => what a crash may make of it.
my %POSSIBLE_FATES = (
    open => [qw(absent)],
    aborted => [qw(absent)],
    committing => [qw(absent committed)],
    committed => [qw(committed)],
    committed_async => [qw(absent committed)],
    preparing => [qw(absent prepared)],
    prepared => [qw(prepared)],
    committing_prepared => [qw(prepared committed)],
    aborting_prepared => [qw(prepared absent)]);

sub new
{
    my ($class, @table_names) = @_;
    return bless {
        tables => { map { ($_ => Walrec::OracleTable->new($_)) } @table_names },
        transactions => {},
        last_id => 0,
        clock => 0,
        clr_of => {} }, $class;
}

sub tables
{
    my ($self) = @_;
    return map { $self->{tables}{$_} } sort keys %{ $self->{tables} };
}
sub table { my ($self, $name) = @_; return $self->{tables}{$name}; }

# The client adds to "changes" a { table, statement, returned } for each statement that stands.
sub begin
{
    my ($self) = @_;
    my $id = ++$self->{last_id};
    return $self->{transactions}{$id} = { id => $id, state => 'open', changes => [] };
}

sub advance
{
    my ($self, $transaction, $state) = @_;
    $transaction->{state} = $state;
    $transaction->{sent_at} = ++$self->{clock} if $state =~ /\Acommitting/;
    $transaction->{acknowledged_at} = ++$self->{clock} if $state =~ /\Acommitted/;
    return;
}

sub tick { my ($self) = @_; return ++$self->{clock}; }

sub in_state
{
    my ($self, $state) = @_;
    my @found = sort { $a->{id} <=> $b->{id} }
      grep { $_->{state} eq $state } values %{ $self->{transactions} };
    return @found;
}

sub _replay
{
    my ($self, $transaction) = @_;
    for my $change (@{ $transaction->{changes} })
    {
        my $statement = $change->{statement};
        eval { $statement->{effect}->($self->table($change->{table}), $change->{returned}); 1 }
          or die $@
          . "  in transaction $transaction->{id}: "
          . substr($statement->{sql}, 0, 200) . "\n";
    }
    return;
}

# Copies of the tables, with these transactions replayed on them.
sub tables_after
{
    my ($self, @transactions) = @_;
    local $self->{tables} = dclone($self->{tables});
    $self->_replay($_) for @transactions;
    return $self->tables;
}

sub _read_fates
{
    my ($self, $session) = @_;
    my %fate;
    my $query = join ' UNION ALL ', (map { "SELECT id, 'committed' FROM $_" } @RECEIPT_TABLES),
      q{SELECT gid::int, 'prepared' FROM pg_prepared_xacts};
    for (@{ $session->rows($query) })
    {
        my ($id, $fate) = @$_;
        die "transaction $id is $fate, but should have left no trace\n"
          if !$self->{transactions}{$id};
        die "transaction $id is both $fate{$id} and $fate\n" if $fate{$id};
        $fate{$id} = $fate;
    }
    $_->{fate} = $fate{ $_->{id} } // 'absent' for values %{ $self->{transactions} };
    return;
}

sub _check_fates
{
    my ($self, $was_clean) = @_;
    my @all = sort { $a->{id} <=> $b->{id} } values %{ $self->{transactions} };
    for my $transaction (@all)
    {
        my ($id, $state, $fate) = @$transaction{qw(id state fate)};
        die "transaction $id was $state but is now $fate\n"
          if !any { $_ eq $fate } @{ $POSSIBLE_FATES{$state} };
    }

    # Asynchronous commits are lost from the end of the log only.
    my $durable_until = max 0, map { $_->{sent_at} } grep { $_->{fate} eq 'committed' } @all;
    for my $lost (grep { $_->{state} eq 'committed_async' && $_->{fate} eq 'absent' } @all)
    {
        die "transaction $lost->{id} was committed_async but is now absent, "
          . ($was_clean ? "after a clean shutdown\n" : "though a later commit is there\n")
          if $was_clean || $lost->{acknowledged_at} < $durable_until;
    }
    return;
}

# Brings our tables up to date after a restart, and returns counts of { "state>fate" }.
# Prepared transactions stay for the next round, unless their DDL would lock us out.
sub settle
{
    my ($self, $session, $random, %how) = @_;
    $self->_read_fates($session);
    $self->_check_fates($how{clean});

    my @all = sort { $a->{id} <=> $b->{id} } values %{ $self->{transactions} };
    my %counts;
    $counts{"$_->{state}>$_->{fate}"}++ for @all;
    my @committed =
      sort { $a->{sent_at} <=> $b->{sent_at} } grep { $_->{fate} eq 'committed' } @all;
    $how{history}->settle($session, @committed) if $how{history};
    $self->_replay($_) for @committed;

    my @staying;
    for my $transaction (grep { $_->{fate} eq 'prepared' } @all)
    {
        $transaction->{state} = 'prepared';
        if (!any { $_->{statement}{is_ddl} } @{ $transaction->{changes} })
        {
            push @staying, $transaction;
            next;
        }
        my $verb = $random->pick(qw(COMMIT ROLLBACK));
        $session->run("$verb PREPARED '$transaction->{id}'");
        $self->_replay($transaction) if $verb eq 'COMMIT';
    }
    $self->{transactions} = { map { ($_->{id} => $_) } @staying };
    $self->_lose_unlogged_rows if !$how{clean};
    $session->run(join '; ', map { "DELETE FROM $_" } @RECEIPT_TABLES);
    return \%counts;
}

sub roll_back_prepared
{
    my ($self, $session) = @_;
    $session->run("ROLLBACK PREPARED '$_'") for sort keys %{ $self->{transactions} };
    $self->{transactions} = {};
    return;
}

sub _lose_unlogged_rows
{
    my ($self) = @_;
    $_->clear for grep { $_->is_unlogged } $self->tables;
    for my $changes (map { $_->{changes} } values %{ $self->{transactions} })
    {
        @$changes = grep { !$self->table($_->{table})->is_unlogged } @$changes;
    }
    return;
}

# No update has two CLRs and no CLR is undone. We remember the CLRs that were durable, so this
# holds across restarts and beyond what the log still retains. Returns how many are new.
sub check_compensation
{
    my ($self, $session) = @_;
    my $from = $self->{last_clr} // '0/0';
    my $query = <<"SQL";
SELECT lsn, undoes_lsn
FROM walrec_log((SELECT greatest(oldest_lsn, '$from') FROM walrec_stats)) WHERE type = 'CLR'
SQL

    # The worker may discard the start of the log under an attempt. Nothing else excuses an error.
    my $oldest = 'SELECT oldest_lsn FROM walrec_stats';
    my $result;
    do
    {
        my $start = $session->value($oldest);
        $result = $session->query($query);
        die "$result->{sqlstate} $result->{error} in: $query\n"
          if defined $result->{error} && $session->value($oldest) eq $start;
    } while (defined $result->{error});

    # This commit flushes all that we have just read.
    $session->run("INSERT INTO heap_receipts VALUES (0); DELETE FROM heap_receipts WHERE id = 0");

    my $new = 0;
    for (@{ $result->{rows} })
    {
        my ($lsn, $undone) = @$_;
        die "the CLR at $lsn does not say what it undoes\n" if !defined $undone;
        my $first = $self->{clr_of}{$undone} //= $lsn;
        die "the update at $undone has two CLRs, at $first and $lsn\n" if $first ne $lsn;
        die "the CLR at $undone is undone by the one at $lsn\n" if $self->{is_clr}{$undone};
        $new++ if !$self->{is_clr}{$lsn}++;
        $self->{last_clr} = $lsn;
    }
    return $new;
}

1;
