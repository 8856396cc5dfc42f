package Bench::InnoDB;

# A throwaway MariaDB server that reads no configuration file and listens on a socket only.

use strict;
use warnings;

use parent 'Bench::Server';

use Bench::Util qw(capture spawn wait_until);

sub _socket { my ($self) = @_; return "$self->{folder}/socket"; }

sub sql
{
    my ($self, $sql) = @_;
    return capture(qw(mariadb --no-defaults --user=root --batch --skip-column-names),
        '--socket=' . $self->_socket, "--execute=$sql");
}

sub _status
{
    my ($self, $name) = @_;
    return (split ' ', $self->sql("SHOW GLOBAL STATUS LIKE '$name'"))[1];
}

sub initialise
{
    my ($self) = @_;
    capture(qw(mariadb-install-db --no-defaults --auth-root-authentication-method=normal),
        "--datadir=$self->{data}");
    return;
}

sub start
{
    my ($self, %settings) = @_;
    local $ENV{PATH} = "$ENV{PATH}:/usr/sbin";
    $self->{pid} = spawn(
        $self->{log}, qw(mariadbd --no-defaults --skip-networking --skip-log-bin),
        "--datadir=$self->{data}", '--socket=' . $self->_socket,
        map { "--$_=$settings{$_}" } sort keys %settings);
    $self->wait_until_ready(sub { -S $self->_socket && eval { $self->sql('SELECT 1') } });
    return;
}

sub stop { my ($self) = @_; return $self->signal_and_wait('TERM'); }

# The redo log gets as much room as the cache, as PostgreSQL's WAL has at full size.
sub durable_settings
{
    my ($self, $megabytes) = @_;
    return (
        innodb_buffer_pool_size => "${megabytes}M",
        innodb_log_file_size => "${megabytes}M",
        innodb_flush_log_at_trx_commit => 1);
}

sub log_position { my ($self) = @_; return $self->_status('Innodb_lsn_current'); }

# InnoDB has no CHECKPOINT; allowing no dirty pages for a moment has the same effect.
sub flush
{
    my ($self) = @_;
    $self->sql('SET GLOBAL innodb_max_dirty_pages_pct = 0');
    wait_until('InnoDB to flush', sub { $self->_status('Innodb_buffer_pool_pages_dirty') == 0 });
    $self->sql('SET GLOBAL innodb_max_dirty_pages_pct = DEFAULT');
    return;
}

sub after_load { my ($self) = @_; return $self->sql('ANALYZE TABLE test.sbtest1'); }

sub warm_up
{
    my ($self) = @_;
    $self->sql("SELECT sum(k) FROM test.sbtest1 FORCE INDEX ($_)") for qw(PRIMARY k_1);
    return;
}

sub sysbench_options
{
    my ($self) = @_;
    return qw(--db-driver=mysql --mysql-db=test --mysql-user=root),
      '--mysql-socket=' . $self->_socket;
}

1;
