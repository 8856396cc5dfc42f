package Walrec::Differential;

=pod

=head1 NAME

Walrec::Differential - the same random statements on heap and on walrec must give the same answers

=head1 SYNOPSIS

  my $test = Walrec::Differential->new;
  my ($mode, $failure) = $test->run_round(seed => 7);

=head1 DESCRIPTION

A round builds twin databases and sends both one interleaving of statements from two to four
clients. Rows, command tags, notices from triggers, SQLSTATEs and who waits must all match, and at
the end so must the tables. The seed decides everything, and its remainder by 4 the isolation
level: READ COMMITTED, REPEATABLE READ, SERIALIZABLE, or a mix.

The subject often has another fillfactor. With WALREC_TEST_AM=heap that is the only difference,
which shows that the test does not depend on where rows lie.

  Schema       tables, indexes, triggers and constraints
  Statements   the kinds of statement
  Draft        the random parts of one statement
  Round        the interleaving, and the rules that make it repeatable
  Twins        the connections, and the comparison
  HeapLocks    the listed cases in which heap's row locks differ

=cut

use strict;
use warnings;

use Walrec::Cluster;
use Walrec::Differential::Round;

our $STATEMENTS_PER_ROUND = 1000;
my $HISTORY_SHOWN = 60;

sub new
{
    my ($class) = @_;
    my $node = Walrec::Cluster->create(
        'differential',
        checksums => 1,
        replication => 1,
        initdb => [qw(--no-locale --encoding=UTF8)],
        settings => {
            autovacuum => 'off',
            deadlock_timeout => '1h',
            jit => 'off',
            log_statement => 'none',
            log_min_messages => 'log',
            min_parallel_table_scan_size => 0,
            min_parallel_index_scan_size => 0,
            parallel_tuple_cost => 0,
            max_parallel_maintenance_workers => 0,
            'walrec.checkpoint_interval' => 1,
        });
    return bless {
        node => $node,
        counts => {},
        merge_respects_snapshots => _merge_respects_snapshots($node),
        miscaptures_merges => _miscaptures_merges($node),
        tid_scan_rechecks => _tid_scan_rechecks($node)
    }, $class;
}

# Older minor releases let MERGE under REPEATABLE READ update a row that changed after the
# snapshot. Heap then shows the row twice, which is nothing to match.
sub _merge_respects_snapshots
{
    my ($node) = @_;
    my ($merger, $other) = ($node->session, $node->session);
    $other->run('CREATE TABLE probe USING heap AS SELECT 1 AS n');
    $merger->run('BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE probe');
    $other->run('UPDATE probe SET n = 2');
    my $result = $merger->query(
        'MERGE INTO probe USING (SELECT) s ON true WHEN MATCHED THEN UPDATE SET n = 3');
    $merger->run('ROLLBACK');
    $other->run('DROP TABLE probe');
    return $result->{sqlstate} eq '40001';
}

# In older minor releases a TID scan that waits for an update accepts the row at any new ctid.
sub _tid_scan_rechecks
{
    my ($node) = @_;
    my ($waiter, $other) = ($node->session, $node->session);
    $other->run('CREATE TABLE probe USING heap AS SELECT 1 AS n');
    $other->run('BEGIN; UPDATE probe SET n = 2');
    $waiter->submit(q{SET enable_seqscan = off; DELETE FROM probe WHERE ctid = '(0,1)'});
    $other->poll_until('SELECT cardinality(pg_blocking_pids(' . $waiter->pid . ')) > 0');
    $other->run('COMMIT');
    my $tag = $waiter->result->{tag};
    $other->run('DROP TABLE probe');
    return $tag eq 'DELETE 0';
}

# Whether the server, on heap, puts the row that a MERGE inserted into a partition among those that
# it updated. What the transition table then holds depends on the order of the rows.
sub _miscaptures_merges
{
    my ($node) = @_;
    my $result = $node->session->run(<<'SQL');
BEGIN;
SET LOCAL enable_hashjoin = off;
SET LOCAL enable_mergejoin = off;
CREATE TABLE probe (id int) PARTITION BY RANGE (id);
CREATE TABLE probe_rows PARTITION OF probe DEFAULT USING heap;
INSERT INTO probe VALUES (2);
CREATE FUNCTION probe() RETURNS trigger LANGUAGE plpgsql
    AS $$ BEGIN RAISE NOTICE 'updated %', (SELECT min(id) FROM updated); RETURN NULL; END $$;
CREATE TRIGGER probe AFTER UPDATE ON probe REFERENCING NEW TABLE AS updated EXECUTE FUNCTION probe();
MERGE INTO probe USING (VALUES (1), (2)) s (k) ON id = k
    WHEN MATCHED THEN UPDATE SET id = k WHEN NOT MATCHED THEN INSERT VALUES (k);
ROLLBACK
SQL
    return scalar grep { /updated 1/ } @{ $result->{notices} };
}

# How often each thing has happened: { succeeded => by kind, sqlstates => ..., events => ... }.
sub counts { my ($self) = @_; return $self->{counts}; }

# Takes the arguments of Round->new. Returns the isolation mode and, on a failure, its report.
# A failed round leaves transactions open, so it must be the last.
sub run_round
{
    my ($self, %arguments) = @_;
    my $round = Walrec::Differential::Round->new(%$self, %arguments);
    return $round->mode if eval { $round->run($STATEMENTS_PER_ROUND); 1 };

    my $error = $@;
    my @history = $round->history;
    splice @history, 0, -$HISTORY_SHOWN if @history > $HISTORY_SHOWN;
    return $round->mode, join "\n", 'the last statements:', (map { "  $_" } @history),
      "seed $arguments{seed}: $error" . 'to run it again: '
      . (Walrec::Cluster::is_walrec() ? '' : 'WALREC_TEST_AM=heap ')
      . "scripts/differential --seed $arguments{seed} --statements $STATEMENTS_PER_ROUND --trace";
}

1;
