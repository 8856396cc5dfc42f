package Walrec::Session;

=pod

=head1 NAME

Walrec::Session - one long-lived connection, with synchronous and asynchronous queries

=head1 SYNOPSIS

  my $s = $node->session;                    # options: dbname, user, name, settings
  $s->run('BEGIN; UPDATE t SET v = 1');      # dies on an error
  $s->value('SELECT k, v FROM t');           # "1|1\n2|1", as safe_psql prints it
  $s->rows('SELECT k, v FROM t');            # [[1, 1], [2, 1]], undef for NULL
  $s->sqlstate('SELECT 1/0');                # '22012', or '00000' for success
  $s->run('COPY t FROM STDIN', copy => "3\t1\n");

  $other->submit('UPDATE t SET v = 2');      # returns at once
  ok($other->blocks);                        # waits until it is blocked or finished
  $s->run('COMMIT');
  is($other->result->{tag}, 'UPDATE 2');

=head1 RESULTS

C<query>, C<run> and C<result> return a hash:

  rows, columns   of the last statement that returned rows
  tag, tags       the command tag of the last statement, and of each
  sqlstate        '00000' unless a statement failed
  error           the primary message; undef on success
  detail, hint    of that error
  context         likewise
  notices         ["WARNING: text", ...]
  copy_out        what COPY TO STDOUT sent
  lost            true if the connection ended (sqlstate 08006 unless the server gave one)

It speaks the simple query protocol over the Unix socket and supports trust authentication only.

=cut

use strict;
use warnings;

use Carp qw(croak);
use IO::Socket::UNIX;
use Time::HiRes qw(sleep time);

my $PROTOCOL_3 = 196_608;
my $CANCEL_REQUEST = 80_877_102;
my $SUCCESS = '00000';

sub default_timeout { return $ENV{PG_TEST_TIMEOUT_DEFAULT} || 180; }

sub new
{
    my ($class, $node, %options) = @_;
    my ($self, $why) = $class->try_new($node, %options);
    return $self // croak 'could not connect to ' . $node->name . ": $why";
}

# Returns the session, or (undef, reason).
sub try_new
{
    my ($class, $node, %options) = @_;
    my $path = $node->host . '/.s.PGSQL.' . $node->port;
    my $socket = IO::Socket::UNIX->new(Type => SOCK_STREAM, Peer => $path)
      or return (undef, "$path: $!");
    my $self = bless { node => $node, path => $path, socket => $socket, input => '' }, $class;

    my %startup = (
        user => $options{user} // scalar getpwuid $>,
        database => $options{dbname} // 'postgres',
        application_name => $options{name} // 'walrec_session',
        %{ $options{settings} // {} });
    my $body = pack('N', $PROTOCOL_3) . join('', map { "$_\0" } %startup) . "\0";
    $self->_expect_result;
    $self->_write('', $body);
    my $result = $self->result;
    return defined $result->{error} ? (undef, $result->{error}) : ($self);
}

sub pid { my ($self) = @_; return $self->{pid}; }
sub is_open { my ($self) = @_; return defined $self->{socket}; }

# 'I' outside a transaction block, 'T' inside one, 'E' inside a failed one.
sub transaction_status { my ($self) = @_; return $self->{status}; }

sub query
{
    my ($self, $sql, %options) = @_;
    $self->submit($sql, %options);
    return $self->result($options{timeout});
}

sub run
{
    my ($self, $sql, %options) = @_;
    my $result = $self->query($sql, %options);
    return $result if !defined $result->{error};
    croak "$result->{sqlstate} $result->{error}"
      . (defined $result->{detail} ? " ($result->{detail})" : '') . ' in: '
      . substr($sql, 0, 500);
}

sub rows { my ($self, @query) = @_; return $self->run(@query)->{rows}; }
sub sqlstate { my ($self, @query) = @_; return $self->query(@query)->{sqlstate}; }

sub value
{
    my ($self, @query) = @_;
    return join "\n", map {
        join '|', map { $_ // '' } @$_
    } @{ $self->rows(@query) };
}

# Repeats a query until it gives $expected (default 't'); dies on timeout.
sub poll_until
{
    my ($self, $sql, $expected) = @_;
    $expected //= 't';
    my $deadline = time + default_timeout();
    while ((my $got = $self->value($sql)) ne $expected)
    {
        croak "timed out with '$got' instead of '$expected' from: $sql" if time > $deadline;
        sleep 0.005;
    }
    return 1;
}

sub submit
{
    my ($self, $sql, %options) = @_;
    croak 'the previous result has not been collected' if $self->{result};
    $self->_expect_result;
    $self->{copy_in} = $options{copy};
    if ($self->is_open) { $self->_write('Q', "$sql\0"); }
    else { $self->_connection_lost; }
    return;
}

# True once the submitted query has finished; waits up to $seconds (default 0) for that.
sub is_done
{
    my ($self, $seconds) = @_;
    croak 'no query was submitted' if !$self->{result};
    return scalar wait_for_any($seconds // 0, $self);
}

# Waits for the submitted query and returns its result; dies on timeout.
sub result
{
    my ($self, $seconds) = @_;
    $self->is_done($seconds // default_timeout())
      or croak 'timed out waiting for backend ' . ($self->{pid} // 'start');
    return delete $self->{result};
}

# Returns those sessions whose query has finished, waiting up to $seconds for the first.
sub wait_for_any
{
    my ($seconds, @sessions) = @_;
    my $deadline = time + $seconds;
    my @done = grep { $_->{done} } @sessions;
    while (!@done)
    {
        my $readable = '';
        vec($readable, fileno $_->{socket}, 1) = 1 for @sessions;
        my $remaining = $deadline - time;
        if (select($readable, undef, undef, $remaining > 0 ? $remaining : 0) > 0)
        {
            $_->_read for grep { vec $readable, fileno $_->{socket}, 1 } @sessions;
            @done = grep { $_->{done} } @sessions;
        }
        elsif ($remaining <= 0) { last; }
    }
    return @done;
}

# True if the backend is, right now, waiting for a lock, a safe snapshot or a test point.
# A backend that has been granted its lock but has not woken yet does not count.
sub is_blocked
{
    my ($self) = @_;
    $self->{observer} //= ref($self)->new($self->{node}, name => 'walrec_observer');
    return $self->{observer}->value(<<"SQL") eq 't';
SELECT pg_blocking_pids(pid) <> '{}' OR pg_safe_snapshot_blocking_pids(pid) <> '{}'
       OR wait_event_type IN ('Extension', 'BufferPin')
FROM pg_stat_activity WHERE pid = $self->{pid}
SQL
}

# Waits until the submitted query is blocked (true) or has finished (false).
sub blocks
{
    my ($self) = @_;
    my $deadline = time + default_timeout();
    while (!$self->is_done(0.005))
    {
        return 1 if $self->is_blocked;
        croak "backend $self->{pid} neither blocked nor finished" if time > $deadline;
    }
    return 0;
}

sub cancel
{
    my ($self) = @_;
    my $socket = IO::Socket::UNIX->new(Type => SOCK_STREAM, Peer => $self->{path})
      or croak "could not connect to $self->{path}: $!";
    syswrite $socket, pack('NNN', 16, $CANCEL_REQUEST, $self->{pid}) . $self->{cancel_key};
    sysread $socket, my $end_of_file, 1;
    return;
}

# Closes the connection; the server rolls back whatever is open.
sub disconnect
{
    my ($self) = @_;
    $self->_write('X', '') if $self->is_open;
    delete @$self{qw(socket observer result)};
    return;
}

sub _expect_result
{
    my ($self) = @_;
    $self->{done} = 0;
    $self->{result} = { sqlstate => $SUCCESS, rows => [], tags => [], notices => [] };
    return;
}

# A failed write is not reported: the next read finds the server's last words or end of file.
sub _write
{
    my ($self, $type, $body) = @_;
    local $SIG{PIPE} = 'IGNORE';
    utf8::encode($body) if utf8::is_utf8($body);
    my $message = $type . pack('N', 4 + length $body) . $body;
    my $sent = 0;
    while ($sent < length $message)
    {
        my $count = syswrite $self->{socket}, $message, length($message) - $sent, $sent;
        last if !defined $count && !$!{EINTR};
        $sent += $count // 0;
    }
    return;
}

sub _connection_lost
{
    my ($self) = @_;
    my $result = $self->{result};
    @$result{qw(sqlstate error)} = ('08006', 'the connection was lost')
      if !defined $result->{error};
    $result->{lost} = $self->{done} = 1;
    delete @$self{qw(socket observer)};
    return;
}

sub _report_fields
{
    my ($body) = @_;
    return map { (substr($_, 0, 1), substr $_, 1) } split /\0/, $body;
}

sub _on_data_row
{
    my ($self, $body) = @_;
    my ($offset, @row) = (2);
    for (1 .. unpack 'n', $body)
    {
        my $length = unpack 'l>', substr $body, $offset, 4;
        $offset += 4;
        push @row, $length < 0 ? undef : substr $body, $offset, $length;
        $offset += $length if $length > 0;
    }
    push @{ $self->{result}{rows} }, \@row;
    return;
}

my %ON_MESSAGE = (
    D => \&_on_data_row,
    T => sub {
        my ($self, $body) = @_;
        @{ $self->{result} }{qw(columns rows)} = ([ unpack 'n/(Z* x18)', $body ], []);
    },
    C => sub {
        my ($self, $body) = @_;
        push @{ $self->{result}{tags} }, $self->{result}{tag} = unpack 'Z*', $body;
    },
    E => sub {
        my ($self, $body) = @_;
        my %field = _report_fields($body);
        @{ $self->{result} }{qw(sqlstate error detail hint context)} = @field{qw(C M D H W)};
    },
    N => sub {
        my ($self, $body) = @_;
        my %field = _report_fields($body);
        push @{ $self->{result}{notices} }, "$field{S}: $field{M}";
    },
    G => sub {
        my ($self) = @_;
        return $self->_write('f', "no copy data was given\0") if !defined $self->{copy_in};
        $self->_write('d', $self->{copy_in});
        $self->_write('c', '');
    },
    R => sub {
        my ($self, $body) = @_;
        croak 'only trust authentication is supported' if unpack('N', $body) != 0;
    },
    d => sub { my ($self, $body) = @_; $self->{result}{copy_out} .= $body; },
    K => sub { my ($self, $body) = @_; @$self{qw(pid cancel_key)} = unpack 'N a*', $body; },
    Z => sub { my ($self, $body) = @_; @$self{qw(status done)} = ($body, 1); });

sub _read
{
    my ($self) = @_;
    my $count = sysread $self->{socket}, $self->{input}, 1 << 16, length $self->{input};
    return if !defined $count && $!{EINTR};
    return $self->_connection_lost if !$count;

    while (!$self->{done} && length $self->{input} >= 5)
    {
        my ($type, $length) = unpack 'a N', $self->{input};
        last if length $self->{input} <= $length;
        my $body = substr substr($self->{input}, 0, $length + 1, ''), 5;
        $ON_MESSAGE{$type}->($self, $body) if $ON_MESSAGE{$type};
    }
    return;
}

1;
