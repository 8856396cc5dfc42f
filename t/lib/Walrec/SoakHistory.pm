package Walrec::SoakHistory;

# The soak's checks of history, for a cluster that has it on. Every disagreement dies.
#
# It remembers a few points, each with the oracle's rows as they were then. One is taken after each
# restart. Others are taken by a client in the midst of the workload: the clock and the receipts as
# of such a point say which transactions it has, and the oracle replays just those.

use strict;
use warnings;

use List::Util qw(head tail);
use Walrec::Cluster;
use Walrec::OracleTable;
use Walrec::Past qw(replay_changes);

our $SECONDS = 20;
my $POINTS_KEPT = 4;
my $POINTS_A_WORKLOAD = 2;
my $TOO_OLD = '72000';

my $FILES = <<'SQL';
SELECT string_agg(relname || ' ' || relfilenode, ' ') FROM pg_class c JOIN pg_am a ON a.oid = relam
WHERE amname = 'walrec' AND relpersistence = 'p'
SQL

# The files are read first. The commit waits for a synchronous standby to have the point.
my $TAKE_POINT = "SELECT files, walrec_history_point(), pg_logical_emit_message(true, '', '')"
  . " FROM ($FILES) f (files)";

# Options: oracle, counts.
sub new
{
    my ($class, %options) = @_;
    return bless { %options, points => [], unsettled => [] }, $class;
}

sub _point_of
{
    my ($result) = @_;
    my ($files, $time) = @{ $result->{rows}[0] };
    return { files => { split ' ', $files }, time => Walrec::Cluster::quote($time) };
}

# As a client of the workload.
sub next_step
{
    my ($self) = @_;
    my $asked_at;
    return {
        sql => $TAKE_POINT,
        pause => 40,
        is_infallible => 1,
        on_submit => sub { $asked_at = $self->{oracle}->tick },
        on_success => sub {
            my $point = _point_of(@_);
            @$point{qw(asked_at answered_at)} = ($asked_at, $self->{oracle}->tick);
            push @{ $self->{unsettled} }, $point;
        }
    };
}

sub _text
{
    my ($row) = @_;
    return
      "(SELECT concat_ws(':', $Walrec::OracleTable::COLUMNS)"
      . " FROM (SELECT ($row).*) r WHERE k IS NOT NULL)";
}

sub _remember
{
    my ($self, $point, @tables) = @_;
    $point->{rows} = { map { ($_->name => [ sort $_->described_rows ]) } @tables };
    @{ $self->{points} } = tail $POINTS_KEPT, @{ $self->{points} }, $point;
    return;
}

# Undef if the error is a due one: the table has had a new file since, or the period is over.
sub _ask
{
    my ($self, $session, $point, $table, $sql) = @_;
    my $result = $session->query($sql);
    return $result->{rows} if !defined $result->{error};
    my %files = split ' ', $session->value($FILES);
    my $is_due = ($point->{files}{$table} // 0) != $files{$table}
      || $session->value("SELECT $point->{time} < now() - interval '$SECONDS s'") eq 't';
    die "$result->{sqlstate} $result->{error}\n  in: $sql\n"
      if $result->{sqlstate} ne $TOO_OLD || !$is_due;
    $self->{counts}{history_refusals}++;
    return;
}

# Undef if a transaction that was committing just then has its receipt in a heap table.
sub _committed_by
{
    my ($self, $session, $point, @committed) = @_;
    my $receipts =
      $self->_ask($session, $point, 'receipts',
        "SELECT id FROM walrec_as_of(NULL::receipts, $point->{time})")
      or return;
    my %has_receipt = map { ($_->[0] => 1) } @$receipts;
    my @seen;
    for my $transaction (@committed)
    {
        my $must = ($transaction->{acknowledged_at} // $point->{answered_at}) < $point->{asked_at};
        my $may = $transaction->{sent_at} < $point->{answered_at};
        my $is_walrec = $transaction->{receipts} eq 'receipts';
        return if $may && !$must && !$is_walrec;
        my $is_seen = $is_walrec ? delete $has_receipt{ $transaction->{id} } : $must;
        die "the point at $point->{time} "
          . ($is_seen ? 'has' : 'lacks')
          . " transaction $transaction->{id}\n"
          if $is_seen ? !$may : $must;
        push @seen, $transaction if $is_seen;
    }
    die "the point at $point->{time} has transactions that did not commit: @{[ %has_receipt ]}\n"
      if %has_receipt;
    return \@seen;
}

# For the oracle to call after a restart, with the committed transactions that it is about to replay.
sub settle
{
    my ($self, $session, @committed) = @_;
    for my $point (tail $POINTS_A_WORKLOAD, splice @{ $self->{unsettled} })
    {
        my $seen = $self->_committed_by($session, $point, @committed) or next;
        $self->_remember($point, $self->{oracle}->tables_after(@$seen));
        $self->{counts}{points_in_workload}++;
    }
    return;
}

sub _expect
{
    my ($got, $expected, $what) = @_;
    my %surplus;
    $surplus{$_}++ for @$got;
    $surplus{$_}-- for @$expected;
    my @wrong = sort grep { $surplus{$_} } keys %surplus or return;
    die "$what differs in " . @wrong . " rows:\n" . join '',
      map { ($surplus{$_} > 0 ? '  unexpected ' : '  missing    ') . "$_\n" } head 10, @wrong;
}

sub _compare_point
{
    my ($self, $session, $table, $point, $next) = @_;
    my $call = "walrec_as_of(NULL::$table, $point->{time})";
    my $rows =
      $self->_ask($session, $point, $table,
        "SELECT concat_ws(':', $Walrec::OracleTable::COLUMNS) FROM $call")
      or return;
    _expect([ map { @$_ } @$rows ], $point->{rows}{$table}, $call);
    $self->{counts}{reads_as_of}++;
    return if !$next;

    $call = "walrec_changes(NULL::$table, $point->{time}, $next->{time})";
    my $changes = $self->_ask($session, $point, $table, sprintf 'SELECT operation, %s, %s FROM %s',
        _text('before'), _text('after'), $call)
      or return;
    my $replayed = eval { replay_changes($point->{rows}{$table}, $changes) } or die "$call: $@";
    _expect($replayed, $next->{rows}{$table}, "the result of $call");
    $self->{counts}{changes_replayed} += @$changes;
    return;
}

sub _logged_tables
{
    my ($self, $session) = @_;
    my %files = split ' ', $session->value($FILES);
    return grep { $files{ $_->name } } $self->{oracle}->tables;
}

# On the primary or on a standby that has caught up.
sub compare
{
    my ($self, $session) = @_;
    my @points = @{ $self->{points} };
    for my $table ($self->_logged_tables($session))
    {
        $self->_compare_point($session, $table->name, $points[$_], $points[ $_ + 1 ])
          for 0 .. $#points;
    }
    return;
}

# A transaction and its revert leave the oracle's rows. Prepared transactions keep theirs locked.
sub _commit_and_revert
{
    my ($self, $session, $random) = @_;
    my @tables = $self->_logged_tables($session) or return;
    my $table = $random->pick(@tables);
    my $name = $table->name;
    my $rows = sub {
        return
            "k IN (SELECT k FROM $name WHERE k % 9 = "
          . $random->below(9)
          . ' FOR UPDATE SKIP LOCKED)';
    };
    my $xid = $session->value(
        sprintf
          "UPDATE $name SET n = n + 1, body = left(body, 50) WHERE %s; DELETE FROM $name WHERE %s;"
          . " UPDATE $name SET k = k + 10000, tag = 0 WHERE %s;"
          . " INSERT INTO $name VALUES (9999, 0, 0);"
          . ' SELECT pg_current_xact_id()::xid',
        map { $rows->() } 1 .. 3);
    $session->run("VACUUM $name") if $random->percent(30);
    $session->run("SELECT walrec_revert('$xid')");
    eval { $table->compare($session); 1 } or die "after the revert of $xid: $@";
    $self->{counts}{reverts}++;
    return;
}

# After a restart, when the oracle's tables are up to date.
sub check
{
    my ($self, $session, $random) = @_;
    $self->_commit_and_revert($session, $random) if $random->percent(50);
    $self->_remember(_point_of($session->run($TAKE_POINT)), $self->{oracle}->tables);
    return $self->compare($session);
}

1;
