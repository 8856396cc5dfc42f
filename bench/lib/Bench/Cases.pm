package Bench::Cases;

# A workload made of small cases that share one server, and run without autovacuum in one session.
# A case is [label, code, keys]. The code gets an object of this class and returns values, of which
# the keys are reported. Each case starts with no tables.

use strict;
use warnings;

use Bench::Util qw(wait_until);

my %METRICS = (
    processor => [ 'processor time', 'seconds' ],
    log => [ 'WAL', 'bytes' ],
    size => [ 'size', 'bytes' ],
    growth => [ 'growth in size', 'bytes' ]);

# Options: name, title, cases, and settings for the server.
sub workload
{
    my (%options) = @_;
    my @metrics;
    for my $case (@{ $options{cases} })
    {
        my ($label, undef, @keys) = @$case;
        push @metrics, map { [ "$label $_", "$label: $METRICS{$_}[0]", $METRICS{$_}[1] ] } @keys;
    }
    return { %options{qw(name title)}, metrics => \@metrics, run => sub { _run(\%options, @_) } };
}

sub _run
{
    my ($options, $server, $size) = @_;
    my %values;
    $server->start_with(
        'empty', sub { },
        autovacuum => 'off',
        jit => 'off',
        max_parallel_workers_per_gather => 0,
        checkpoint_timeout => '1d',
        max_wal_size => '100GB',
        search_path => 'work, public',
        %{ $options->{settings} // {} });
    for my $case (@{ $options->{cases} })
    {
        my ($label, $code, @keys) = @$case;
        my $self = bless { server => $server, size => $size, sessions => [] }, __PACKAGE__;
        $self->sql('RESET ALL; CREATE SCHEMA work; SELECT setseed(0.5)');
        my %result = $code->($self);
        $values{"$label $_"} = $result{$_} for @keys;
        $_->disconnect for @{ $self->{sessions} };
        $self->sql('DROP SCHEMA work CASCADE');
    }
    return %values;
}

# The least count is that below which a case would lose its point.
sub count { my ($self, $full, $least) = @_; return $self->{size}->of($full, $least); }

sub is_walrec { my ($self) = @_; return $self->{server}->is_walrec; }

# Runs statements one by one, and returns the result of the last.
sub sql
{
    my ($self, @statements) = @_;
    return (map { $self->{server}->sql($_) } @statements)[-1];
}

# Another session, which has run this SQL and lasts until the case ends.
sub session
{
    my ($self, $sql, %options) = @_;
    my $session = $self->{server}->session(%options);
    push @{ $self->{sessions} }, $session;
    $self->{server}->sql($sql, $session);
    return $session;
}

sub old_snapshot
{
    my ($self, %options) = @_;
    return $self->session('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1', %options);
}

# Leaves a loaded table vacuumed and visible to all.
sub vacuum
{
    my ($self, $table) = @_;
    $self->sql("VACUUM ANALYZE $table");
    if ($self->is_walrec)
    {
        my $lsn = $self->sql('SELECT insert_lsn FROM walrec_stats');
        wait_until('the horizon',
            sub { $self->sql("SELECT horizon_lsn >= '$lsn' FROM walrec_stats") eq 't' });
    }
    return;
}

# The same with a checkpoint, as a table is long after its load.
sub settle
{
    my ($self, $table) = @_;
    $self->vacuum($table);
    $self->sql('CHECKPOINT');
    return;
}

# The cost of statements, in the main session or in the one that comes first.
sub measure
{
    my ($self, @statements) = @_;
    my $server = $self->{server};
    my $session = ref $statements[0] ? shift @statements : undef;
    return $server->measure(sub { $server->sql($_, $session) for @statements; 1 });
}

sub size_of
{
    my ($self, $table) = @_;
    return $self->sql("SELECT pg_total_relation_size('$table')");
}

# SQL that runs the body so many times in one transaction, with n counting from 1.
sub repeated
{
    my ($self, $times, $body) = @_;
    return "DO \$\$ DECLARE picked int; BEGIN FOR n IN 1..$times LOOP $body; END LOOP; END \$\$";
}

sub transactions
{
    my ($self, $times, $body) = @_;
    return $self->repeated($times, "$body; COMMIT");
}

# An expression of n that visits the numbers up to $rows in a scattered order.
sub scattered { my ($self, $rows) = @_; return "1 + n * 104729::bigint % $rows"; }

1;
