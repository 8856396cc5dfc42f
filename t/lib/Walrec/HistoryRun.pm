package Walrec::HistoryRun;

=pod

=head1 NAME

Walrec::HistoryRun - performs the steps of a history, and reads the log back in its terms

=head1 ITEMS

C<P5> is block 5 of the table C<pages>, on which each transaction writes a row of its own; its value
is their sum. Any other item is the one row of a table named after it. A new run drops the tables
of the last.

=head1 STEPS

  w1(a,20)           transaction 1 sets a to 20
  lock1(a)           it locks a, and so enters the transaction table
  force1             it sets walrec.commit_policy = force
  savepoint1, back1  it sets a savepoint; it rolls back to that
  c1, a1             it commits; it rolls back
  checkpoint(mode)   a whole checkpoint
  start(mode), end   a checkpoint that has to wait; its end
  fail(mode,point)   a checkpoint that fails at that test point
  write              every dirty page is written but not synced, by a checkpoint that then fails
  flush              a checkpoint of the server's, which puts every page on disk
  crash              kill -9 with the log on disk, then restart
  crash(point)       the same, but the first restart dies at that test point
  cut(odds,seed)     a power cut, then restart; needs the option disk, a Walrec::PowerCut

=head1 METHODS

  perform($steps)    goes on with further steps
  values_now         'a=50 b=50 c=50'
  records            the log since the set-up: 'UPDATE 1 a', 'CLR 1 a', 'END 1', ...
  log_rows           the same as rows of walrec_log, with name, transaction and item added
  name_of($lsn)      'UPDATE 1 a'
  trace($pass)       rows of walrec_recovery_trace, with transaction and item added
  decisions($pass)   for redo or undo: 'UPDATE 1 a: applied', ...

=head1 FIELDS

  start_lsn          where the history begins in the log, after the set-up
  crash_lsn          the end of the log at the (first) crash
  xids               { transaction number => xid }
  checkpoints        the LSNs of the finished checkpoints

=cut

use strict;
use warnings;

use Carp qw(croak);
use List::Util qw(max);

sub new
{
    my ($class, $node, $items, %options) = @_;
    my @pairs = map { [ split /=/ ] } split ' ', $items;
    my $self = bless {
        node => $node,
        disk => $options{disk},
        items => [ map { $_->[0] } @pairs ],
        checkpoints => []
    }, $class;
    my $session = $self->_observer;

    my $old_tables = $session->value(
        q{SELECT string_agg(objoid::regclass::text, ', ') FROM pg_description
          WHERE description = 'history items'});
    $session->run("DROP TABLE $old_tables") if $old_tables;
    $self->_create_pages(max map { _block_of($_) // -1 } @{ $self->{items} });
    for (@pairs)
    {
        my ($item, $value) = @$_;
        next if defined _block_of($item);
        $self->_create_table(qq{"$item"}, '');
        $session->run(qq{INSERT INTO "$item" VALUES ($value)});
    }
    $session->run($_) for q{SELECT walrec_checkpoint('commit_consistent')}, 'CHECKPOINT';
    $self->{start_lsn} = $self->_end_of_log;
    return $self;
}

sub _block_of { my ($item) = @_; return $item =~ /\AP(\d+)\z/ ? $1 : undef; }

# The table of an item, and the condition that finds a transaction's row of it, or all of them.
sub _place
{
    my ($item, $number) = @_;
    my $block = _block_of($item);
    return (qq{"$item"}, 'true') if !defined $block;
    return ('pages', "ctid = '($block,$number)'") if defined $number;
    return ('pages', "(ctid::text::point)[0] = $block");
}

sub _update
{
    my ($number, $item, $value) = @_;
    my ($table, $row) = _place($item, $number);
    return "UPDATE $table SET value = $value WHERE $row";
}

sub _select
{
    my ($what, @row) = @_;
    return sprintf 'SELECT %s FROM %s WHERE %s', $what, _place(@row);
}

sub _create_table
{
    my ($self, $table, $options) = @_;
    $self->_observer->run("CREATE TABLE $table (value int) USING walrec $options;"
          . "COMMENT ON TABLE $table IS 'history items'");
    return;
}

sub _create_pages
{
    my ($self, $last_block) = @_;
    return if $last_block < 0;
    $self->_create_table('pages', 'WITH (fillfactor = 10)');
    $self->_observer->run("INSERT INTO pages SELECT 0 FROM generate_series(0, $last_block)")
      while $self->_observer->value(_select('value', "P$last_block", 9)) eq '';
    return;
}

sub _observer { my ($self) = @_; return $self->{observer} //= $self->{node}->session; }

sub _end_of_log
{
    my ($self) = @_;
    return $self->_observer->value('SELECT insert_lsn FROM walrec_stats');
}

sub _run_as
{
    my ($self, $number, $sql) = @_;
    if (!$self->{sessions}{$number})
    {
        my $session = $self->{sessions}{$number} = $self->{node}->session;
        $self->{xids}{$number} = $session->value('BEGIN; SELECT pg_current_xact_id()::xid');
    }
    $self->{sessions}{$number}->run($sql);
    return;
}

# COMMIT and END reach the log a moment after the commit; waiting keeps the history's order.
sub _finish
{
    my ($self, $number, $sql) = @_;
    $self->_run_as($number, $sql);
    delete($self->{sessions}{$number})->disconnect;
    $self->_observer->poll_until(
        "SELECT count(*) FROM walrec_transactions WHERE xid = '$self->{xids}{$number}'", 0);
    return;
}

sub _start_checkpoint
{
    my ($self, $mode) = @_;
    $self->{checkpointer} = $self->{node}->session;
    $self->{checkpointer}->submit("SELECT walrec_checkpoint('$mode')");
    return $self->{checkpointer}->blocks;
}

sub _end_checkpoint
{
    my ($self) = @_;
    my $result = delete($self->{checkpointer})->result;
    croak "the checkpoint failed: $result->{error}" if defined $result->{error};
    push @{ $self->{checkpoints} }, $result->{rows}[0][0];
    return;
}

sub _fail_checkpoint
{
    my ($self, $mode, $point) = @_;
    $self->{node}->arm_point($point, 'error');
    my $error = $self->_observer->query("SELECT walrec_checkpoint('$mode')")->{error} // 'none';
    $self->{node}->release_point($point);
    croak "the checkpoint did not fail at $point; its error: $error" if $error !~ /\Q$point\E/;
    return;
}

# Any commit that has written WAL puts the whole log on disk.
sub flush_log
{
    my ($session) = @_;
    $session->run(q{SELECT pg_logical_emit_message(true, 'flush', '')});
    return;
}

sub _crash
{
    my ($self, $point) = @_;
    $self->{crash_lsn} //= $self->_end_of_log;
    flush_log($self->_observer);
    $self->{node}->crash;
    delete @$self{qw(sessions observer checkpointer)};
    $self->{node}->crash_in_restart("$point:crash:0") if $point;
    $self->{node}->recover;
    return;
}

# The log is on disk only as far as commits and the write-ahead rule have put it there.
sub _cut_power
{
    my ($self, $odds, $seed) = @_;
    my $disk = $self->{disk} // croak 'a power cut needs the option disk';
    $self->{crash_lsn} //= $self->_end_of_log;
    $disk->cut(odds => $odds, seed => $seed // 1);
    delete @$self{qw(sessions observer checkpointer)};
    $self->{node}->recover;
    return;
}

my %STEP = (
    w => sub { my ($self, $n, @change) = @_; $self->_run_as($n, _update($n, @change)); },
    lock => sub {
        my ($self, $number, $item) = @_;
        $self->_run_as($number, _select('value', $item, $number) . ' FOR UPDATE');
    },
    force => sub { my ($self, $n) = @_; $self->_run_as($n, 'SET walrec.commit_policy = force'); },
    savepoint => sub { my ($self, $number) = @_; $self->_run_as($number, 'SAVEPOINT s'); },
    back => sub { my ($self, $number) = @_; $self->_run_as($number, 'ROLLBACK TO s; RELEASE s'); },
    c => sub { my ($self, $number) = @_; $self->_finish($number, 'COMMIT'); },
    a => sub { my ($self, $number) = @_; $self->_finish($number, 'ROLLBACK'); },
    checkpoint => sub {
        my ($self, $mode) = @_;
        push @{ $self->{checkpoints} },
          $self->_observer->value("SELECT walrec_checkpoint('$mode')");
    },
    start => sub {
        my ($self, $mode) = @_;
        $self->_start_checkpoint($mode) or croak "the $mode checkpoint did not wait";
    },
    end => \&_end_checkpoint,
    flush => sub { my ($self) = @_; $self->_observer->run('CHECKPOINT'); },
    fail => \&_fail_checkpoint,
    write => sub {
        my ($self) = @_;
        $self->_fail_checkpoint('cache_consistent', 'checkpoint-before-sync');
    },
    crash => \&_crash,
    cut => \&_cut_power);

sub perform
{
    my ($self, $steps) = @_;
    for my $step (split ' ', $steps)
    {
        my ($verb, $number, $arguments) = $step =~ /\A([a-z]+)(\d*)(?:[(]([\w,-]+)[)])?\z/;
        my $action = $STEP{ $verb // '' } // croak "'$step' is not a step of a history";
        $action->($self, length $number ? $number : (), split /,/, $arguments // '');
    }
    return $self;
}

# 'a=50 b=50 c=50'
sub values_now
{
    my ($self) = @_;
    return join ' ',
      map { "$_=" . $self->_observer->value(_select('sum(value)', $_)) } @{ $self->{items} };
}

# The rows of a query as hashes, with the history's names for transaction and item added.
sub _named_rows
{
    my ($self, $columns, $source) = @_;
    my %number = reverse %{ $self->{xids} // {} };
    my $result = $self->_observer->run(<<"SQL");
SELECT $columns,
       (SELECT CASE relname WHEN 'pages' THEN 'P' || block ELSE relname END
        FROM pg_class WHERE oid = relation) AS item
FROM $source
SQL
    my @rows;
    for my $values (@{ $result->{rows} })
    {
        my %row;
        @row{ @{ $result->{columns} } } = @$values;
        push @rows, { %row, transaction => $number{ $row{top_xid} // $row{xid} // '' } };
    }
    return @rows;
}

sub _words { my (@words) = @_; return join ' ', grep { defined } @words; }

# The rows of walrec_log from the start of the history, each with a name such as 'CLR 2 P5'.
sub log_rows
{
    my ($self) = @_;
    return
      map { +{ %$_, name => _words(@$_{qw(type transaction item)}) } }
      $self->_named_rows('*', "walrec_log('$self->{start_lsn}')");
}

sub records { my ($self) = @_; return map { $_->{name} } $self->log_rows; }

# The name of the first record at an LSN, or the LSN itself if it is outside the history.
sub name_of
{
    my ($self, $lsn) = @_;
    return 'none' if !defined $lsn;
    my ($row) = grep { $_->{lsn} eq $lsn } $self->log_rows;
    return $row ? $row->{name} : $lsn;
}

# The rows of walrec_recovery_trace for one pass.
sub trace
{
    my ($self, $pass) = @_;
    return $self->_named_rows('*', "walrec_recovery_trace WHERE pass = '$pass' ORDER BY step");
}

# What redo or undo did with each record: 'UPDATE 2 P3: applied'.
sub decisions
{
    my ($self, $pass) = @_;
    my %name = map { $_->{lsn} => $_->{name} } $self->log_rows;
    return map { ($name{ $_->{lsn} } // $_->{lsn}) . ": $_->{action}" } $self->trace($pass);
}

1;
