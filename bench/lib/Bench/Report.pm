package Bench::Report;

# The results as Markdown. A figure is the median of the rounds. A ratio is the median of the
# rounds' own ratios, since runs that are close in time share the machine's mood.

use strict;
use warnings;

use Bench::Util qw(capture median read_file);
use List::Util qw(max min);

my %UNITS = (
    seconds => [ [ 1, 's' ], [ 1e-3, 'ms' ], [ 1e-6, 'us' ] ],
    bytes => [ [ 2**30, 'GB' ], [ 2**20, 'MB' ], [ 2**13, 'kB', 2**10 ], [ 1, 'B' ] ],
    times => [ [ 1, 'x' ] ]);

sub new
{
    my ($class, $subject, $options) = @_;
    return bless { subject => $subject, options => $options, tables => [] }, $class;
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

# The cells for ratio and range.
sub _comparison
{
    my ($subject, $reference) = @_;
    my @ratios = map { $reference->[$_] ? $subject->[$_] / $reference->[$_] : () } 0 .. $#$subject;
    return ('') x 2 if !@ratios;
    return _digits(median(@ratios)),
      @ratios > 1 ? _digits(min @ratios) . ' to ' . _digits(max @ratios) : '';
}

# Adds rows to the table that compares these two sides.
sub _compare
{
    my ($self, $workload, $samples, @sides) = @_;
    my ($table) = grep { "@{ $_->[0] }[2, 3]" eq "@sides" } @{ $self->{tables} };
    push @{ $self->{tables} }, $table = [ [ qw(Workload Measure), @sides, qw(Ratio Range) ] ]
      if !$table;
    my $name = $workload->{name};
    for my $metric (@{ $workload->{metrics} })
    {
        my ($key, $label, $unit) = @$metric;
        my ($reference, $subject) = map { [ map { $_->{$key} // () } @{ $samples->{$_} } ] } @sides;

        # InnoDB's cache is private memory, which leaves nothing to compare.
        next if !@$subject || ($sides[0] eq 'InnoDB' && $key eq 'memory');
        my @figures = map { _figure($unit, @$_) } $reference, $subject;
        push @$table, [ $name, $label, @figures, _comparison($subject, $reference) ];
        $name = '';
    }
    return;
}

sub add
{
    my ($self, $workload, $samples) = @_;
    my $sides = $workload->{variants} // [ 'heap', $self->{subject} ];
    $self->_compare($workload, $samples, @$sides);
    $self->_compare($workload, $samples, 'InnoDB', $self->{subject}) if $workload->{innodb};
    push @{ $self->{workloads} }, $workload;
    return;
}

sub _table
{
    my (@rows) = @_;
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
    return join "\n",
      $self->_machine . ".\nSize $size, rounds: $rounds. Lower is better."
      . ($size == 1 ? "\n" : " The counts in the descriptions are those of size 1.\n"),
      (map { _table(@$_) } @{ $self->{tables} }),
      join '', map { "- $_->{name}: $_->{title}\n" } @{ $self->{workloads} };
}

1;
