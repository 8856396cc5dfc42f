package Walrec::Past;

=pod

=head1 NAME

Walrec::Past - remember what tables held at a history point, and check what walrec says of it later

=head1 SYNOPSIS

  my $node = history_cluster('main');             # further options as for create
  my $then = remember($session, 't', 'u');        # { time, rows }; the time is an SQL literal
  my $xid = commit($session, 'UPDATE t SET v = 2');
  my $now = remember($session, 't', 'u');

  as_of_ok($session, $then, 'the label');
  changes_ok($session, $then, $now, 'the label');
  set_history($node, 0);

=cut

use strict;
use warnings;

use Exporter qw(import);
use Test::More;
use Walrec::Cluster;

our @EXPORT_OK = qw(history_cluster set_history point remember rows_of commit as_of_ok changes_ok
  replay_changes);

sub history_cluster
{
    my ($name, %options) = @_;
    Walrec::Cluster::require_walrec();
    return Walrec::Cluster->create($name, %options,
        settings =>
          { 'walrec.history' => '1h', autovacuum => 'off', %{ $options{settings} // {} } });
}

# Returns once a new session has the setting, and has acted on it.
sub set_history
{
    my ($node, $value) = @_;
    $node->configure('walrec.history' => $value);
    $node->reload;
    $node->wait_until('to reload', sub { $node->session->value('SHOW walrec.history') eq $value });
    $node->stats;
    return;
}

sub point
{
    my ($session) = @_;
    return Walrec::Cluster::quote($session->value('SELECT walrec_history_point()'));
}

# Long rows are replaced by their digests.
sub _text
{
    my ($row) = @_;
    return "CASE WHEN length(${row}::text) > 200 THEN md5(${row}::text) ELSE ${row}::text END";
}

sub rows_of
{
    my ($session, $source) = @_;
    return [ sort map { $_->[0] } @{ $session->rows('SELECT ' . _text('r') . " FROM $source r") } ];
}

# Nothing may commit meanwhile.
sub remember
{
    my ($session, @tables) = @_;
    return { time => point($session), rows => { map { ($_ => rows_of($session, $_)) } @tables } };
}

# Runs the statements as one transaction, and returns its xid.
sub commit
{
    my ($session, $sql) = @_;
    return $session->value("BEGIN; $sql; SELECT pg_current_xact_id()::xid; COMMIT");
}

# Both ways of reading: in FROM it is a scan, and in a select list a function.
sub as_of_ok
{
    my ($session, $then, $label) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my (%whole, %listed);
    for my $table (keys %{ $then->{rows} })
    {
        my $call = "walrec_as_of(NULL::$table, $then->{time})";
        $whole{$table} = rows_of($session, $call);
        $listed{$table} = rows_of($session, "(SELECT (x).* FROM (SELECT $call AS x OFFSET 0) called)");
    }
    return is_deeply([ \%whole, \%listed ], [ ($then->{rows}) x 2 ], "rows as of a point $label");
}

# Applies [operation, before, after] to a list of rows, and returns the result, sorted. Dies if a
# change does not fit.
sub replay_changes
{
    my ($rows, $changes) = @_;
    my %count;
    $count{$_}++ for @$rows;
    for (@$changes)
    {
        my ($operation, $before, $after) = @$_;
        my $expected = !defined $before ? 'insert' : !defined $after ? 'delete' : 'update';
        die "a change is called $operation instead of $expected\n" if $operation ne $expected;
        die "a change is made to $before, which does not exist then\n"
          if defined $before && !$count{$before}--;
        $count{$after}++ if defined $after;
    }
    return [ map { ($_) x $count{$_} } sort keys %count ];
}

sub changes_ok
{
    my ($session, $from, $to, $label) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my %replayed;
    for my $table (keys %{ $from->{rows} })
    {
        my $changes =
          $session->rows(sprintf 'SELECT operation, %s, %s FROM walrec_changes(NULL::%s, %s, %s)',
            _text('before'), _text('after'), $table, $from->{time}, $to->{time});
        $replayed{$table} = replay_changes($from->{rows}{$table}, $changes);
    }
    return is_deeply(\%replayed, $to->{rows}, "the changes lead from point to point $label");
}

1;
