package Walrec::Cluster;

=pod

=head1 NAME

Walrec::Cluster - a PostgreSQL::Test::Cluster whose tables are walrec tables

=head1 SYNOPSIS

  use FindBin;
  use lib "$FindBin::RealBin/lib";
  use Walrec::Cluster;

  Walrec::Cluster::require_walrec();         # skips the whole test on heap
  my $node = Walrec::Cluster->create('main', checksums => 1, test_points => 1,
      settings => { shared_buffers => '8MB' });
  my $s = $node->session;                    # a Walrec::Session

  $node->crash_and_restart;                  # kill -9, start, wait for undo
  is($node->last_recovery->{losers}, 1);
  $node->verify_ok('after the crash');

  $node->arm_point($name, 'wait');  $node->wait_at_point($name);  $node->release_point($name);
  $node->arm_point($name, 'crash'); $s->query(...); $node->wait_for_exit; $node->recover;
  $node->crash_in_restart("$name:crash:0");  $node->recover;

  my $standby = $node->create_standby('standby');    # needs replication => 1
  $node->wait_for_standby($standby);

With WALREC_TEST_AM=heap the library is not loaded, tables are heap tables and walrec settings are
left out, so that a test can be checked against the reference behaviour.

=cut

use strict;
use warnings;

use parent 'PostgreSQL::Test::Cluster';

use Carp qw(croak);
use Cwd qw(abs_path);
use List::Util qw(uniq);
use POSIX qw(WNOHANG);
use PostgreSQL::Test::Utils ();
use Test::More ();
use Time::HiRes qw(sleep time);
use Walrec::Session;

sub access_method
{
    my $method = $ENV{WALREC_TEST_AM} || 'walrec';
    croak "WALREC_TEST_AM must be walrec or heap, not '$method'"
      if $method !~ /\A(?:walrec|heap)\z/;
    return $method;
}

sub is_walrec { return access_method() eq 'walrec'; }

# The major version of the server in PATH.
sub server_version
{
    my ($text) = PostgreSQL::Test::Utils::run_command([qw(pg_config --version)]);
    return $text =~ /(\d+)/ ? $1 : croak "pg_config gave no version in '$text'";
}

sub require_walrec
{
    Test::More::plan(skip_all => 'needs walrec tables') if !is_walrec();
    return;
}

sub quote
{
    my ($text) = @_;
    return q{'} . ($text =~ s/'/''/gr) . q{'};
}

# Initialises and starts a cluster, with walrec and amcheck in postgres and template1. Options:
#   checksums    data checksums
#   replication  1 or 'logical'; without it wal_level is minimal
#   archiving    archive the WAL
#   test_points  enable the crash and wait points
#   settings     { name => value } for postgresql.conf
#   initdb       further arguments of initdb
#   install_path another server than the one in PATH
sub create
{
    my ($class, $name, %options) = @_;
    my $self = $class->new($name, $options{install_path} ? %options{install_path} : ());
    $self->init(
        allows_streaming => $options{replication},
        has_archiving => $options{archiving},
        extra => [ $self->checksum_options($options{checksums}), @{ $options{initdb} // [] } ]);
    $self->configure(
        is_walrec() ? (shared_preload_libraries => 'walrec') : (),
        'walrec.test_points' => $options{test_points} ? 'on' : 'off',
        shared_buffers => '16MB',
        max_connections => 30,
        max_prepared_transactions => 10,
        wal_log_hints => 'off',
        default_table_access_method => access_method(),
        %{ $options{settings} // {} });
    $self->start;
    for my $database (qw(template1 postgres))
    {
        my $session = $self->session(dbname => $database);
        $session->run('CREATE EXTENSION walrec') if is_walrec();
        $session->run('CREATE EXTENSION amcheck');
        $session->disconnect;
    }
    return $self;
}

# What initdb needs for data checksums or none. Its default changed in version 18.
sub checksum_options
{
    my ($self, $wanted) = @_;
    return '--data-checksums' if $wanted;
    return $self->pg_version >= 18 ? '--no-data-checksums' : ();
}

# Starts a streaming standby from a fresh base backup. Options: settings, backup_options,
# and start => 0.
sub create_standby
{
    my ($self, $name, %options) = @_;
    $self->backup($name, backup_options => $options{backup_options} // []);
    my $standby = ref($self)->new($name, $self->_install_options);
    $standby->init_from_backup($self, $name, has_streaming => 1);
    $standby->configure(%{ $options{settings} // {} });
    $standby->start if $options{start} // 1;
    return $standby;
}

sub _install_options
{
    my ($self) = @_;
    return $self->install_path ? (install_path => $self->install_path) : ();
}

# Appends (name => value, ...) to postgresql.conf; later pairs win. Reload or restart afterwards.
sub configure
{
    my ($self, @pairs) = @_;
    my @lines;
    while (my ($name, $value) = splice @pairs, 0, 2)
    {
        next if $name =~ /\Awalrec[.]/ && !is_walrec();
        push @lines, "$name = " . quote($value =~ s/\\/\\\\/gr);
    }
    $self->append_conf('postgresql.conf', join "\n", @lines);
    return;
}

sub session
{
    my ($self, %options) = @_;
    return Walrec::Session->new($self, %options);
}

# Polls a Perl condition; dies on timeout.
sub wait_until
{
    my ($self, $what, $condition) = @_;
    my $deadline = time + Walrec::Session::default_timeout();
    my $pause = 0.001;
    while (!$condition->())
    {
        croak 'timed out waiting for ' . $self->name . " $what" if time > $deadline;
        sleep $pause;
        $pause *= 1.2 if $pause < 0.02;
    }
    return;
}

# Variables for the environment of the server from its next start on.
sub set_server_environment
{
    my ($self, %variables) = @_;
    $self->{walrec_environment} = { %{ $self->{walrec_environment} // {} }, %variables };
    return;
}

# Starts the server as our child and returns at once. (name => value, ...) hold for this run only.
sub launch
{
    my ($self, %settings) = @_;
    croak $self->name . ' is already running' if $self->is_running;
    my @arguments = map { ('-c', "$_=$settings{$_}") }
      grep { is_walrec() || !/\Awalrec[.]/ } sort keys %settings;

    my $pid = fork // croak "could not fork: $!";
    if ($pid == 0)
    {
        local %ENV = $self->_get_env(PGAPPNAME => undef, %{ $self->{walrec_environment} // {} });
              open(STDIN, '<', '/dev/null')
          and open(STDOUT, '>>', $self->logfile)
          and open(STDERR, '>&', \*STDOUT)
          and exec $self->installed_command('postgres'), '-D', $self->data_dir,
          '--cluster-name=' . $self->name, @arguments;
        POSIX::_exit(127);
    }
    $self->{_pid} = $self->{walrec_child} = $pid;
    return;
}

# Returns a session as soon as the server accepts one, or undef if the server exits first.
sub wait_for_connection
{
    my ($self) = @_;
    my $session;
    $self->wait_until(
        'to accept connections',
        sub {
            ($session) = Walrec::Session->try_new($self)
              if $self->announced_state =~ /ready|standby/;
            return $session || !$self->is_running;
        });
    return $session;
}

# What the pid file says: starting, ready, standby, stopping, or '' before the postmaster is set up.
sub announced_state
{
    my ($self) = @_;
    open my $file, '<', $self->data_dir . '/postmaster.pid' or return '';
    my @lines = <$file>;
    close $file;
    return ($lines[7] // '') =~ s/\s+//gr;
}

sub is_running
{
    my ($self) = @_;
    my $pid = $self->{_pid} // return 0;
    if ($pid == ($self->{walrec_child} // 0))
    {
        local $? = $?;
        return 1 if waitpid($pid, WNOHANG) == 0;
    }
    else
    {
        # The working directory tells our postmaster from a stranger that inherited its pid.
        return 1 if (readlink("/proc/$pid/cwd") // '') eq abs_path($self->data_dir);
    }
    $self->{_pid} = $self->{walrec_child} = undef;
    return 0;
}

# Waits for a server that is going down by itself, as it does after any process crashes.
sub wait_for_exit
{
    my ($self) = @_;
    $self->wait_until('to exit', sub { !$self->is_running });
    return;
}

# pg_ctl would run under the server's environment too, so such a server is launched directly.
sub start
{
    my ($self, %options) = @_;
    return $self->SUPER::start(%options) if !$self->is_running && !$self->{walrec_environment};
    $self->launch;
    return 1 if $self->wait_for_connection;
    croak $self->name . ' did not start; see ' . $self->logfile if !$options{fail_ok};
    return 0;
}

sub restart
{
    my ($self, %options) = @_;
    $self->stop;
    return $self->start(%options);
}

# A server that has exited by itself counts as stopped.
sub stop
{
    my ($self, @arguments) = @_;
    return 1 if !$self->is_running;
    my $child = delete $self->{walrec_child};
    my $stopped = $self->SUPER::stop(@arguments);
    local $? = $?;
    waitpid $child, 0 if $child && $stopped;
    return $stopped;
}

# kill -9 of every process of the server. All are frozen first, so that none sees another die.
sub crash
{
    my ($self) = @_;
    my @postmaster = $self->is_running ? $self->{_pid} : ();
    kill 'STOP', @postmaster;
    $self->wait_until(
        'to freeze',
        sub {
            !grep { _state_of($_) =~ /[^Tt]/ } @postmaster;
        });
    my @processes = uniq(@postmaster, $self->_server_processes);
    kill 'STOP', @processes;
    kill 'KILL', @processes;
    $self->wait_until(
        'to die',
        sub {
            !grep { _state_of($_) } @processes;
        });
    $self->wait_for_exit;

    # A zombie that nobody has reaped yet would make these locks look live.
    unlink $self->data_dir . '/postmaster.pid', $self->host . '/.s.PGSQL.' . $self->port . '.lock';
    return;
}

# The kernel's letter for a process, or '' once it has exited.
sub _state_of
{
    my ($pid) = @_;
    open my $file, '<', "/proc/$pid/stat" or return '';
    my $line = <$file> // '';
    close $file;
    return $line =~ /.*[)] ([^ZX]) \d/s ? $1 : '';
}

# Found by binary and working directory, not by parent: they can outlive their postmaster.
sub _server_processes
{
    my ($self) = @_;
    my $data_dir = abs_path($self->data_dir);
    opendir my $proc, '/proc' or croak "could not read /proc: $!";
    return grep {
             /\A\d+\z/
          && (readlink("/proc/$_/cwd") // '') eq $data_dir
          && (readlink("/proc/$_/exe") // '') =~ m{/postgres\z}
    } readdir $proc;
}

# Ends a node in any state and removes its files. Only a new postmaster frees the shared memory
# of a killed one.
sub discard
{
    my ($self) = @_;
    $self->launch if !$self->is_running;
    $self->wait_until('to set up', sub { $self->announced_state || !$self->is_running });
    kill 'QUIT', $self->{_pid} if $self->is_running;
    $self->wait_for_exit;
    $self->clean_node;
    return;
}

# Starts a stopped or crashed server and waits for undo to finish. Settings as for launch().
sub recover
{
    my ($self, %settings) = @_;
    $self->launch(%settings);
    $self->wait_for_connection
      or croak $self->name . ' did not start; see ' . $self->logfile;
    $self->wait_for_undo;
    return;
}

sub crash_and_restart
{
    my ($self, %settings) = @_;
    $self->crash;
    $self->recover(%settings);
    return;
}

# Starts the server with 'name:crash:skip,...' armed and waits until such a point has killed it.
sub crash_in_restart
{
    my ($self, $points) = @_;
    $self->launch('walrec.armed_points' => $points);
    $self->wait_for_exit;
    $self->crash;
    return;
}

sub wait_for_undo
{
    my ($self) = @_;
    return if !is_walrec();
    my $session = $self->session;
    return if $session->value('SELECT pg_is_in_recovery()') eq 't';
    $session->poll_until('SELECT coalesce(bool_and(undo_done), true) FROM walrec_last_recovery');
    return;
}

sub wait_for_standby
{
    my ($self, $standby) = @_;
    my $lsn = $self->session->value('SELECT pg_current_wal_flush_lsn()');
    $standby->poll_standby("SELECT pg_last_wal_replay_lsn() >= '$lsn'");
    return;
}

# Repeats a query until it gives true, through the recovery conflicts that may cancel it.
sub poll_standby
{
    my ($self, $sql) = @_;
    my $session;
    $self->wait_until(
        "to say yes to: $sql",
        sub {
            croak $self->name . ' went down' if !$self->is_running;
            ($session) = Walrec::Session->try_new($self) if !$session || !$session->is_open;
            return 0 if !$session;
            my $result = $session->query($sql);
            return 0 if $result->{lost} || $result->{sqlstate} =~ /\A40/;
            croak "$result->{error} in: $sql" if defined $result->{error};
            return ($result->{rows}[0][0] // '') eq 't';
        });
    return;
}

# The first row of a query, as { column => value }.
sub row_hash
{
    my ($self, $sql) = @_;
    my $result = $self->session->run($sql);
    my %row;
    @row{ @{ $result->{columns} } } = @{ $result->{rows}[0] // [] };
    return \%row;
}

sub last_recovery { my ($self) = @_; return $self->row_hash('TABLE walrec_last_recovery'); }
sub stats { my ($self) = @_; return $self->row_hash('TABLE walrec_stats'); }

# How many page images the retained log has from this LSN on. Each comes with a record that moves
# bytes within its page. Zero if the worker discards that log under the query.
sub images_since
{
    my ($self, $lsn) = @_;
    my $result = $self->session->query(<<"SQL");
SELECT count(*) FROM walrec_log_outline((SELECT greatest(oldest_lsn, '$lsn') FROM walrec_stats))
WHERE type = 'IMAGE'
SQL
    croak $result->{error} if defined $result->{error} && $result->{sqlstate} ne '22023';
    return $result->{rows}[0][0] // 0;
}

# What walrec_verify and amcheck find in the user tables of the given databases (default: all),
# a line of text a fault.
sub faults
{
    my ($self, @databases) = @_;
    @databases = split /\n/,
      $self->session->value(
        q{SELECT datname FROM pg_database WHERE datallowconn AND datconnlimit <> -2})
      if !@databases;
    my @faults;
    for my $database (@databases)
    {
        my $session = $self->session(dbname => $database);
        push @faults, map { "$database: $_" } faults_seen_by($session);
        $session->disconnect;
    }
    return @faults;
}

# The same for the database of one session.
sub faults_seen_by
{
    my ($session) = @_;
    my $relations = $session->rows(<<'SQL');
SELECT c.oid, c.oid::regclass, a.amname
FROM pg_class c JOIN pg_am a ON a.oid = c.relam LEFT JOIN pg_index i ON i.indexrelid = c.oid
WHERE c.oid >= 16384 AND c.relpersistence <> 't'
  AND (c.relpersistence = 'p' OR NOT pg_is_in_recovery())
  AND (a.amname = 'walrec' AND c.relkind IN ('r', 'm')
       OR a.amname = 'btree' AND c.relkind = 'i' AND i.indisvalid AND i.indisready)
ORDER BY 1
SQL
    my @faults;
    for (@$relations)
    {
        my ($oid, $name, $method) = @$_;
        my $result = $session->query(
            $method eq 'walrec'
            ? "SELECT format('block %s slot %s: %s', block, slot, fault) FROM walrec_verify($oid)"
            : "SELECT FROM bt_index_check($oid, true)");
        push @faults, map { "$name: $_" } $result->{error} // map { @$_ } @{ $result->{rows} };
    }
    return @faults;
}

sub verify_ok
{
    my ($self, $label, @databases) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return Test::More::is(join("\n", $self->faults(@databases)),
        '', 'tables and indexes are sound' . (defined $label ? " $label" : ''));
}

# The names of the test points, or of those that begin with $prefix.
sub points
{
    my ($self, $prefix) = @_;
    my @names = split /\n/, $self->session->value('SELECT name FROM walrec_test_points ORDER BY 1');
    return grep { index($_, $prefix // '') == 0 } @names;
}

# $action is crash, wait, error or off; the point lets $skip arrivals pass first.
sub arm_point
{
    my ($self, $name, $action, $skip) = @_;
    $self->session->run(sprintf 'SELECT walrec_arm_point(%s, %s, %d)',
        quote($name), quote($action), $skip // 0);
    return;
}

sub release_point { my ($self, $name) = @_; return $self->arm_point($name, 'off'); }

sub wait_at_point
{
    my ($self, $name) = @_;
    $self->session->poll_until(
        'SELECT waiting::int > 0 FROM walrec_test_points WHERE name = ' . quote($name));
    return;
}

sub point_hits
{
    my ($self, $name) = @_;
    return $self->session->value(
        'SELECT hits FROM walrec_test_points WHERE name = ' . quote($name));
}

1;
