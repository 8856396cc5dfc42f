# The picture: marks, the reach of the passes, a lane a transaction, and the decisions below.
#
# Things are placed in columns by the CSS variables --x and --w, so the picture fits any width.
package RecoveryPage::Timeline;

use v5.36;

use List::Util qw(first max reduce sum0);
use RecoveryPage::Terms qw(actions_of kind_of page_name reason_for short_name);
use RecoveryPage::Text qw(counted lsn_text tag);

my $MARK_WIDTH = 0.16;    # about the share of the picture that a mark's label takes
my $MOST_ARCS = 8;        # a lane; each of the others shows when one of its ends is chosen

my %LABEL = (
    BEGIN_CHECKPOINT => [ 'CKPT', 'begin' ],
    END_CHECKPOINT => [ 'CKPT', 'end' ],
    ALL_VISIBLE => [ 'VISIBLE', undef ]);

sub _at($x, $width = 1) { return (style => "--x:$x;--w:$width"); }

sub _row($class, $label, @track)
{
    return tag(
        'div',
        { class => "row $class" },
        tag('div', { class => 'label' }, @$label),
        tag('div', { class => 'track' }, @track));
}

# Labels that would collide go on separate rows.
sub _marks($survey)
{
    my $columns = $survey->{columns}->@*;
    my (@tiers, @lines);
    for my $mark ($survey->{marks}->@*)
    {
        my $x = $survey->position($mark->{lsn});
        my $flips = $x / $columns > 1 - $MARK_WIDTH;
        my $left = $x / $columns - ($flips ? $MARK_WIDTH : 0);
        my $tier = first { $_->{right} <= $left } @tiers;
        push @tiers, $tier = {} if !$tier;
        $tier->{right} = $left + $MARK_WIDTH;
        push $tier->{labels}->@*,
          tag('span', { class => "mark $mark->{kind}" . ($flips ? ' flips' : ''), _at($x) },
            tag('b', $mark->{text}), ' ', lsn_text($mark->{lsn}));
        push @lines, tag('i', { class => "line $mark->{kind}", _at($x) });
    }
    my $end = $survey->position($survey->lsn('end'));
    return (
        tag('div', { class => 'backdrop' },
            tag('i', { class => 'after', _at($end, $columns - $end) }), @lines),
        map { _row('marks', [], $_->{labels}->@*) } @tiers);
}

sub _reach($survey, $pass, $start)
{
    my $end = $survey->position($survey->lsn('end'));
    my ($x) = map { $survey->position($_) } $survey->lsn($start);
    return _row("reach $pass", [ ucfirst $pass ],
        defined $x && $x < $end ? tag('i', { id => "$pass-reach", _at($x, $end - $x) }) : ());
}

sub _chip($survey, $cell, $tallest)
{
    my ($record, $types) = @$cell{qw(record types)};
    my %link = (href => "#$cell->{id}", _at($cell->{column}{index}));
    if (!$survey->{is_summary})
    {
        my ($type, $place) = ($LABEL{ $record->{type} } // [ $record->{type} ])->@*;
        return tag(
            'a',
            { %link, class => 'chip ' . kind_of($record->{type}), title => $record->{description} },
            tag('b', $type), ' ', tag('small', $place // page_name($record)));
    }

    # The colour is that of the commonest type, but COMMIT and END never outvote changes.
    my $weight = sub($type) { kind_of($type) eq 'outcome' ? 0 : $types->{$type} };
    my $type = reduce { $weight->($b) > $weight->($a) ? $b : $a } sort keys %$types;
    $link{style} .= sprintf ';--h:%.2f', sqrt($cell->{records} / $tallest);
    return tag(
        'a',
        {
            %link,
            class => 'chip ' . kind_of($type),
            title => counted($cell->{records}, 'record') . " from $cell->{first_lsn}"
        });
}

# From each cell with CLRs back to the newest record that they undo, or off the left edge.
sub _arcs($survey, $lane)
{
    my @cells = grep { $_->{undoes_last} } $lane->{cells}->@*;
    my $stride = 1 + int($#cells / $MOST_ARCS);
    my @arcs;
    for my $i (0 .. $#cells)
    {
        my $cell = $cells[$i];
        my $undone = $survey->cell_at($cell->{undoes_last}, $lane->{key});
        my ($from, $to) = ($cell->{column}{index}, $undone ? $undone->{column}{index} : -0.5);
        next if $from == $to;
        my %arc = (cell => $cell, undone => $undone, x => $to, width => $from - $to);
        push @arcs, { %arc, spare => $i % $stride };
    }
    my $widest = max map { $_->{width} } @arcs;
    return map {
        tag(
            'i',
            {
                class => 'arc' . ($_->{spare} ? ' spare' : '') . ($_->{undone} ? '' : ' loose'),
                'data-clr' => $_->{cell}{id},
                'data-undone' => $_->{undone} && $_->{undone}{id},
                style => sprintf('--x:%s;--w:%s;--h:%.2f',
                    $_->{x} + 0.5, $_->{width}, $_->{width} / $widest)
            })
    } @arcs;
}

sub _lane($survey, $lane, $tallest)
{
    my @arcs = _arcs($survey, $lane);
    my ($first, $last) = map { $_->{column}{index} } $lane->{cells}->@[ 0, -1 ];
    my $is_low = $survey->{is_summary} && $lane->{records} < $tallest / 50;
    my $life = tag('i', { class => 'life', _at($first + 0.5, $last - $first) });
    return _row(
        join(' ', 'lane', $is_low ? 'low' : (), @arcs > 1 ? 'arcs' : @arcs ? 'one-arc' : ()),
        [ tag('b', $lane->{name}), ' ', tag('small', { class => $lane->{fate} }, $lane->{fate}) ],
        $lane->{key} =~ /\d/ ? $life : (),
        @arcs,
        map { _chip($survey, $_, $tallest) } $lane->{cells}->@*);
}

# What a pass did in each column. A summary shows the commonest action.
sub _strip($survey, $pass, $start)
{
    my ($from, $end) = ($survey->lsn($start) // $survey->lsn('end'), $survey->lsn('end'));
    my $traced = sum0 values(($survey->{totals}{$pass} // {})->%*);
    my $recovery = $survey->{recovery};
    my $is_partial = $recovery->{trace_dropped}
      && $traced < ($pass eq 'undo' ? $recovery->{clrs_written} + $recovery->{losers}
        : $recovery->{redo_applied} + $recovery->{redo_skipped});
    my @boxes;
    for my $column ($survey->{columns}->@*)
    {
        my $counts = $column->{$pass};
        my $action = reduce { $counts->{$b} > $counts->{$a} ? $b : $a }
          grep { $counts && $counts->{$_} } actions_of($pass);
        my %box = _at($column->{index});
        if ($action)
        {
            my $acts = $action =~ /\A(?:applied|torn page|compensated)\z/ ? 'acts' : 'skips';
            push @boxes,
              tag('span', { %box, class => $acts, title => "$action: " . reason_for($action) },
                $survey->{is_summary} ? () : short_name($action));
        }
        elsif ($is_partial && $column->{first} >= $from && $column->{first} < $end)
        {
            push @boxes, tag('span', { %box, class => 'untraced', title => 'not in the trace' });
        }
    }
    return _row("strip $pass", [ ucfirst($pass) . ' decided' ], @boxes);
}

sub _axis($survey)
{
    my @columns = $survey->{columns}->@*;
    return _row('axis', ['record'], map { tag('span', { _at($_) }, '#' . ($_ + 1)) } 0 .. $#columns)
      if !$survey->{is_summary};
    return _row('axis', ['LSN'],
        map { tag('span', { _at($_, 9) }, lsn_text($columns[$_]{first})) }
        grep { $_ % 9 == 0 } 0 .. max(0, @columns - 6));
}

sub _legend($survey)
{
    my @keys = (
        [ change => 'change' ],
        [ clr => 'CLR, joined to what it undoes' ],
        [ outcome => 'COMMIT, ABORT, END' ],
        [ checkpoint => 'checkpoint' ],
        [ upkeep => 'lock or upkeep' ],
        [ after => 'written after restart' ],
        [ 'redo acts' => 'redone' ],
        [ 'redo skips' => 'skipped' ],
        $survey->{recovery}{trace_dropped} ? [ untraced => 'beyond the trace' ] : ());
    return tag('ul', { class => $survey->{is_summary} ? 'legend solid' : 'legend' },
        map { tag('li', tag('i', { class => $_->[0] }), $_->[1]) } @keys);
}

sub render($survey)
{
    my $tallest = max map { $_->{records} } map { $_->{cells}->@* } $survey->{lanes}->@*;
    my $picture = tag(
        'div',
        {
            id => 'timeline',
            class => $survey->{is_summary} ? 'summary' : 'records',
            style => '--columns:' . $survey->{columns}->@*
        },
        _marks($survey),
        _reach($survey, analysis => 'analysis_start'),
        _reach($survey, redo => 'redo_start'),
        _reach($survey, undo => 'undo_reach'),
        (map { _lane($survey, $_, $tallest) } $survey->{lanes}->@*),
        _axis($survey),
        _strip($survey, redo => 'redo_start'),
        _strip($survey, undo => 'undo_reach'));
    return (tag('div', { class => 'scrolls' }, $picture), _legend($survey));
}

1;
