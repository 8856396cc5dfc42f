package Bench::Server;

# What the database servers have in common: data loaded once and copied afresh for each run, and
# measurements taken from outside. A subclass provides initialise, start, stop, log_position,
# flush and sysbench_options.

use strict;
use warnings;

use Bench::Util qw(capture read_file timed wait_until);
use File::Path qw(make_path remove_tree);
use IO::Select;
use List::Util qw(max sum0);
use POSIX qw(WNOHANG sysconf _SC_CLK_TCK);

my $MEMORY_SAMPLE_SECONDS = 0.05;

sub new
{
    my ($class, %fields) = @_;
    make_path($fields{folder});
    return bless { %fields, data => "$fields{folder}/pgdata", log => "$fields{folder}/server.log" },
      $class;
}

sub start_empty
{
    my ($self, %settings) = @_;
    $self->initialise;
    $self->start(%settings);
    return;
}

# Starts on a fresh copy of the data set $name, which $load fills the first time.
sub start_with
{
    my ($self, $name, $load, %settings) = @_;
    my $original = "$self->{folder}/$name/pgdata";
    if (!-d $original)
    {
        $self->start_empty(%settings);
        $load->();
        $self->stop;
        make_path("$self->{folder}/$name");
        rename $self->{data}, $original or die "cannot rename $self->{data}: $!\n";
    }
    capture('cp', '-a', '--reflink=never', $original, $self->{data});
    capture('sync', '--file-system', $self->{data});
    $self->start(%settings);
    return;
}

sub discard
{
    my ($self) = @_;
    $self->stop if $self->{pid};
    remove_tree($self->{data});
    return;
}

sub wait_until_ready
{
    my ($self, $is_ready) = @_;
    wait_until(
        "$self->{name} to start",
        sub {
            die "$self->{name} did not start:\n" . substr(read_file($self->{log}), -2000) . "\n"
              if waitpid($self->{pid}, WNOHANG);
            return $is_ready->();
        });
    return;
}

sub signal_and_wait
{
    my ($self, $signal) = @_;
    kill $signal, $self->{pid};
    waitpid delete $self->{pid}, 0;
    return;
}

sub children_of
{
    my ($pid) = @_;
    return split ' ', read_file("/proc/$pid/task/$pid/children") if -e "/proc/$$/task/$$/children";
    return map { read_file($_) =~ /\A(\d+) .*[)] \S $pid /s } glob '/proc/[0-9]*/stat';
}

sub processes
{
    my ($self) = @_;
    return $self->{pid}, children_of($self->{pid});
}

# Processor time so far of all the server's processes, those that have exited included.
sub processor_seconds
{
    my ($self) = @_;
    my @status = split ' ', read_file("/proc/$self->{pid}/stat") =~ s/.*[)]//sr;
    my $nanoseconds = sum0 map { read_file("/proc/$_/schedstat") =~ /\A(\d+)/ } $self->processes;
    return $nanoseconds / 1e9 + ($status[13] + $status[14]) / sysconf(_SC_CLK_TCK);
}

# Bytes written so far to the device under the data, by anyone; undef without such a device.
# A process's own counter would not do: it charges a whole folio for each page dirtied.
sub _bytes_written
{
    my ($self) = @_;
    capture('sync', '--file-system', $self->{data});
    my $device = capture('stat', '--format=%Hd:%Ld', $self->{data}) =~ s/\n//r;
    my $sectors = (split ' ', read_file("/sys/dev/block/$device/stat"))[6];
    return defined $sectors ? $sectors * 512 : undef;
}

# The private memory of the largest process; shared buffers do not count.
sub _largest_private_memory
{
    my ($self) = @_;
    my @kilobytes = map { read_file("/proc/$_/status") =~ /^RssAnon:\s*(\d+)/m } $self->processes;
    return 1024 * max(0, @kilobytes);
}

# Runs $work while a child process samples the server's memory; returns the peak.
sub peak_memory
{
    my ($self, $work) = @_;
    pipe my $stop_reader, my $stop_writer or die "cannot create a pipe: $!\n";
    my $pid = open(my $answer, '-|') // die "cannot fork: $!\n";
    $self->_sample_memory($stop_reader, $stop_writer) if !$pid;
    $work->();
    close $stop_writer;
    my $peak = <$answer>;
    close $answer or die "the memory sampler failed\n";
    return $peak + 0;
}

sub _sample_memory
{
    my ($self, $stop_reader, $stop_writer) = @_;
    close $stop_writer;
    my $stop = IO::Select->new($stop_reader);
    my $peak = 0;
    $peak = max($peak, $self->_largest_private_memory)
      while !$stop->can_read($MEMORY_SAMPLE_SECONDS);
    syswrite STDOUT, max($peak, $self->_largest_private_memory);
    return POSIX::_exit(0);
}

# Runs $work, which returns how many operations it did and optionally how long they took.
# Returns time, processor (time) and log (WAL or redo) for each operation, and memory.
sub measure
{
    my ($self, $work) = @_;
    my ($count, $seconds, $elapsed);
    my $log_start = $self->log_position;
    my $processor_start = $self->processor_seconds;
    my $run = sub { ($count, $seconds) = $work->() };
    my $memory = $self->peak_memory(sub { $elapsed = timed($run) });
    return (
        count => $count,
        time => ($seconds // $elapsed) / $count,
        processor => ($self->processor_seconds - $processor_start) / $count,
        log => ($self->log_position - $log_start) / $count,
        memory => $memory);
}

# The same between two checkpoints, adding disk: every byte written, those put off included.
sub measure_with_disk
{
    my ($self, $work) = @_;
    $self->flush;
    my $before = $self->_bytes_written;
    my %values = $self->measure($work);
    $self->flush;
    $values{disk} = ($self->_bytes_written - $before) / $values{count} if defined $before;
    return %values;
}

1;
