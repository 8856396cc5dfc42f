package Walrec::Upgrade;

=pod

=head1 NAME

Walrec::Upgrade - runs pg_upgrade into the server under test

=head1 SYNOPSIS

  use Walrec::Upgrade qw(old_servers create_old upgrade);    # scripts/test looks for this line

  my $old = create_old('old', (old_servers())[0], checksums => 1);
  $old->stop;
  my ($succeeded, $new, $output) = upgrade($old, 'new', '--link');

The old servers are those that WALREC_UPGRADE_FROM names to scripts/test, each with this checkout's
walrec. Without any, the server under test is upgraded to itself.

=cut

use strict;
use warnings;

use Exporter qw(import);
use File::Basename qw(dirname);
use File::Find qw(find);
use PostgreSQL::Test::Utils qw(run_command run_log slurp_file);
use Walrec::Cluster;

our @EXPORT_OK = qw(old_servers create_old create_new upgrade run_upgrade upgrade_from);

sub _bindir
{
    my ($node) = @_;
    return (run_command([ $node->installed_command('pg_config'), '--bindir' ]))[0];
}

# Their installation paths.
sub old_servers
{
    my @servers = split /:/, $ENV{WALREC_OLD_SERVERS} // '';
    return @servers ? @servers : dirname((run_command([qw(pg_config --bindir)]))[0]);
}

# A running cluster of that server. The options are those of Walrec::Cluster.
sub create_old
{
    my ($name, $server, %options) = @_;
    return Walrec::Cluster->create($name, install_path => $server, %options);
}

# An empty cluster that the old one can be upgraded into, with its configuration.
sub create_new
{
    my ($old, $name) = @_;
    my ($control) = run_command([ $old->installed_command('pg_controldata'), $old->data_dir ]);
    my $new = Walrec::Cluster->new($name);
    $new->init(extra => [ $new->checksum_options(scalar $control =~ /checksum version: +1/) ]);
    $new->append_conf('postgresql.conf', slurp_file($old->data_dir . '/postgresql.conf'));
    $new->configure(port => $new->port);
    return $new;
}

# The arguments by which a user names the old cluster to walrec.
sub upgrade_from
{
    my ($directory) = @_;
    return ('-O', "-c walrec.upgrade_from=$directory");
}

# Returns whether pg_upgrade succeeded, and all that it printed or left in its logs.
sub run_upgrade
{
    my ($old, $new, @arguments) = @_;
    my $output = '';
    my $succeeded = run_log(
        [
            'pg_upgrade', '--no-sync', '-b', _bindir($old),
            '-B', _bindir($new), '-d', $old->data_dir,
            '-D', $new->data_dir, '-s', $new->host,
            '-p', $old->port, '-P', $new->port,
            @arguments ],
        '>&',
        \$output,
        init => sub { chdir $new->basedir or die "could not change directory: $!\n" });
    my $logs = $new->data_dir . '/pg_upgrade_output.d';
    find({ no_chdir => 1, wanted => sub { $output .= slurp_file($_) if /[.](?:log|txt)\z/ } },
        $logs)
      if -d $logs;
    return ($succeeded, $output);
}

# The same into a fresh cluster, which is returned between the two.
sub upgrade
{
    my ($old, $name, @arguments) = @_;
    my $new = create_new($old, $name);
    my ($succeeded, $output) = run_upgrade($old, $new, @arguments);
    return ($succeeded, $new, $output);
}

1;
