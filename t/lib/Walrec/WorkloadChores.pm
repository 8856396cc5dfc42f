package Walrec::WorkloadChores;

# The clients of the crash workload that must change no row: maintenance, and a reader that holds
# a snapshot. Steps are as Walrec::Workload describes them.

use strict;
use warnings;

use Walrec::Cluster;
use Walrec::Oracle;
use Walrec::OracleTable;
use Walrec::WorkloadIndexes;

my $STATEMENT_TIMEOUT = '57014';
my $NOT_ON_A_STANDBY = '0A000';

# Each constructor takes random and tables.
sub maintainer
{
    my ($class, %options) = @_;
    return bless { %options, plan => \&_maintain }, $class;
}
sub reader { my ($class, %options) = @_; return bless { %options, plan => \&_read }, $class; }

sub next_step
{
    my ($self) = @_;
    $self->{steps} = [ $self->{plan}->($self) ] if !@{ $self->{steps} // [] };
    return shift @{ $self->{steps} };
}

sub _walrec_checkpoint
{
    my ($random) = @_;
    my $mode = $random->weighted(
        fuzzy => 3,
        cache_consistent => 1,
        nonquiescent => 1,
        commit_consistent => 1);
    my %step = (sql => "SELECT walrec_checkpoint('$mode')", counts_as => "checkpoints $mode");
    return \%step if $mode eq 'fuzzy' || $mode eq 'cache_consistent';

    # These wait for transactions, and a prepared one may be waiting for a client they hold up.
    my $timeout = $random->pick(30, 600);
    return {
        %step,
        sql => "SET LOCAL statement_timeout = $timeout; $step{sql}",
        tolerates => [$STATEMENT_TIMEOUT] };
}

sub _maintain
{
    my ($self) = @_;
    my $random = $self->{random};
    my $table = $random->pick(@{ $self->{tables} });
    my $pause = { sql => 'SELECT', pause => $random->below(25) };
    return ($pause, _walrec_checkpoint($random))
      if $random->percent(35) && Walrec::Cluster::is_walrec();

    my $chore = $random->weighted(
        ['CHECKPOINT'] => 3,
        ["VACUUM $table"] => 6,
        ["VACUUM (FREEZE, INDEX_CLEANUP ON) $table"] => 2,
        [ 'VACUUM ' . join ', ', @Walrec::Oracle::RECEIPT_TABLES ] => 1,
        ["VACUUM FULL $table"] => 2,
        ["ANALYZE $table"] => 1,
        ["REINDEX INDEX ${table}_tag"] => 1,
        [
            "DROP INDEX IF EXISTS ${table}_online",
            "CREATE INDEX CONCURRENTLY IF NOT EXISTS ${table}_online ON $table (tag, k)" ] => 1);
    return ($pause, map { { sql => $_ } } @$chore);
}

# Steps that put one question to every kind of plan.
sub _ask_every_plan
{
    my ($self, $table, %step) = @_;
    my $random = $self->{random};
    my $question = $random->pick(Walrec::WorkloadIndexes::questions($random, $table));
    my $is_fair =
      $self->{on_standby} ? Walrec::WorkloadIndexes::no_newer_index_sql($table) : 'true';
    my ($expected, @steps);
    for my $plan ($Walrec::WorkloadIndexes::REFERENCE_PLAN, @Walrec::WorkloadIndexes::INDEX_PLANS)
    {
        push @steps, {
            %step,
            sql => Walrec::WorkloadIndexes::ask_sql($question, $plan, $is_fair),
            counts_as => 'plans compared under one snapshot',
            pause => $random->below(6),
            on_success => sub {
                my ($result) = @_;
                my ($answer, $fair) = @{ $result->{rows}[0] };
                $expected //= $answer;
                die "under one snapshot, $plan gives $answer instead of $expected for: $question\n"
                  if $fair eq 't' && $answer ne $expected;
            }
        };
    }
    return @steps;
}

# Reads a table several times under one snapshot, while others change it.
sub _read
{
    my ($self) = @_;
    my $random = $self->{random};
    my $table = $random->pick(@{ $self->{tables} });
    my $first_key = $random->below(500);
    my $first_answer;
    my %reading = (
        sql =>
          "SELECT md5(string_agg(concat_ws(':', $Walrec::OracleTable::COLUMNS), ' ' ORDER BY k))"
          . " FROM $table WHERE k BETWEEN $first_key AND $first_key + 150",
        tolerates => $self->{on_standby} ? [$NOT_ON_A_STANDBY] : [],
        on_error => sub { splice @{ $self->{steps} }, 0, -1 },
        on_success => sub {
            my ($result) = @_;
            my $answer = $result->{rows}[0][0] // 'no rows';
            die "$table differs between two reads under one snapshot\n"
              if $answer ne ($first_answer //= $answer);
        });
    return (
        { sql => 'BEGIN ISOLATION LEVEL REPEATABLE READ', pause => $random->below(30) },
        {%reading},
        (map { +{ %reading, pause => $random->below(20) } } 0 .. $random->below(3)),
        (map { $self->_ask_every_plan($table, %reading) } 1 .. 2),
        { sql => 'ROLLBACK' });
}

# A recovery conflict has ended the connection.
sub start_over { my ($self) = @_; $self->{steps} = []; return; }

1;
