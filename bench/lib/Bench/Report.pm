package Bench::Report;

# The results as Markdown. A figure is the median of the rounds. A ratio is the median of the
# rounds' own ratios, since runs that are close in time share the machine's mood.

use strict;
use warnings;

use Bench::Util qw(capture median read_file);
use List::Util qw(max min sum0);

my %UNITS = (
    seconds => [ [ 1, 's' ], [ 1e-3, 'ms' ], [ 1e-6, 'us' ] ],
    bytes => [ [ 2**30, 'GB' ], [ 2**20, 'MB' ], [ 2**13, 'kB', 2**10 ], [ 1, 'B' ] ],
    times => [ [ 1, 'x' ] ]);

sub new
{
    my ($class, $subject, $options) = @_;
    return bless { subject => $subject, options => $options, rows => [] }, $class;
}

sub _digits
{
    my ($value) = @_;
    return sprintf '%.*f', $value >= 100 ? 0 : $value >= 10 ? 1 : $value >= 0.1 ? 2 : 3, $value;
}

sub _figure
{
    my ($unit, @values) = @_;
    return '' if !@values;
    my $value = median(@values);
    my ($step) = grep { $value >= $_->[0] } @{ $UNITS{$unit} };
    $step //= $UNITS{$unit}[-1];
    return _digits($value / ($step->[2] // $step->[0])) . " $step->[1]";
}

# The cells for ratio, range, target and verdict.
sub _comparison
{
    my ($subject, $reference, $target) = @_;
    my @ratios = map { $reference->[$_] ? $subject->[$_] / $reference->[$_] : () } 0 .. $#$subject;
    return ('') x 4 if !@ratios;
    my $ratio = median(@ratios);
    return _digits($ratio),
      @ratios > 1 ? _digits(min @ratios) . ' to ' . _digits(max @ratios) : '',
      defined $target ? ($target, $ratio <= $target ? 'met' : 'MISSED') : ('', '');
}

sub add
{
    my ($self, $workload, $samples) = @_;
    my $name = $workload->{name};
    for my $metric (@{ $workload->{metrics} })
    {
        my ($key, $label, $unit, $target, $innodb_target) = @$metric;
        my ($heap, $subject, $innodb) =
          map { [ map { $_->{$key} // () } @{ $samples->{$_} // [] } ] } 'heap', $self->{subject},
          'InnoDB';
        next if !@$subject;
        my @figures = map { _figure($unit, @$_) } $heap, $subject, $innodb;
        push @{ $self->{rows} },
          [ $name, $label, @figures[ 0, 1 ], _comparison($subject, $heap, $target) ];
        $name = '';

        # InnoDB's cache is private memory, which leaves nothing to compare.
        next if !@$innodb || $key eq 'memory';
        my @comparison = _comparison($subject, $innodb, $innodb_target);
        push @{ $self->{innodb_rows} },
          [ $workload->{name}, $label, @figures[ 2, 1 ], @comparison ];
    }
    push @{ $self->{workloads} }, $workload;
    return;
}

sub _table
{
    my ($self, $reference, @rows) = @_;
    unshift @rows,
      [ qw(Workload Measure), $reference, $self->{subject}, qw(Ratio Range), 'At most', 'Target' ];
    my @widths = (0) x @{ $rows[0] };
    for my $row (@rows)
    {
        $widths[$_] = max($widths[$_], length $row->[$_]) for 0 .. $#widths;
    }
    splice @rows, 1, 0, [ map { '-' x $_ } @widths ];
    my $format = '| ' . join(' | ', map { "%-${_}s" } @widths) . " |\n";
    return join '', map { sprintf $format, @$_ } @rows;
}

sub _machine
{
    my ($self) = @_;
    my ($processor) = read_file('/proc/cpuinfo') =~ /^model name\s*: (.*)/m;
    my ($kilobytes) = read_file('/proc/meminfo') =~ /^MemTotal:\s*(\d+)/m;
    my @facts = (
        capture('postgres', '--version') =~ s/\Apostgres [(](\w+)[)]/$1/r,
        capture('nproc') . ' cores' . (defined $processor ? " ($processor)" : ''),
        _figure('bytes', $kilobytes * 1024) . ' of memory',
        'file system ' . capture(qw(findmnt -nfo FSTYPE --target), $self->{options}{folder}));
    return join ', ', map { tr/\n//dr } @facts;
}

sub text
{
    my ($self) = @_;
    my ($size, $rounds) = @{ $self->{options} }{qw(size rounds)};
    my @rows = (@{ $self->{rows} }, @{ $self->{innodb_rows} // [] });
    my ($met, $missed) = map { _count_verdicts($_, @rows) } qw(met MISSED);
    return join "\n",
      $self->_machine . ".\nSize $size, rounds: $rounds. Lower is better."
      . ($size == 1 ? "\n" : " The targets are meant for size 1.\n"),
      $self->_table('heap', @{ $self->{rows} }),
      $self->{innodb_rows} ? $self->_table('InnoDB', @{ $self->{innodb_rows} }) : (),
      join('', map { "- $_->{name}: $_->{title}\n" } @{ $self->{workloads} }),
      "Targets: $met met, $missed missed.\n";
}

sub _count_verdicts
{
    my ($verdict, @rows) = @_;
    return sum0 map { $_->[-1] eq $verdict } @rows;
}

1;
