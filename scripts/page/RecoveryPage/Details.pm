# A panel for each cell of the picture. The style sheet shows the chosen one.
package RecoveryPage::Details;

use v5.36;

use List::Util qw(first min pairmap);
use RecoveryPage::Terms qw(actions_of lsn_link page_name reason_for);
use RecoveryPage::Text qw(counted grouped table tag);

# Pairs of a term and a list of content; an empty list leaves the term out.
sub _facts(@pairs)
{
    return tag('dl', pairmap { @$b ? (tag('dt', $a), tag('dd', @$b)) : () } @pairs);
}

sub _values($survey, $values)
{
    return if !$values;
    my ($most, $length) = $survey->{limits}->@{qw(values characters)};
    my $clipped = sub($text) {
        length($text // '') > $length ? substr($text, 0, $length) . "\N{U+2026}" : $text;
    };
    my @rows = map { [ $_->[0], $clipped->($_->[1]), $clipped->($_->[2]) ] }
      @$values[ 0 .. min($most, scalar @$values) - 1 ];
    return tag(
        'div',
        { class => 'values' },
        table(undef, [qw(column before after)], @rows),
        @$values > $most ? tag('p', "The first $most columns, changed ones first.") : ());
}

sub _step($survey, $pass, $lsn)
{
    my $step = (first { $_->{lsn} eq $lsn } $survey->{trace}{$pass}->@*) // return;
    return (
        tag('b', $step->{action}),
        ' (' . reason_for($step->{action}) . ')',
        pairmap { $step->{$b} ? ("; $a ", lsn_link($survey, $step->{$b})) : () }
          recLSN => 'rec_lsn', 'pageLSN found' => 'page_lsn', CLR => 'clr_lsn');
}

sub _counts($column, $pass)
{
    my $counts = $column->{$pass} // return;
    my @actions = grep { $counts->{$_} } actions_of($pass);
    return join ', ', map { "$_: " . grouped($counts->{$_}) } @actions;
}

sub _transaction($survey, $lane, $xid)
{
    return "xid $xid, a subtransaction of $lane->{name}"
      if $lane->{key} =~ /\d/ && $lane->{key} ne $xid;
    return join ', ', $survey->{names}{$xid} // (), "xid $xid";
}

sub _record($survey, $cell)
{
    my ($record, $lsn) = @$cell{qw(record first_lsn)};
    my $link = sub($target) { lsn_link($survey, $target, $cell->{lane}{key}) };
    my $xid = $record->{xid};
    my $clr = first { ($_->{undoes_last} // '') eq $lsn } $cell->{lane}{cells}->@*;
    my $number = $survey->{is_summary} ? '' : '#' . ($cell->{column}{index} + 1) . ' ';
    return (
        tag('h3', "$number$record->{type} at $lsn"),
        tag('p', { class => 'words' }, $record->{description}),
        _facts(
            transaction => [ $xid ? _transaction($survey, $cell->{lane}, $xid) : () ],
            page => [ page_name($record) || () ],
            prevLSN => [ $xid ? $link->($record->{prev_lsn}) : () ],
            undoes => [ map { $link->($_) } $cell->{undoes_last} // () ],
            undoNextLSN => [ $cell->{undoes_last} ? $link->($record->{undo_next_lsn}) : () ],
            'undone by' => [ $clr && $clr->{records} == 1 ? $link->($clr->{first_lsn}) : () ],
            redo => [ _step($survey, 'redo', $lsn) ],
            undo => [ _step($survey, 'undo', $lsn) ],
            size => [ counted($record->{size}, 'byte') ]),
        _values($survey, $record->{values}));
}

sub _stretch($survey, $cell)
{
    my ($column, $types) = @$cell{qw(column types)};
    my $link = sub($target) { lsn_link($survey, $target, $cell->{lane}{key}) };
    my $zoom = "--from $cell->{first_lsn} --to $cell->{last_lsn}";
    my @types = sort { $types->{$b} <=> $types->{$a} || $a cmp $b } keys %$types;
    return (
        tag('h3', counted($cell->{records}, 'record') . " of $cell->{lane}{name}"),
        tag('p', { class => 'words' }, join ', ', map { grouped($types->{$_}) . " $_" } @types),
        _facts(
            LSNs => ["$cell->{first_lsn} to $cell->{last_lsn}"],
            'the first' => [ $cell->{record}{description} ],
            'CLRs undo' => [
                $cell->{undoes_last}
                ? ($link->($cell->{undoes_last}), ' back to ', $link->($cell->{undoes_first}))
                : ()
            ],
            'redo, all lanes' => [ _counts($column, 'redo') ],
            'undo, all lanes' => [ _counts($column, 'undo') ],
            'to look closer' => [ tag('code', "scripts/recovery-page $zoom") ]));
}

sub render($survey)
{
    my $thing = $survey->{is_summary} ? 'bar' : 'record';
    return tag(
        'div',
        { id => 'details', 'aria-live' => 'polite' },
        (
            map {
                tag('article', { id => $_->{id} },
                    $_->{records} == 1 ? _record($survey, $_) : _stretch($survey, $_))
            } map { $_->{cells}->@* } $survey->{columns}->@*
        ),
        tag('p', { class => 'hint' },
            "Click a $thing for its details, or reach it with Tab and the arrow keys."));
}

1;
