package Bench::Util;

use strict;
use warnings;

use Exporter qw(import);
use POSIX qw(ceil);
use Time::HiRes qw(clock_gettime CLOCK_MONOTONIC sleep);

our @EXPORT_OK = qw(capture median now percentile read_file spawn timed wait_until write_file);

my $PATIENCE_SECONDS = 1800;

sub now { return clock_gettime(CLOCK_MONOTONIC); }

sub timed
{
    my ($work) = @_;
    my $start = now();
    $work->();
    return now() - $start;
}

sub wait_until
{
    my ($what, $condition) = @_;
    my $deadline = now() + $PATIENCE_SECONDS;
    while (!$condition->())
    {
        die "gave up waiting for $what\n" if now() > $deadline;
        sleep 0.005;
    }
    return;
}

sub median
{
    my (@values) = @_;
    @values = sort { $a <=> $b } @values;
    return ($values[ $#values / 2 ] + $values[ @values / 2 ]) / 2;
}

sub percentile
{
    my ($percent, @values) = @_;
    @values = sort { $a <=> $b } @values;
    return $values[ ceil(@values * $percent / 100) - 1 ];
}

# Empty if the file is missing, as those under /proc may be at any moment.
sub read_file
{
    my ($path) = @_;
    open my $file, '<', $path or return '';
    my $text = do { local $/ = undef; <$file> };
    close $file;
    return $text // '';
}

sub write_file
{
    my ($path, $text) = @_;
    open my $file, '>', $path or die "cannot create $path: $!\n";
    print {$file} $text;
    close $file or die "cannot write $path: $!\n";
    return;
}

sub _become
{
    my (@command) = @_;
    open(STDIN, '<', '/dev/null')
      and open(STDERR, '>&', \*STDOUT)
      and exec { $command[0] } @command;
    print {*STDERR} "cannot run $command[0]: $!\n";
    return POSIX::_exit(127);
}

# Starts a command with its output appended to a file, and returns its process id.
sub spawn
{
    my ($log, @command) = @_;
    my $pid = fork // die "cannot fork: $!\n";
    return $pid if $pid;
    open STDOUT, '>>', $log or POSIX::_exit(127);
    return _become(@command);
}

# Returns what a command prints; dies if it fails.
sub capture
{
    my (@command) = @_;
    my $pid = open(my $pipe, '-|') // die "cannot fork: $!\n";
    _become(@command) if !$pid;
    my $output = do { local $/ = undef; <$pipe> };
    close $pipe or die "'@command' failed:\n$output\n";
    return $output;
}

1;
