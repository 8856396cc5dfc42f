package Walrec::Stall;

=pod

=head1 NAME

Walrec::Stall - holds background processes still, so that a passing state can be tested

=head1 SYNOPSIS

  hold_worker($node);        # no undo, checkpoint, discard or new horizon; needs test_points
  release_worker($node);
  stop_wal_writer($node);    # until the next crash, only a backend flushes the WAL

=cut

use strict;
use warnings;

use Exporter qw(import);
use PostgreSQL::Test::Utils ();

our @EXPORT_OK = qw(hold_worker release_worker stop_wal_writer);

# The worker reaches its test point only if there is a loser, so this makes one.
sub hold_worker
{
    my ($node) = @_;
    my $loser = $node->session;
    $node->arm_point('undo-before', 'wait');
    $loser->run($_)
      for 'CREATE TABLE IF NOT EXISTS worker_bait (n int)',
      'BEGIN; INSERT INTO worker_bait VALUES (1)';
    $loser->disconnect;
    $node->wait_at_point('undo-before');
    return;
}

sub release_worker
{
    my ($node) = @_;
    return $node->release_point('undo-before');
}

sub stop_wal_writer
{
    my ($node) = @_;
    my $session = $node->session;
    my $where = q{FROM pg_stat_activity WHERE backend_type = 'walwriter'};
    $session->poll_until("SELECT wait_event = 'WalWriterMain' $where");
    my $pid = $session->value("SELECT pid $where");

    # Stopped anywhere but in its sleep, it might hold a lock.
    $node->wait_until(
        'to stop its WAL writer',
        sub {
            kill 'STOP', $pid;
            $node->wait_until('to deliver the signal', sub { _is_stopped($pid) });
            return 1 if $session->value("SELECT wait_event $where") eq 'WalWriterMain';
            kill 'CONT', $pid;
            return 0;
        });
    return;
}

sub _is_stopped
{
    my ($pid) = @_;
    return PostgreSQL::Test::Utils::slurp_file("/proc/$pid/status") =~ /^State:\s+T/m;
}

1;
