package Walrec::Workload;

# Runs the clients of one round of the crash workload, a connection each, from one event loop.
#
# A client's next_step returns nothing when it is finished, or a step:
#
#   sql, copy         what to send
#   database          where; postgres by default
#   pause             first let this many statements of other clients finish
#   tolerates         SQLSTATEs it may fail with, besides those of contention
#   is_infallible     not even those
#   counts_as         the name under which its successes are counted
#   then_disconnect   hang up afterwards
#   on_submit, on_success, on_error   callbacks; neither of the last two if the connection is lost
#
# Any other error dies.

use strict;
use warnings;

use List::Util qw(any);
use Walrec::Cluster;
use Walrec::Oracle;
use Walrec::Session;
use Walrec::WorkloadChores;
use Walrec::WorkloadIndexes;
use Walrec::WorkloadRandom;
use Walrec::WorkloadStatements;
use Walrec::WorkloadWriter;

my @SHARED_TABLES = qw(first second plain fleeting);
my @TABLES = (@SHARED_TABLES, 'bulk');
my $WRITERS = 4;

# Serialization failure, deadlock, lock timeout.
my @CONTENTION = qw(40001 40P01 55P03);

# Said by a backend that outlives the checkpointer. A failure of the checkpointer's own is
# caught in the server's log.
my $CHECKPOINTER_IS_GONE = qr/checkpoint request failed|could not signal for checkpoint/;

# PostgreSQL does not log free space maps and zeroes a torn page of one when it reads it, except
# when SET TABLESPACE or CREATE DATABASE copies the file.
my $TORN_FREE_SPACE_MAP = qr/\Ainvalid page in block \d+ of relation \S+_fsm"?\z/;

# CREATE INDEX CONCURRENTLY unlocks its table just before its last commit, so other DDL on that table
# can collide with it in pg_index.
my $CATALOG_COLLISION = 'tuple concurrently updated';

# Standby feedback can move the server's horizon back. A rewrite of a heap table then keeps a dead
# row whose TOAST value has been vacuumed away.
my $HEAP_REWRITE = qr/\b(?:CLUSTER|FULL) plain\b/;
my $VACUUMED_VALUE = qr/\Amissing chunk number 0 for toast value/;

# At wal_level minimal, the server fails an assertion at commit if a rewrite of a table that had
# got a new file in the same transaction was rolled back.
my $second_ddl_asserts;

# At that level, from version 17, SET TABLESPACE neither logs nor syncs an index's init fork.
my $unlogged_must_stay;

# Creates the tables and returns their oracle. Needs allow_in_place_tablespaces.
sub set_up
{
    my ($node, $seed) = @_;
    my $oracle = Walrec::Oracle->new(@TABLES);
    my $random = Walrec::WorkloadRandom->new($seed, 'set-up');
    my $session = $node->session;
    my $is_minimal = $session->value('SHOW wal_level') eq 'minimal';
    $second_ddl_asserts = $is_minimal && $session->value('SHOW debug_assertions') eq 'on';
    $unlogged_must_stay = $is_minimal && Walrec::Cluster::server_version() >= 17;
    $session->run($_)
      for "CREATE TABLESPACE $Walrec::WorkloadStatements::TABLESPACE LOCATION ''",
      $Walrec::WorkloadIndexes::CREATE_COLLATION,
      'CREATE TABLE receipts (id int); CREATE TABLE heap_receipts (id int) USING heap';
    for my $name (@TABLES)
    {
        my $statement = Walrec::WorkloadStatements::create_table($random, $name,
            $name eq 'plain' ? 'heap' : Walrec::Cluster::access_method());
        $session->run($statement->{sql}, copy => $statement->{copy});
        $statement->{effect}->($oracle->table($name));
    }
    return $oracle;
}

# Options: node, oracle, stream (names the random streams), trace (an array that receives a line
# for each statement and answer), counts (a hash), and optionally standby, databases and history.
sub new
{
    my ($class, %options) = @_;
    my $self = bless { %options, connections => [], finished => 0 }, $class;
    my $random_for = sub { (random => Walrec::WorkloadRandom->new($options{stream}, @_)) };
    my %writer = (
        oracle => $options{oracle},
        tables => \@SHARED_TABLES,
        second_ddl_asserts => $second_ddl_asserts,
        unlogged_must_stay => $unlogged_must_stay);

    $self->_add("writer $_", Walrec::WorkloadWriter->new(%writer, $random_for->($_)))
      for 1 .. $WRITERS;
    $self->_add(
        'long writer',
        Walrec::WorkloadWriter->new(
            %writer, $random_for->('long'),
            tables => ['bulk'],
            is_long => 1));
    $self->_add($_, Walrec::WorkloadChores->$_($random_for->($_), tables => \@TABLES))
      for qw(maintainer reader);
    $self->_add(
        'standby reader',
        Walrec::WorkloadChores->reader(
            $random_for->('standby'),
            tables => \@TABLES,
            on_standby => 1),
        node => $options{standby}) if $options{standby};
    $self->_add('historian', $options{history}) if $options{history};
    $self->_add('copier', $options{databases}, lock_timeout => 0) if $options{databases};
    return $self;
}

sub _add
{
    my ($self, $name, $client, %options) = @_;
    push @{ $self->{connections} },
      { name => $name, client => $client, node => $self->{node}, lock_timeout => 30, %options };
    return;
}

# True once the primary has dropped or refused a connection.
sub is_server_gone { my ($self) = @_; return $self->{is_server_gone}; }

sub _connection_lost
{
    my ($self, $connection) = @_;
    delete @$connection{qw(session step)};
    if ($connection->{node} == $self->{node}) { $self->{is_server_gone} = 1; }
    else { $connection->{client}->start_over; }
    return;
}

sub _connect
{
    my ($self, $connection, $database) = @_;
    return 1 if $connection->{session} && $connection->{database} eq $database;
    delete $connection->{session};
    my ($session) = Walrec::Session->try_new(
        $connection->{node},
        dbname => $database,
        name => $connection->{name},
        settings => { lock_timeout => $connection->{lock_timeout}, synchronous_commit => 'on' });
    @$connection{qw(session database)} = ($session, $database);
    return defined $session;
}

sub _submit_when_due
{
    my ($self, $connection) = @_;
    if (!$connection->{step})
    {
        $connection->{step} = $connection->{client}->next_step or return;
        $connection->{due} = $self->{finished} + ($connection->{step}{pause} // 0);
    }
    return if $connection->{due} > $self->{finished};

    my $step = $connection->{step};
    return $self->_connection_lost($connection)
      if !$self->_connect($connection, $step->{database} // 'postgres');
    push @{ $self->{trace} },
      "$connection->{name} > " . $step->{sql} =~ s/('[^' ]{20})[^' ]+'/$1...'/gr;
    $step->{on_submit}->() if $step->{on_submit};
    $connection->{session}->submit($step->{sql}, copy => $step->{copy});
    $connection->{is_busy} = 1;
    return;
}

sub _note_online_builds
{
    my ($self) = @_;
    my @steps = map { $_->{step} // () } $self->_busy;
    for my $table (map { $_->{sql} =~ /\ACREATE INDEX CONCURRENTLY .* ON (\w+)/ } @steps)
    {
        $_->{met_online_build} = 1 for grep { ($_->{ddl_on} // '') eq $table } @steps;
    }
    return;
}

sub _is_tolerable
{
    my ($step, $result) = @_;
    return 1 if $result->{error} =~ $TORN_FREE_SPACE_MAP;
    return 1 if $step->{met_online_build} && $result->{error} eq $CATALOG_COLLISION;
    return 1 if $step->{sql} =~ $HEAP_REWRITE && $result->{error} =~ $VACUUMED_VALUE;
    return 0 if $step->{is_infallible};
    return any { $_ eq $result->{sqlstate} } @CONTENTION, @{ $step->{tolerates} // [] };
}

sub _collect
{
    my ($self, $connection) = @_;
    $self->_note_online_builds;
    my $step = delete $connection->{step};
    my $result = $connection->{session}->result;
    my ($state, $error) = @$result{qw(sqlstate error)};
    $connection->{is_busy} = 0;
    $self->{finished}++;
    $self->{counts}{statements}++;
    push @{ $self->{trace} },
      "$connection->{name} < " . (defined $error ? "$state $error" : "@{ $result->{tags} }");
    return $self->_connection_lost($connection) if $result->{lost};

    if (defined $error)
    {
        return $self->_connection_lost($connection) if $error =~ $CHECKPOINTER_IS_GONE;
        die "$connection->{name} got $state $error\n  in: " . substr($step->{sql}, 0, 300) . "\n"
          if !_is_tolerable($step, $result);
    }
    my $callback = $step->{ defined $error ? 'on_error' : 'on_success' };
    $callback->($result) if $callback;
    $self->{counts}{ $step->{counts_as} }++ if $step->{counts_as} && !defined $error;
    delete $connection->{session} if $step->{then_disconnect};
    return;
}

sub _busy
{
    my ($self) = @_;
    return grep { $_->{is_busy} } @{ $self->{connections} };
}

# Runs until the condition holds or the server is gone. Statements are in flight on return.
sub run_until
{
    my ($self, $condition) = @_;
    while (!$self->{is_server_gone})
    {
        $self->_submit_when_due($_) for grep { !$_->{is_busy} } @{ $self->{connections} };
        last if $self->{is_server_gone} || $condition->();

        my @busy = $self->_busy;
        my %is_done =
          map { ($_ => 1) } Walrec::Session::wait_for_any(Walrec::Session::default_timeout(),
            map { $_->{session} } @busy);
        die "the server hangs: no statement finishes\n" if !%is_done;
        $self->_collect($_) for grep { $is_done{ $_->{session} } } @busy;
    }
    return;
}

sub run_for
{
    my ($self, $statements) = @_;
    my $end = $self->{finished} + $statements;
    return $self->run_until(sub { $self->{finished} >= $end });
}

# The SQL that begins one more transaction, which changes a walrec page and must never commit.
sub uncommitted_insert
{
    my ($self) = @_;
    return 'BEGIN; INSERT INTO receipts VALUES (' . $self->{oracle}->begin->{id} . ')';
}

# Once the server is down: an answer that it sent before counts as heard.
sub finish
{
    my ($self) = @_;
    $self->_collect($_) for grep { $_->{node} == $self->{node} } $self->_busy;
    $self->{connections} = [];
    return;
}

1;
