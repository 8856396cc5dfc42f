package Walrec::Trouble;

=pod

=head1 NAME

Walrec::Trouble - bring a cluster into an awkward state, and check what it says about it

=head1 SYNOPSIS

  create_numbers($session, 't', 1000);            # id 1 to 1000, v = 1, and padding
  is(total($node, 't'), '1000|1000');             # count(*) and sum(v)

  my $open = leave_open($node, 'UPDATE t SET v = 2');    # a loser if the server crashes now
  hold_undo($node);                               # needs test_points => 1
  my $xid = abandon($node, 'UPDATE t SET v = 2'); # a loser at once
  finish_undo($node);

  fails_with($session, 'TABLE t', 'XX001', [qr/block 3/, qr/HINT: .*backup/], 'the label');

=cut

use strict;
use warnings;

use Exporter qw(import);
use PostgreSQL::Test::Utils qw(append_to_file slurp_file system_or_bail);
use Test::More;

our @EXPORT_OK = qw(create_numbers total flush_wal leave_open abandon hold_undo finish_undo
  grow_log trim_log write_pages_and_crash skip_xids
  report_of fails_with log_position log_since wait_for_message twice_undone);

# About 60 rows fill a page.
sub create_numbers
{
    my ($session, $table, $rows, $persistence) = @_;
    $session->run(
        'CREATE ' . ($persistence // '') . " TABLE $table (id int PRIMARY KEY, v int, pad text)");
    $session->run(
        "INSERT INTO $table SELECT i, 1, repeat('p', 100) FROM generate_series(1, $rows) i");
    return;
}

sub total
{
    my ($source, $table) = @_;
    my $session = $source->isa('Walrec::Session') ? $source : $source->session;
    return $session->value("SELECT count(*), sum(v) FROM $table");
}

sub flush_wal
{
    my ($node) = @_;
    $node->session->run(q{SELECT pg_logical_emit_message(true, 'flush', '')});
    return;
}

# Returns a session whose open transaction has run the statements, with their WAL flushed.
sub leave_open
{
    my ($node, $sql, %options) = @_;
    my $session = $node->session(%options);
    $session->run("BEGIN; $sql");
    flush_wal($node);
    return $session;
}

# A backend runs the statements and exits, which leaves their undo to the worker. Returns the xid.
sub abandon
{
    my ($node, $sql, %options) = @_;
    my $session = leave_open($node, $sql, %options);
    my $xid = $session->value('SELECT pg_current_xact_id()::xid');
    my $pid = $session->pid;
    $session->disconnect;
    $node->session->poll_until("SELECT count(*) = 0 FROM pg_stat_activity WHERE pid = $pid");
    return $xid;
}

# The worker waits before its next undo, or with 'error' fails there and goes on with its other
# tasks. Once it has been seen asleep, it cannot be past that point.
sub hold_undo
{
    my ($node, $action) = @_;
    $node->arm_point('undo-before', $action // 'wait');
    $node->session->poll_until(<<'SQL');
SELECT wait_event_type = 'Extension' FROM pg_stat_activity WHERE backend_type = 'walrec worker'
SQL
    return;
}

sub finish_undo
{
    my ($node) = @_;
    $node->release_point('undo-before');
    $node->session->poll_until(
        q{SELECT count(*) = 0 FROM walrec_transactions WHERE state IN ('aborting', 'loser')});
    return;
}

# Restarts with this as the next xid, as if all before it had been used. Then lets VACUUM advance
# the limits of every database, which truncates pg_xact.
sub skip_xids
{
    my ($node, $xid) = @_;
    my $xids_in_segment = 1 << 20;
    $node->session->run('ALTER DATABASE template0 ALLOW_CONNECTIONS true');
    $node->stop;
    system_or_bail('pg_resetwal', '-x', $xid, $node->data_dir);
    append_to_file(
        sprintf('%s/pg_xact/%04X', $node->data_dir, $xid / $xids_in_segment),
        "\0" x ($xids_in_segment / 4));
    $node->recover;
    $node->session(dbname => $_)->run('VACUUM FREEZE') for qw(template0 template1 postgres) x 2;
    return;
}

# Commits updates of the table "filler" that add at least so many megabytes to the log.
sub grow_log
{
    my ($session, $megabytes) = @_;
    $session->run(<<'SQL');
CREATE TABLE IF NOT EXISTS filler AS
    SELECT repeat('a', 1800) AS letters FROM generate_series(1, 300)
SQL
    $session->run(q{UPDATE filler SET letters = translate(letters, 'ab', 'ba')})
      for 1 .. $megabytes;
    return;
}

# Redo needs none of the log after this, so all that nothing else holds is discarded.
sub trim_log
{
    my ($session) = @_;
    $session->run(q{SELECT walrec_checkpoint('cache_consistent')});
    return;
}

# Dirty pages are written, but the server's restart point stays where it is. The checkpoint never
# ends, so restart does not take them for synced.
sub write_pages_and_crash
{
    my ($node) = @_;
    my $session = $node->session;
    $node->arm_point('checkpoint-before-sync', 'wait');
    $session->submit(q{SELECT walrec_checkpoint('cache_consistent')});
    $node->wait_at_point('checkpoint-before-sync');
    $node->crash;
    return;
}

# An error as psql would show it.
sub report_of
{
    my ($result) = @_;
    return join '', map { uc() . ": $result->{$_}\n" }
      grep { defined $result->{$_} } qw(error detail hint context);
}

# One test: the statement fails with the SQLSTATE and a report that matches every pattern.
sub fails_with
{
    my ($session, $sql, $sqlstate, $patterns, $label) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $result = $session->query($sql);
    my $report = report_of($result);
    my @unmatched = grep { $report !~ $_ } @$patterns;
    return 1 if ok($result->{sqlstate} eq $sqlstate && !@unmatched, $label);
    diag "expected $sqlstate with @unmatched\ngot $result->{sqlstate} $report";
    diag 'first row: ', join '|', map { $_ // '' } @{ $result->{rows}[0] } if @{ $result->{rows} };
    return 0;
}

sub log_position { my ($node) = @_; return -s $node->logfile; }
sub log_since { my ($node, $position) = @_; return slurp_file($node->logfile, $position); }

# Waits for the server's log to match after the position, and returns that part of it.
sub wait_for_message
{
    my ($node, $position, $pattern) = @_;
    $node->wait_until("to log $pattern", sub { log_since($node, $position) =~ $pattern });
    return log_since($node, $position);
}

# The LSNs of updates that have more than one CLR in the retained log.
sub twice_undone
{
    my ($node) = @_;
    return $node->session->value(<<'SQL');
SELECT undoes_lsn FROM walrec_log_outline() WHERE type = 'CLR' GROUP BY 1 HAVING count(*) > 1
SQL
}

1;
