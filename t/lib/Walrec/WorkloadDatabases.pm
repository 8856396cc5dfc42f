package Walrec::WorkloadDatabases;

# The client of the crash workload that copies a database, and its own small oracle.
#
# All rows of the table "stock" hold one number, its generation. For the template and for the
# copy we keep the generations that a crash may leave, "absent" among them.

use strict;
use warnings;

use List::Util qw(any);
use Walrec::Cluster;

my $ROWS = 2000;

sub new
{
    my ($class, $node) = @_;
    $node->session->run('CREATE DATABASE origin');
    $node->session(dbname => 'origin')->run(<<"SQL");
CREATE TABLE stock (k int PRIMARY KEY, generation int, filler char(60) DEFAULT '');
INSERT INTO stock SELECT generate_series(1, $ROWS), 0
SQL
    return bless { possible => { origin => [0], duplicate => ['absent'] }, generation => 0 },
      $class;
}

# A step after which $database holds $outcome, and during which it may.
sub _leading_to
{
    my ($self, $database, $outcome, %step) = @_;
    return {
        %step,
        is_infallible => 1,
        on_submit => sub { push @{ $self->{possible}{$database} }, $outcome },
        on_error => sub { $self->{steps} = [] },
        on_success => sub { $self->{possible}{$database} = [$outcome] } };
}

sub _renew
{
    my ($self, $database) = @_;
    my $generation = ++$self->{generation};
    return $self->_leading_to(
        $database, $generation,
        database => $database,
        sql => "UPDATE stock SET generation = $generation");
}

# Plans one copy, taken while the template may still have undo pending, and changed afterwards.
# Returns the number of steps.
sub plan_copy
{
    my ($self, $random) = @_;
    my $spoil = 'BEGIN; UPDATE stock SET generation = -1';
    my $strategy = $random->pick(qw(wal_log file_copy));
    my @steps = (
        $self->_leading_to(duplicate => 'absent', sql => 'DROP DATABASE IF EXISTS duplicate'),
        $self->_renew('origin'),
        { database => 'origin', sql => $spoil . $random->pick('', '; ROLLBACK') });
    push @steps,
      $self->_leading_to(
        duplicate => $self->{generation},
        sql => "CREATE DATABASE duplicate TEMPLATE origin STRATEGY $strategy",
        counts_as => "databases copied by $strategy");
    push @steps, $self->_renew('duplicate'), $self->_renew('origin'),
      { database => 'duplicate', sql => $spoil };
    $self->{steps} = \@steps;
    return scalar @steps;
}

sub steps_left { my ($self) = @_; return scalar @{ $self->{steps} }; }
sub next_step { my ($self) = @_; return shift @{ $self->{steps} }; }

sub _generation_in
{
    my ($node, $session, $database) = @_;

    # An interrupted DROP DATABASE leaves the database marked with this limit.
    return 'absent'
      if !$session->value(
        "SELECT 1 FROM pg_database WHERE datname = '$database' AND datconnlimit <> -2");
    my $inside = $node->session(dbname => $database);
    my @faults = Walrec::Cluster::faults_seen_by($inside);
    die "database $database is damaged: @faults\n" if @faults;
    return $inside->value('SELECT generation, count(*) FROM stock GROUP BY 1') =~
      s/\A(\d+)[|]$ROWS\z/$1/r;
}

# Dies unless both databases are in a possible state, which then is the only one.
sub check
{
    my ($self, $node) = @_;
    my $session = $node->session;
    for my $database (sort keys %{ $self->{possible} })
    {
        my $found = _generation_in($node, $session, $database);
        my $possible = $self->{possible}{$database};
        die "database $database differs: generation '$found' instead of one of (@$possible)\n"
          if !any { $_ eq $found } @$possible;
        @$possible = ($found);
    }
    return;
}

1;
