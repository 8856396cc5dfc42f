package Walrec::Differential::Twins;

# Two databases, "reference" on heap and "subject" on the method under test. A client has one
# connection to each; a statement goes to both, and their answers are compared.

use strict;
use warnings;

use Carp qw(croak);
use List::Util qw(any);
use Time::HiRes qw(time);
use Walrec::Cluster;

my @SIDES = qw(reference subject);

# What the statements can run into. Anything else fails the test even if the twins agree on it.
my %EXPECTED = map { $_ => 1 } qw(00000 0A000 21000 22012 23503 23505 23P01 24000 40001 55000
  55006 55P03 57014);

# The failures that can stand in for each other when rows are visited in another order.
my %OBSTACLE = map { $_ => 1 } qw(21000 22012 23503 23505 23P01 40001 57014);

sub new
{
    my ($class, $node, $fillfactor) = @_;
    my $self = bless { node => $node, clients => [] }, $class;
    $self->{reference} = { side => 'reference', method => 'heap', fillfactor => 100 };
    $self->{subject} =
      { side => 'subject', method => Walrec::Cluster::access_method(), fillfactor => $fillfactor };

    $self->{observer} = $node->session;
    for my $side (@SIDES)
    {
        $self->{observer}->run($_)
          for "DROP DATABASE IF EXISTS $side", "CREATE DATABASE $side",
          "ALTER DATABASE $side SET default_table_access_method = $self->{$side}{method}";
    }
    return $self;
}

sub add_client
{
    my ($self, $name) = @_;
    my $client = { name => $name, map { $_ => $self->{node}->session(dbname => $_) } @SIDES };
    push @{ $self->{clients} }, $client;
    return $client;
}

sub disconnect_clients
{
    my ($self) = @_;
    $_->disconnect for map { @$_{@SIDES} } splice @{ $self->{clients} };
    return;
}

sub crash_and_restart
{
    my ($self) = @_;
    $self->{node}->crash_and_restart;
    $self->disconnect_clients;
    $self->{observer} = $self->{node}->session;
    return;
}

sub _sql_for
{
    my ($self, $side, $sql) = @_;
    return $sql =~ s/[{](side|method|fillfactor)[}]/$self->{$side}{$1}/gr;
}

# For statements that must succeed and whose results do not matter.
sub set_up
{
    my ($self, $client, $sql) = @_;
    $client->{$_}->run($self->_sql_for($_, $sql)) for @SIDES;
    return;
}

sub submit
{
    my ($self, $client, $statement) = @_;
    $client->{statement} = $statement;
    $client->{$_}->submit($self->_sql_for($_, $statement->{sql}), copy => $statement->{copy})
      for @SIDES;
    return;
}

# Waits until the statement has finished (false) or waits for another client (true). Process 0 is
# a prepared transaction; any other blocker, such as a background worker, will move on by itself.
sub _is_blocked
{
    my ($self, $session, $patience) = @_;
    my $pids = join ',', 0, map { $_->pid } map { @$_{@SIDES} } @{ $self->{clients} };
    my $query = 'SELECT pg_blocking_pids(' . $session->pid . ") && '{$pids}'";
    my $deadline = time + Walrec::Session::default_timeout();
    while (!$session->is_done($patience))
    {
        return 1 if $self->{observer}->value($query) eq 't';
        croak 'backend ' . $session->pid . ' neither finishes nor waits for a client'
          if time > $deadline;
        $patience = 0.003;
    }
    return 0;
}

sub _describe
{
    my ($result, $statement) = @_;
    return 'waits for a lock' if !$result;
    return "ERROR $result->{sqlstate}" if defined $result->{error};

    my @rows = map { join '|', map { $_ // 'NULL' } @$_ } @{ $result->{rows} };
    @rows = sort @rows if $statement->{sql} !~ /\AFETCH|ORDER BY/;
    return join "\n", "@{ $result->{tags} }", @rows,
      sort grep { !$statement->{miscaptured} || !/new table:/ } @{ $result->{notices} };
}

# The lines that only this side has come first, as a long result may differ in a single row.
sub _difference
{
    my ($texts, $results) = @_;
    my $report = '';
    for my $i (0, 1)
    {
        my %other = map { $_ => 1 } split /\n/, $texts->[ 1 - $i ];
        my ($head, @lines) = split /\n/, $texts->[$i];
        my @own = grep { !$other{$_} } @lines;
        my @shown = @own ? @own : @lines;
        splice @shown, 20 if @shown > 20;
        $head .= ": $results->[$i]{error}" if $results->[$i] && defined $results->[$i]{error};
        $head .= ', with these lines that its twin lacks' if @own;
        $report .= join("\n    ", "  $SIDES[$i]: $head", @shown) . "\n";
    }
    return $report;
}

sub _compare
{
    my ($client, @results) = @_;
    my $statement = $client->{statement};
    my @texts = map { _describe($_, $statement) } @results;
    my @states = map { $_ ? $_->{sqlstate} : '00000' } @results;
    my $equal =
         $texts[0] eq $texts[1]
      || $statement->{cancelled_in_vain} && "@states" eq '57014 40001'
      || $statement->{unordered} && $OBSTACLE{ $states[0] } && $OBSTACLE{ $states[1] };
    my $complaint =
        !$equal ? 'the twins differ'
      : (any { !$EXPECTED{$_} } @states) ? 'an unexpected error'
      : return;
    die "$complaint on $client->{name}: $statement->{sql}\n" . _difference(\@texts, \@results);
}

# Lets the client's statement run on both sides until it has finished or waits for a lock. True if
# it waits on the reference and has given 40001 on the subject.
sub advance
{
    my ($self, $client) = @_;
    my $statement = $client->{statement};
    for my $side (grep { !$statement->{results}{$_} } @SIDES)
    {
        next if $self->_is_blocked($client->{$side}, $statement->{waiting} ? 0 : 0.003);
        $statement->{results}{$side} = $client->{$side}->result;
    }
    my ($reference, $subject) = @{ $statement->{results} }{@SIDES};
    return !$reference && $subject && $subject->{sqlstate} eq '40001';
}

# After advance: whether the statement has succeeded on the reference, in a transaction that is
# still open, and given 40001 on the subject.
sub only_subject_failed
{
    my ($self, $client) = @_;
    my @states = map { $_ ? $_->{sqlstate} : '' } @{ $client->{statement}{results} }{@SIDES};
    return "@states" eq '00000 40001' && $client->{reference}->transaction_status eq 'T';
}

# Takes back a statement that has succeeded in the reference's open transaction, by failing that.
sub fail_reference
{
    my ($self, $client) = @_;
    $client->{statement}{results}{reference} =
      $client->{reference}->query('DO $$ BEGIN RAISE serialization_failure; END $$');
    return;
}

# After advance: if the statement waits for a lock, cancels it, or with $may_wait returns nothing.
# Otherwise returns the reference's result. Dies on a difference.
sub settle
{
    my ($self, $client, $may_wait) = @_;
    my $statement = $client->{statement};
    for my $side (grep { !$may_wait && !$statement->{results}{$_} } @SIDES)
    {
        $client->{$side}->cancel;
        $statement->{results}{$side} = $client->{$side}->result;
    }
    my @results = map { $statement->{results}{$_} } @SIDES;
    _compare($client, @results);
    $statement->{waiting} = !$results[0];
    return $results[0];
}

1;
