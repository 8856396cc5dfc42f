package Walrec::Ledger;

=pod

=head1 NAME

Walrec::Ledger - a table with a heap twin, for the tests of replication and backup

=head1 DESCRIPTION

Every transaction changes C<accounts> and the heap table C<twin> alike, so the two agree under any
snapshot, on any standby and at any point of recovery. C<churn> works on slice 0 of the rows;
slices 1 and 2 are for transactions that stay open beside it.

=cut

use strict;
use warnings;

use Exporter qw(import);
use Test::More;
use Walrec::Cluster;

our @EXPORT_OK = qw(create_ledger churn start_load stop_load open_transaction prepare_transaction
  digest differences ledger_ok settled_ok walrec_only);

sub create_ledger
{
    my ($node, %options) = @_;
    $node->session(%options)->run(<<'SQL');
CREATE TABLE accounts (id int PRIMARY KEY, branch int, balance int, note text);
CREATE INDEX ON accounts (branch);
ALTER TABLE accounts ALTER note SET STORAGE external;
CREATE TABLE twin (LIKE accounts INCLUDING ALL) USING heap;
CREATE SEQUENCE steps;

CREATE PROCEDURE on_both(statement text) LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE replace(statement, '@', 'accounts');
  EXECUTE replace(statement, '@', 'twin');
END $$;

CREATE PROCEDURE churn(transactions int, pause float DEFAULT 0) LANGUAGE plpgsql AS $$
DECLARE step int; a int;
BEGIN
  FOR i IN 1..transactions LOOP
    step := nextval('steps');
    a := step * 37 % 1000;
    CALL on_both(format('UPDATE @ SET balance = balance + %s WHERE id = %s', step, a));
    CALL on_both(format(CASE step % 5
      WHEN 0 THEN 'UPDATE @ SET branch = branch + 1 WHERE id = %s'
      WHEN 1 THEN 'UPDATE @ SET note = repeat(''s'', %2$s %% 300) WHERE id = %1$s'
      WHEN 2 THEN 'UPDATE @ SET note = repeat(md5(''%2$s''), 100) WHERE id = %1$s'
      WHEN 3 THEN 'DELETE FROM @ WHERE id = %s; INSERT INTO @ VALUES (%1$s, 0, %2$s, NULL)'
      ELSE 'SELECT FROM @ WHERE id = %s FOR SHARE' END, a * 7 % 1000, step));
    IF step % 4 = 0 THEN ROLLBACK; ELSE COMMIT; END IF;
    PERFORM pg_sleep(pause);
  END LOOP;
END $$;

CALL on_both('INSERT INTO @ SELECT i, i % 10, 0, md5(i::text) FROM generate_series(0, 2999) i');
SQL
    return;
}

# Runs transactions of every kind, one in four rolled back.
sub churn
{
    my ($node, $transactions) = @_;
    $node->session->run("CALL churn($transactions)");
    return;
}

sub start_load
{
    my ($node) = @_;
    my $load = $node->session;
    $load->submit('CALL churn(1000000, 0.001)');
    return $load;
}

sub stop_load
{
    my ($load) = @_;
    $load->cancel until $load->is_done(0.05);
    my $result = $load->result;
    die "the load failed: $result->{error}\n" if $result->{sqlstate} ne '57014';
    return;
}

# Returns a session whose open transaction has changed a whole slice, with its WAL flushed.
sub open_transaction
{
    my ($node, $slice) = @_;
    my $rows = "id / 1000 = $slice";
    my $session = $node->session;
    $session->run(<<"SQL");
BEGIN;
CALL on_both('UPDATE @ SET balance = balance - 1, note = NULL WHERE $rows');
SAVEPOINT s;
CALL on_both('UPDATE @ SET branch = branch + 1 WHERE $rows AND id % 10 = 1');
CALL on_both('DELETE FROM @ WHERE $rows AND id % 10 = 2');
CALL on_both('INSERT INTO @ SELECT id, 0, 0, NULL
              FROM generate_series(${slice}002, ${slice}499, 10) id');
SQL
    $node->session->run(q{SELECT pg_logical_emit_message(true, 'flush', '')});
    return $session;
}

sub prepare_transaction
{
    my ($node, $slice, $name) = @_;
    open_transaction($node, $slice)->run("PREPARE TRANSACTION '$name'");
    return;
}

sub _session_of
{
    my ($source) = @_;
    return $source->isa('Walrec::Session') ? $source : $source->session;
}

# The contents of accounts in one line, as a node or a session sees them.
sub digest
{
    my ($source) = @_;
    return _session_of($source)
      ->value(q{SELECT count(*), md5(string_agg(a::text, '' ORDER BY id)) FROM accounts a});
}

sub differences
{
    my ($source) = @_;
    return _session_of($source)->value(<<'SQL');
SELECT count(*) FROM ((TABLE accounts EXCEPT ALL TABLE twin)
            UNION ALL (TABLE twin EXCEPT ALL TABLE accounts)) d
SQL
}

# The table agrees with its twin, and with the digest if there is one, and is sound.
sub ledger_ok
{
    my ($node, $digest, $label) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    is(digest($node), $digest, "the rows are as expected $label") if defined $digest;
    is(differences($node), 0, "the table agrees with its heap twin $label");
    $node->verify_ok($label, 'postgres');
    return;
}

# No transaction is left to undo and every row can be written. Changes no value.
sub settled_ok
{
    my ($node, $label) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $session = $node->session;
    $session->poll_until('SELECT count(*) = 0 FROM walrec_transactions')
      if Walrec::Cluster::is_walrec();
    $session->run(q{SET lock_timeout = '10s'; UPDATE accounts SET balance = balance});
    is(differences($session), 0, "every row can be written $label");
    return;
}

# Runs checks that have no meaning for heap.
sub walrec_only
{
    my ($checks) = @_;
  SKIP:
    {
        skip 'needs walrec tables', 1 if !Walrec::Cluster::is_walrec();
        $checks->();
    }
    return;
}

1;
