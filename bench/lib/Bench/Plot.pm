package Bench::Plot;

# Draws the timeline workload as SVG: one panel a quantity, one line a server.

use strict;
use warnings;

use List::Util qw(first max);
use POSIX qw(floor log10);

my @PANELS = (
    [ rate => 'Updates a second', 1 ],
    [ p99 => '99th percentile of latency, ms', 1e-3 ],
    [ size => 'Relation files, with the walrec log, MB', 2**20 ],
    [ table => 'The table and its indexes, MB', 2**20 ]);
my @COLOURS = ('#c2571a', '#1a5fb4');
my ($LEFT, $TOP, $WIDTH, $HEIGHT, $GAP) = (70, 70, 760, 160, 60);

# 0 and round numbers up to the first that is not below $highest.
sub _ticks
{
    my ($highest) = @_;
    $highest ||= 1;
    my $power = 10**floor(log10($highest / 5));
    my $step = first { $_ * 5 >= $highest } map { $_ * $power } 1, 2, 5, 10;
    my @ticks = (0);
    push @ticks, @ticks * $step while $ticks[-1] < $highest;
    return @ticks;
}

sub _text
{
    my ($x, $y, $text, $attributes) = @_;
    return sprintf '<text x="%.1f" y="%.1f" %s>%s</text>', $x, $y, $attributes // '', $text;
}

sub _panel
{
    my ($index, @servers) = @_;
    my ($key, $title, $unit) = @{ $PANELS[$index] };
    my $bottom = $TOP + $index * ($HEIGHT + $GAP) + $HEIGHT;
    my @all = map { @{ $_->[1] } } @servers;
    my $duration = max map { $_->{second} } @all;
    my @levels = _ticks(max map { ($_->{$key} // 0) / $unit } @all);
    my $x = sub { sprintf '%.1f', $LEFT + $WIDTH * $_[0] / $duration };
    my $y = sub { sprintf '%.1f', $bottom - $HEIGHT * $_[0] / $levels[-1] };

    my @svg = _text($LEFT, $bottom - $HEIGHT - 10, $title, 'font-weight="bold"');
    for my $level (@levels)
    {
        push @svg, sprintf('<path d="M%d %s h%d" stroke="#ddd"/>', $LEFT, $y->($level), $WIDTH),
          _text($LEFT - 8, $y->($level) + 4, $level, 'text-anchor="end"');
    }
    push @svg, map { _text($x->($_), $bottom + 18, "$_ s", 'text-anchor="middle"') }
      grep { $_ <= $duration } _ticks($duration);
    for my $i (0 .. $#servers)
    {
        my @points = grep { defined $_->{$key} } @{ $servers[$i][1] };
        push @svg, sprintf '<polyline fill="none" stroke="%s" stroke-width="1.5" points="%s"/>',
          $COLOURS[$i], join ' ',
          map { $x->($_->{second}) . ',' . $y->($_->{$key} / $unit) } @points;
        push @svg, map {
            sprintf '<path d="M%s %d v-%d" stroke="%s" stroke-dasharray="2 4"/>',
              $x->($_->{second}), $bottom, $HEIGHT, $COLOURS[$i]
        } grep { $_->{checkpoint} } @points;
    }
    return @svg;
}

# Takes [name, series] for each server; a series is a list of { second, rate, p99, size,
# checkpoint }, and may have table too.
sub svg
{
    my (@servers) = @_;
    my $panels = defined $servers[0][1][0]{table} ? @PANELS : @PANELS - 1;
    my ($width, $height) = ($LEFT + $WIDTH + 40, $TOP + $panels * ($HEIGHT + $GAP) - 25);
    return join "\n",
      qq{<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 $width $height" }
      . qq{width="$width" font-family="sans-serif" font-size="13">},
      '<rect width="100%" height="100%" fill="white"/>',
      (map { _text($LEFT + 90 * $_, 25, $servers[$_][0], qq{fill="$COLOURS[$_]"}) } 0 .. $#servers),
      _text($LEFT + $WIDTH, 25, 'dotted: a checkpoint ends', 'text-anchor="end" fill="#555"'),
      (map { _panel($_, @servers) } 0 .. $panels - 1), "</svg>\n";
}

1;
