package Walrec::Differential::HeapLocks;

# Recognises where heap's row locks differ from walrec's; docs/differences.md lists the cases.
# They come from what heap keeps in a row's multixact, so they are read from the reference's pages
# and locks. The subject is never asked, and so cannot excuse itself.

use strict;
use warnings;

use List::Util qw(any);
use Walrec::Differential::Schema;

my ($TIED_FAMILY) = map { $_->[0]{family} }
  grep { $_->[0]{referenced} } Walrec::Differential::Schema::families();

# The mask keeps the rows whose xmax is a multixact and is not marked invalid. A table under an
# exclusive lock cannot be read, and has no holders but one.
my $FUNCTIONS = <<'SQL';
CREATE EXTENSION pageinspect;
CREATE FUNCTION multixact_members(tables regclass[], OUT relation oid, OUT page int, OUT tuple int,
    OUT member bigint, OUT kind text, OUT status text) RETURNS SETOF record LANGUAGE sql AS $$
WITH readable AS MATERIALIZED (
    SELECT oid FROM pg_class c LEFT JOIN pg_inherits ON inhrelid = oid
    WHERE coalesce(inhparent, oid) = ANY (tables) AND relkind = 'r' AND NOT EXISTS (
        SELECT FROM pg_locks
        WHERE locktype = 'relation' AND relation = c.oid AND mode = 'AccessExclusiveLock'))
SELECT oid, page, lp, xid::text::bigint, mode, pg_xact_status(xid::text::xid8)
FROM readable,
    generate_series(0, pg_relation_size(oid) / current_setting('block_size')::int - 1) page,
    heap_page_items(get_raw_page(oid::regclass::text, page)),
    pg_get_multixact_members(CASE WHEN t_infomask & x'1800'::int = x'1000'::int THEN t_xmax END)
$$
SQL

my $COMMITTED_UPDATE = q{kind IN ('nokeyupd', 'upd') AND status = 'committed'};

# For each lock mode, the members that have ended and yet send a request for it to the queue.
my %SENDS_TO_QUEUE = (
    'KEY SHARE' => q{kind IN ('forupd', 'upd') AND status <> 'in progress'},
    'SHARE' => q{kind NOT IN ('keysh', 'sh') AND status <> 'in progress'},
    'NO KEY UPDATE' => $COMMITTED_UPDATE,
    'UPDATE' => $COMMITTED_UPDATE);

sub new
{
    my ($class, $node) = @_;
    my $self = bless { session => $node->session(dbname => 'reference') }, $class;
    $self->{session}->run($FUNCTIONS);
    return $self;
}

sub disconnect { my ($self) = @_; return $self->{session}->disconnect; }

# The row locks that a statement may ask for, apart from those of its writes: a hash of their mode,
# whether it skips or fails rather than waits, and the family of tables. Nothing if there are none.
sub _request
{
    my ($statement) = @_;
    my $table = $statement->{table};
    my $sql = $statement->{sql};
    return if $sql =~ /\ADECLARE/ || $table && $table->{temporary};
    $sql = $statement->{transaction}{cursor}{sql} if $sql =~ /\AFETCH/;
    if ($sql =~ /\bFOR (KEY SHARE|SHARE|NO KEY UPDATE|UPDATE)\b( NOWAIT| SKIP LOCKED)?/)
    {
        return { mode => $1, never_waits => defined $2, family => $table->{family} };
    }
    my $checks_keys =
        $table
      ? $statement->{writes} && $table->{family} == $TIED_FAMILY
      : $sql =~ /\A(?:COMMIT\z|PREPARE|SET CONSTRAINTS)/;
    return $checks_keys ? { mode => 'KEY SHARE', family => $TIED_FAMILY } : undef;
}

sub _members
{
    my ($family) = @_;
    return "multixact_members('{" . join(',', @$family) . "}')";
}

sub _takes_key_share
{
    my ($statement) = @_;
    my $request = _request($statement);
    return $request && $request->{mode} eq 'KEY SHARE' ? $request->{family} : undef;
}

# To be called when a statement has succeeded. A multixact does not show which of its members came
# first, so this notes the xids that had been given out by the transaction's last KEY SHARE.
sub note_locks
{
    my ($self, $client) = @_;
    my $transaction = $client->{transaction} or return;
    my $family = _takes_key_share($client->{statement}) or return;
    $transaction->{next_xid_at_key_share}{$family} =
      $self->{session}->value(q{SELECT age('3'::xid) + 3});
    return;
}

# Whether the waiter heads the queue for a row where heap would put this statement behind it on
# account of a holder that has ended.
sub queues_for_ended_holder
{
    my ($self, $statement, $waiter) = @_;
    my $request = _request($statement) or return 0;
    return 0 if ($waiter->{statement}{table} // $request)->{family} != $request->{family};
    my ($members, $pid) = (_members($request->{family}), $waiter->{reference}->pid);
    return $self->{session}->value(<<"SQL") > 0;
SELECT count(*) FROM $members JOIN pg_locks USING (relation, page, tuple)
WHERE pid = $pid AND $SENDS_TO_QUEUE{ $request->{mode} }
SQL
}

# The oldest xid that has committed an update of a row version which is still under KEY SHARE, or
# 0. If the client has a place in a row's queue, only that row counts.
sub _updater_under_key_share
{
    my ($self, $client, $family) = @_;
    my ($members, $pid) = (_members($family), $client->{reference}->pid);
    return $self->{session}->value(<<"SQL");
WITH queued AS (SELECT relation, page, tuple FROM pg_locks WHERE pid = $pid AND locktype = 'tuple')
SELECT coalesce(min(updater), 0) FROM (
    SELECT min(member) FILTER (WHERE $COMMITTED_UPDATE) AS updater FROM $members
    WHERE (relation, page, tuple) IN (TABLE queued) OR NOT EXISTS (TABLE queued)
    GROUP BY relation, page, tuple HAVING bool_or(kind = 'keysh' AND status = 'in progress')) versions
SQL
}

sub _keeps_snapshot
{
    my ($client) = @_;
    return $client->{transaction} && $client->{transaction}{isolation} ne 'READ COMMITTED';
}

# Those of the others that may hold KEY SHARE on a row version, and have taken it after the update
# that replaced the version.
sub _late_lockers
{
    my ($self, $client, $family, @others) = @_;
    my $updater = $self->_updater_under_key_share($client, $family) or return;
    return grep {
        (($_->{transaction} // {})->{next_xid_at_key_share}{$family} // 0) > $updater
          || $_->{statement}{waiting} && (_takes_key_share($_->{statement}) // 0) == $family
    } @others;
}

# The late lockers for whose sake heap may skip a row or give 55P03 where walrec gives 40001.
sub late_lockers_to_avoid
{
    my ($self, $client, $statement, @others) = @_;
    my $request = _request($statement) or return;
    return if $request->{mode} ne 'UPDATE' || !$request->{never_waits} || !_keeps_snapshot($client);
    return $self->_late_lockers($client, $request->{family}, @others);
}

# For a statement that waits on the reference and has given 40001 on the subject. Returns the name
# of the listed difference that this is, and the clients that it waits for; or else nothing.
sub why_in_vain
{
    my ($self, $client, @others) = @_;
    my $statement = $client->{statement};
    return if !$statement->{table} || $statement->{table}{temporary};
    my @blockers = $self->_blockers($client, @others);
    my $family = $statement->{table}{family};

    return 'a doomed write behind a waiter', @blockers
      if (any { $_->{statement}{waiting} } @blockers)
      && $self->_updater_under_key_share($client, $family);

    my %is_late = map { $_ => 1 } $self->_late_lockers($client, $family, @others);
    my @late = grep { $is_late{$_} } @blockers;
    return 'a doomed write behind a late KEY SHARE', @late if @late;

    # Heap's locking SELECT goes on to the row's newer versions and waits for their writers, even
    # if one that has committed dooms it. It gets that far after a wait, or if the version is under
    # a KEY SHARE that is not in its way.
    my $mode = (_request($statement) // {})->{mode} // 'KEY SHARE';
    my $passes_key_share =
      $mode ne 'UPDATE' || ($client->{transaction} // {})->{next_xid_at_key_share}{$family};
    return 'a doomed lock behind a newer version', @blockers
      if $mode ne 'KEY SHARE'
      && ($statement->{waiting}
        || $passes_key_share && $self->_updater_under_key_share($client, $family));
    return;
}

# Whether a statement takes KEY SHARE, and one xid has locked a row FOR UPDATE and updated it in a
# multixact. Must be asked before the statement gets there, as its lock replaces the multixact.
sub may_pass_update_under_lock
{
    my ($self, $client, $statement) = @_;
    my $family = _keeps_snapshot($client) && _takes_key_share($statement) or return 0;
    my $members = _members($family);
    return $self->{session}->value(<<"SQL") eq 't';
SELECT EXISTS (SELECT FROM $members WHERE status <> 'aborted'
               GROUP BY relation, page, tuple, member HAVING array_agg(kind) @> '{forupd,nokeyupd}')
SQL
}

# Process 0 stands for any prepared transaction.
sub _blockers
{
    my ($self, $client, @others) = @_;
    my $query = 'SELECT unnest(pg_blocking_pids(' . $client->{reference}->pid . '))';
    my %blocks = map { $_->[0] => 1 } @{ $self->{session}->rows($query) };
    return grep { $blocks{ ($_->{transaction} // {})->{prepared} ? 0 : $_->{reference}->pid } } @others;
}

1;
