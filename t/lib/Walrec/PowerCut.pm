package Walrec::PowerCut;

=pod

=head1 NAME

Walrec::PowerCut - a simulated disk under a cluster: power cuts and I/O errors, without root

=head1 SYNOPSIS

  my $disk = Walrec::PowerCut->attach($node);    # restarts the node on it, with fsync = on

  my $damage = $disk->cut(seed => 7);            # kill -9, then lose unsynced work at random
  $disk->cut(seed => 7, odds => 'tear');         # or 'keep', 'drop', [keep, drop, tear]
  $node->recover;

  $disk->fail(calls => 'grow', error => 'ENOSPC');                      # a full disk
  $disk->fail(calls => 'sync', error => 'EIO', path => 'base/9/*', skip => 2, times => 1);
  $disk->heal;

  $disk->power_off_at(calls => 'sync', path => 'pg_wal/*', skip => 40);
  ...; $node->wait_for_exit; $disk->cut(seed => 8);

C<calls> is one or a list of: write (and resize), grow (a new name or a write past the end), sync,
name (creation, removal, rename); all by default. C<path> is a shell pattern below the data
directory, in which C<*> also matches C</>. Tablespaces must be in-place ones to be covered.
Every later start of the node is on the simulated disk.

=cut

use strict;
use warnings;

use Carp qw(croak);
use Cwd qw(abs_path);
use Errno qw(EIO ENOSPC);
use File::Basename qw(dirname);
use File::Temp ();
use List::Util qw(sum0 uniq);

my %CALL_BIT = (write => 1, grow => 2, sync => 4, name => 8);
my %ERRNO = (ENOSPC => ENOSPC, EIO => EIO);
my $POWER_OFF = -1;
my %ODDS = (keep => [ 1, 0, 0 ], drop => [ 0, 1, 0 ], tear => [ 0, 0, 1 ], mix => [ 1, 1, 1 ]);

my $SOURCES = dirname(dirname(abs_path(__FILE__)));
my $build_directory;

sub _compile
{
    my ($output, $flags, @parts) = @_;
    my @command = (
        split(' ', $ENV{CC} || 'cc'),
        qw(-O1 -g -Wall -Wextra -pthread -D_GNU_SOURCE),
        '-o', $output, (map { "$SOURCES/power_cut_$_.c" } @parts), @$flags);
    system(@command) == 0 or croak "could not compile the simulated disk: @command";
    return;
}

# Not in the test's own directory, which may be on a tmpfs mounted noexec.
sub _built
{
    my ($file) = @_;
    if (!$build_directory)
    {
        $build_directory = File::Temp->newdir('walrec-power-cut-XXXX', TMPDIR => 1);
        _compile("$build_directory/shim.so", [qw(-shared -fPIC -fvisibility=hidden -ldl)],
            qw(shim state));
        _compile("$build_directory/power_cut", [], qw(tool rewind state));
    }
    return "$build_directory/$file";
}

# A disk for the files below $root. $state must be new, outside $root and on the same file system.
sub new
{
    my ($class, $root, $state) = @_;
    mkdir $state or croak "could not create $state: $!";
    my $self = bless { state => abs_path($state) }, $class;
    $self->_command('create', $root);
    return $self;
}

# What a process needs in its environment to run on this disk.
sub environment
{
    my ($self) = @_;
    return (
        LD_PRELOAD => join(':', grep { $_ } $ENV{LD_PRELOAD}, _built('shim.so')),
        WALREC_POWER_CUT => $self->{state});
}

# What is in the data directory now counts as durable. A running node is restarted.
sub attach
{
    my ($class, $node) = @_;
    my $was_running = $node->is_running;
    $node->stop;
    my $self = $class->new($node->data_dir, $node->basedir . '/power_cut');
    $self->{node} = $node;
    $node->configure(fsync => 'on');
    $node->set_server_environment($self->environment);
    $node->recover if $was_running;
    return $self;
}

sub _command
{
    my ($self, @arguments) = @_;
    open my $output, '-|', _built('power_cut'), $self->{state}, @arguments
      or croak "could not run power_cut: $!";
    my %counts = map { split ' ' } <$output>;
    close $output or croak "power_cut @arguments failed";
    return \%counts;
}

sub _add_rule
{
    my ($self, $outcome, %rule) = @_;
    my $calls = $rule{calls} // [ keys %CALL_BIT ];
    my $bits = sum0 map { $CALL_BIT{$_} // croak "unknown kind of call '$_'" }
      uniq(ref $calls ? @$calls : $calls);
    $self->_command(
        'rule', $bits, $outcome,
        $rule{skip} // 0,
        $rule{times} // -1,
        $rule{path} // '*');
    return;
}

sub fail
{
    my ($self, %rule) = @_;
    my $errno = $ERRNO{ $rule{error} // '' } // croak 'error must be ENOSPC or EIO';
    return $self->_add_rule($errno, %rule);
}

# From the matching call on, nothing reaches the disk: a process that tries is killed.
sub power_off_at
{
    my ($self, %rule) = @_;
    return $self->_add_rule($POWER_OFF, %rule);
}

sub heal { my ($self) = @_; $self->_command('clear'); return; }

# { power_off, calls, failed_calls }, counted since the last cut.
sub status { my ($self) = @_; return $self->_command('status'); }

# Removes all rules. Returns the status just before, with writes_kept, writes_dropped,
# writes_torn, resizes_lost, names_kept and names_lost.
sub cut
{
    my ($self, %options) = @_;
    my $seed = $options{seed} // croak 'a power cut needs a seed';
    my $odds = $options{odds} // 'mix';
    $odds = $ODDS{$odds} // croak "unknown odds '$odds'" if !ref $odds;
    $self->{node}->crash if $self->{node};
    return $self->_command('cut', $seed, @$odds);
}

1;
