package Bench::Postgres;

# A cluster whose tables use one access method. The heap cluster does not load walrec.
# Settings are the server's defaults, except those in start() and those a workload gives.

use strict;
use warnings;

use parent 'Bench::Server';

use Bench::Util qw(capture now read_file spawn wait_until write_file);
use File::Find qw(find);
use List::Util qw(all);
use Walrec::Session;

my $CLIENTS = 4;
my $ACCOUNTS_PER_SCALE = 100_000;

sub name { my ($self) = @_; return $self->{name}; }
sub host { my ($self) = @_; return $self->{folder}; }
sub port { return 5432; }
sub is_walrec { my ($self) = @_; return $self->{method} eq 'walrec'; }

sub session { my ($self, %options) = @_; return Walrec::Session->new($self, %options); }

# Runs a statement, however long it takes, and returns its result as text.
sub sql
{
    my ($self, $sql, $session) = @_;
    return ($session // $self->{session})->value($sql, timeout => 3600);
}

sub initialise
{
    my ($self) = @_;
    capture(qw(initdb --no-sync --no-locale --encoding=UTF8 --auth=trust), $self->{data});
    $self->start;
    $self->sql('CREATE EXTENSION pg_prewarm');
    $self->sql('CREATE EXTENSION walrec') if $self->is_walrec;
    $self->stop;
    return;
}

sub _launch
{
    my ($self) = @_;
    my $settings = $self->{settings};
    $self->{pid} = spawn($self->{log}, 'postgres', '-D', $self->{data},
        map { ('-c', "$_=$settings->{$_}") } sort keys %$settings);
    return;
}

sub _connect
{
    my ($self) = @_;
    $self->wait_until_ready(sub { read_file("$self->{data}/postmaster.pid") =~ /^ready/m });
    $self->{session} = $self->session;
    return;
}

sub start
{
    my ($self, %settings) = @_;
    $self->{settings} = {
        listen_addresses => '',
        port => $self->port,
        unix_socket_directories => $self->host,
        synchronous_commit => 'off',
        default_table_access_method => $self->{method},
        $self->is_walrec ? (shared_preload_libraries => 'walrec') : (),
        %settings
    };
    $self->_launch;
    $self->_connect;
    return;
}

sub stop
{
    my ($self) = @_;
    delete $self->{session};
    return $self->signal_and_wait('INT');
}

# Restarts walrec with these numeric settings, each brought into its allowed range.
sub tune_walrec
{
    my ($self, %wanted) = @_;
    return if !$self->is_walrec;
    my %settings = %{ $self->{settings} };
    for my $name (keys %wanted)
    {
        $settings{"walrec.$name"} = $self->sql(
            "SELECT least(greatest($wanted{$name}, min_val::bigint), max_val::bigint)
             FROM pg_settings WHERE name = 'walrec.$name'");
        die "there is no setting walrec.$name\n" if $settings{"walrec.$name"} eq '';
    }
    $self->stop;
    $self->start(%settings);
    $self->warm_up;
    return;
}

# kill -9, then start. Returns restart, the time until it takes queries, and restart_memory.
sub crash_and_restart
{
    my ($self) = @_;

    # A durable commit, so that the restart has all of the work before it to recover.
    $self->sql('SET synchronous_commit = on; CREATE TABLE before_crash () USING heap');
    kill 'STOP', $self->{pid};
    my (undef, @children) = $self->processes;
    kill 'STOP', @children;
    kill 'KILL', @children;
    $self->signal_and_wait('KILL');
    wait_until('the server to die',
        sub { all { read_file("/proc/$_/status") !~ /^State:\s*[^Z\s]/m } @children });
    unlink "$self->{data}/postmaster.pid";

    my ($start, $ready) = (now());
    $self->_launch;
    my $memory = $self->peak_memory(sub { $self->_connect; $ready = now() });
    return (restart => $ready - $start, restart_memory => $memory);
}

sub wait_for_undo
{
    my ($self, $xid) = @_;
    my $query = "SELECT count(*) FROM walrec_transactions WHERE xid::text = '$xid'";
    wait_until('undo', sub { $self->sql($query) == 0 }) if $self->is_walrec;
    return;
}

sub log_position
{
    my ($self) = @_;
    return $self->sql(q{SELECT pg_current_wal_insert_lsn() - '0/0'});
}

sub flush { my ($self) = @_; return $self->sql('CHECKPOINT'); }

# Where the last checkpoint is: walrec's own, or the server's for heap.
sub last_checkpoint
{
    my ($self) = @_;
    my $source = $self->is_walrec ? 'walrec_stats' : 'pg_control_checkpoint()';
    return $self->sql("SELECT checkpoint_lsn FROM $source");
}

# All relation files, which include walrec's log.
sub data_bytes
{
    my ($self) = @_;
    my $bytes = 0;
    find({ no_chdir => 1, wanted => sub { $bytes += -s _ if -f } }, "$self->{data}/base");
    return $bytes;
}

# Fills the cache as far as it goes, and leaves nothing dirty.
sub warm_up
{
    my ($self) = @_;
    $self->sql(
        q{SELECT count(pg_prewarm(oid)) FROM pg_class
          WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'i')});
    $self->flush;
    return;
}

sub pgbench_command
{
    my ($self, @arguments) = @_;
    return 'pgbench', '--host', $self->host, '--port', $self->port, @arguments, 'postgres';
}

sub load_pgbench
{
    my ($self, $scale) = @_;
    capture($self->pgbench_command('--initialize', '--quiet', "--scale=$scale"));
    return;
}

sub start_pgbench
{
    my ($self, $scale, %settings) = @_;
    $self->start_with("pgbench-$scale", sub { $self->load_pgbench($scale) }, %settings);
    $self->{accounts} = $scale * $ACCOUNTS_PER_SCALE;
    $self->warm_up;
    return;
}

# Both servers draw the same numbers in the same round and $limits{phase}.
sub client_options
{
    my ($self, %limits) = @_;
    my $clients = $limits{clients} // $CLIENTS;
    return qw(--no-vacuum --protocol=prepared), "--client=$clients", "--jobs=$clients",
      '--random-seed=' . ($self->{seed} * 100 + ($limits{phase} // 0));
}

# Options of pgbench for a built-in script or for SQL, in which :aid is a random account among
# the first $limits{accounts}.
sub script_options
{
    my ($self, $script, %limits) = @_;
    my @options = $self->client_options(%limits);
    return @options, "--builtin=$script" if $script =~ /\A[\w-]+\z/;

    my $accounts = $limits{accounts} // $self->{accounts};
    write_file("$self->{folder}/script.sql", "\\set aid random(1, $accounts)\n$script;\n");
    return @options, "--file=$self->{folder}/script.sql";
}

# Returns the number of transactions and the seconds they took, as measure() wants them.
sub run_pgbench
{
    my ($self, $script, $count, %limits) = @_;
    my $each = int($count / ($limits{clients} // $CLIENTS)) || 1;
    my @options = ($self->script_options($script, %limits), "--transactions=$each");
    return parse_pgbench(capture($self->pgbench_command(@options)));
}

sub parse_pgbench
{
    my ($output) = @_;
    my ($done, $failed, $rate) =
      $output =~ /actually processed: (\d+).*failed transactions: (\d+).*^tps = ([\d.]+)/ms;
    die "pgbench did not finish its work:\n$output\n" if !$done || $failed;
    return $done, $done / $rate;
}

sub sysbench_options
{
    my ($self) = @_;
    return '--db-driver=pgsql', '--pgsql-db=postgres', '--pgsql-host=' . $self->host,
      '--pgsql-port=' . $self->port, '--pgsql-user=' . getpwuid $>;
}

sub durable_settings
{
    my ($self, $megabytes) = @_;
    return shared_buffers => "${megabytes}MB", synchronous_commit => 'on';
}

sub after_load { my ($self) = @_; return $self->sql('VACUUM ANALYZE'); }

1;
