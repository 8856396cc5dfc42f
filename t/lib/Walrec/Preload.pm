package Walrec::Preload;

=pod

=head1 NAME

Walrec::Preload - runs a server with a small library from t/lib in front of the C library

=head1 SYNOPSIS

  restart_with_library($node, 'small_log_disk', WALREC_LOG_DISK_MB => 36);

=cut

use strict;
use warnings;

use Cwd qw(abs_path);
use Exporter qw(import);
use File::Basename qw(dirname);
use File::Temp ();
use PostgreSQL::Test::Utils qw(system_or_bail);

our @EXPORT_OK = qw(build_library restart_with_library);

my $SOURCES = dirname(dirname(abs_path(__FILE__)));

# Not in the test's own directory, which may be on a tmpfs mounted noexec.
my $build_directory = File::Temp->newdir('walrec-preload-XXXX', TMPDIR => 1);

# Compiles t/lib/$name.c, and returns the library's path.
sub build_library
{
    my ($name) = @_;
    my $library = "$build_directory/$name.so";
    system_or_bail(
        split(' ', $ENV{CC} || 'cc'),
        qw(-O1 -g -Wall -Wextra -D_GNU_SOURCE -shared -fPIC),
        '-o', $library, "$SOURCES/$name.c", '-ldl');
    return $library;
}

# That library and the variables hold for every later start of the node.
sub restart_with_library
{
    my ($node, $name, %variables) = @_;
    my $library = build_library($name);
    $node->set_server_environment(
        LD_PRELOAD => join(':', grep { $_ } $ENV{LD_PRELOAD}, $library),
        %variables);
    $node->restart;
    return;
}

1;
