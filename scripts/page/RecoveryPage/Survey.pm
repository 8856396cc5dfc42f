# What the page shows, read from the server: a grid of lanes (transactions) and columns.
#
# A short log has a column for each record. A long one is cut into stretches of about equal size,
# and also at each landmark, so that a mark always falls between two columns.
#
#   recovery   the row of walrec_last_recovery
#   columns    [{ index, first, last, records, cells, redo, undo }]; the last two count by action
#   lanes      [{ key, name, fate, records, cells }]; a cell is a row of Queries::cells
#   marks      [{ lsn, text, kind }]
#   open       { xid => row } for the whole transaction table
#   trace      { transaction | 'dirty page' | redo | undo => its first rows }
#   totals     { pass => { action => count } } over the whole trace
package RecoveryPage::Survey;

use v5.36;

use List::Util qw(first max min sum0 uniqnum);
use RecoveryPage::Queries;
use RecoveryPage::Text qw(counted lsn_number lsn_text);

my $MOST_RECORDS = 150;    # drawn one by one; also the longest list
my $STRETCHES = 72;
my %ONE_BY_ONE = (lanes => 24, lane_share => 0, values => 12, characters => 120);
my %SUMMARISED = (lanes => 10, lane_share => 0.01, values => 4, characters => 40);

sub take($class, $psql, $options)
{
    my $self = bless { names => $options->{name} }, $class;
    $self->{recovery} = _read_recovery($psql);
    $self->_choose_stretch($options);
    $self->_place_marks($options->{mark});

    my %stretch = (from => lsn_text($self->{from}), to => lsn_text($self->{end} - 1));
    my @borders = $self->_borders($psql, %stretch);
    $self->{limits} = $self->{is_summary} ? \%SUMMARISED : \%ONE_BY_ONE;
    $stretch{borders} = '{' . join(',', map { lsn_text($_) } @borders) . '}';

    $self->{open} =
      { map { $_->{xid} => $_ } $psql->rows(RecoveryPage::Queries::open_transactions()) };
    $self->_build_grid(
        [ $psql->rows(RecoveryPage::Queries::cells(), %stretch, $self->{limits}->%*) ],
        [ $psql->rows(RecoveryPage::Queries::decisions(), %stretch) ]);
    $self->{trace} = { map { $_ => [] } 'transaction', 'dirty page', 'redo', 'undo' };
    push $self->{trace}{ $_->{list} }->@*, $_
      for $psql->rows(RecoveryPage::Queries::trace(), %stretch, limit => $MOST_RECORDS);
    return $self;
}

sub _read_recovery($psql)
{
    $psql->row(RecoveryPage::Queries::extension())
      or die "this database does not have the walrec extension; name one that does\n";
    $psql->submit(RecoveryPage::Queries::extension() . ' \gset');

    my $access = $psql->row(RecoveryPage::Queries::access());
    die "the log is for superusers, and for roles that were granted EXECUTE on the functions "
      . "walrec_log and walrec_log_outline\n"
      if !$access->{may_read_log};
    die "this server is a standby or is still restoring, so its recovery has not ended\n"
      if $access->{is_standby};
    die "there is no trace: walrec.trace_recovery was off when the server started. Set it to on "
      . "for the next start; the view walrec_last_recovery has the totals of this one\n"
      if !$access->{is_traced};

    my $recovery = $psql->row(RecoveryPage::Queries::recovery());
    die "there was no recovery: the last start had nothing to redo or undo\n"
      if !$recovery->{end_lsn} || $recovery->{mode} eq 'clean' && !$recovery->{losers};
    return $recovery;
}

# A column of walrec_last_recovery as a number; nothing if it is NULL.
sub lsn($self, $name)
{
    my $text = $self->{recovery}{"${name}_lsn"};
    return defined $text ? lsn_number($text) : ();
}

# By default, from the oldest record that restart cared about to the last that undo wrote.
sub _choose_stretch($self, $options)
{
    my $oldest = $self->lsn('oldest');
    my $start = min map { $self->lsn($_) } qw(analysis_start redo_start undo_reach first_open);
    my $end = $self->lsn('undo_end') // $self->lsn('insert');

    die "the log of that recovery has been discarded: it ended at @{[ lsn_text($end) ]}, and the "
      . "oldest record left is at @{[ lsn_text($oldest) ]}\n"
      if $oldest >= $end && $oldest > $start;
    $self->{is_cut_short} = $oldest > $start && !$options->{from};
    $self->{from} = $options->{from} ? lsn_number($options->{from}) : max($start, $oldest);
    $self->{end} = $options->{to} ? lsn_number($options->{to}) + 1 : $end;
    return;
}

sub _place_marks($self, $own)
{
    my $stop = $self->{recovery}{mode} eq 'crash' ? 'crash' : 'end of log at restart';
    my @marks = (
        (map { +{ lsn => $_, kind => 'analysis', text => 'checkpoint' } } $self->lsn('checkpoint')),
        (map { +{ lsn => $_, kind => 'redo', text => 'redo start' } } $self->lsn('redo_start')),
        (map { +{ lsn => lsn_number($_), kind => 'own', text => $own->{$_} } } sort keys %$own),
        { lsn => $self->lsn('end'), kind => 'crash', text => $stop });
    $self->{marks} = [
        sort { $a->{lsn} <=> $b->{lsn} }
        grep { $_->{lsn} >= $self->{from} && $_->{lsn} <= $self->{end} } @marks
    ];
    return;
}

# The LSNs at which columns begin.
sub _borders($self, $psql, %stretch)
{
    my ($from, $end) = @$self{qw(from end)};
    my @records = $from >= $end ? () : map { lsn_number($_->{lsn}) }
      $psql->rows(RecoveryPage::Queries::first_records(), %stretch, limit => $MOST_RECORDS + 1);
    die "the log has no record from $stretch{from} up to @{[ lsn_text($end) ]}\n" if !@records;
    $self->{is_summary} = @records > $MOST_RECORDS;
    return @records if !$self->{is_summary};

    # Between two landmarks, as many equal stretches as that part's share of the whole.
    my @landmarks = sort { $a <=> $b } uniqnum grep { $_ >= $from && $_ <= $end } $from, $end,
      $self->lsn('undo_reach'), map { $_->{lsn} } $self->{marks}->@*;
    my @borders;
    for my $i (1 .. $#landmarks)
    {
        my ($start, $size) = ($landmarks[ $i - 1 ], $landmarks[$i] - $landmarks[ $i - 1 ]);
        my $count = max(1, int($STRETCHES * $size / ($end - $from) + 0.5));
        push @borders, map { $start + int($size * $_ / $count) } 0 .. $count - 1;
    }
    return @borders;
}

sub _build_grid($self, $cells, $decisions)
{
    my (%column, %lane, @columns, @lanes);
    for my $cell (@$cells)
    {
        my ($first, $last) = map { lsn_number($_) } @$cell{qw(first_lsn last_lsn)};
        push @columns,
          $column{ $cell->{part} } = { index => scalar @columns, first => $first, last => $last }
          if !$column{ $cell->{part} };
        push @lanes, $lane{ $cell->{lane} } = { key => $cell->{lane}, status => $cell->{status} }
          if !$lane{ $cell->{lane} };

        @$cell{qw(column lane)} = ($column{ $cell->{part} }, $lane{ $cell->{lane} });
        $cell->{id} = "r$cell->{column}{index}-$cell->{lane}{key}";
        $cell->{column}{last} = max($cell->{column}{last}, $last);
        for my $group (@$cell{qw(column lane)})
        {
            $group->{records} += $cell->{records};
            push $group->{cells}->@*, $cell;
        }
    }
    for my $row (@$decisions)
    {
        $self->{totals}{ $row->{pass} }{ $row->{action} } += $row->{records};
        my $column = $column{ $row->{part} // '' } // next;
        $column->{ $row->{pass} }{ $row->{action} } = $row->{records};
    }

    my @own = grep { $_->{key} =~ /\d/ } @lanes;
    @$_{qw(name fate)} = ($self->name_of($_->{key}), $self->fate_of(@$_{qw(key status)})) for @own;
    @{ $lane{others} }{qw(name fate)} =
      (counted($cells->[0]{all_transactions} - @own, @own ? 'other' : 'transaction'), '')
      if $lane{others};
    @{ $lane{none} }{qw(name fate)} = ('no transaction', '') if $lane{none};
    $self->{lanes} = [ $lane{none} // (), @own, $lane{others} // () ];
    $self->{columns} = \@columns;
    $self->{records} = sum0 map { $_->{records} } @columns;
    return;
}

sub name_of($self, $xid) { return $self->{names}{$xid} // "xid $xid"; }

sub fate_of($self, $xid, $status)
{
    my $entry = $self->{open}{$xid};
    return '' if !defined $status;
    return $status if $status eq 'committed';
    return $entry ? 'prepared' : 'running' if $status eq 'in progress';
    return 'rolled back' if !$entry;

    # Once undo has ended all its losers, the others were prepared and were rolled back since.
    my $ended = grep { $_->{was_ended} } values $self->{open}->%*;
    return $entry->{was_ended} || $ended < $self->{recovery}{losers} ? 'loser' : 'rolled back';
}

# How many columns lie before an LSN.
sub position($self, $lsn)
{
    return scalar grep { $_->{first} < $lsn } $self->{columns}->@*;
}

# The cell with the record at an LSN, if the page has it. In a summary that takes the lane's key.
sub cell_at($self, $text, $key = undef)
{
    my $lsn = lsn_number($text);
    my $column = first { $_->{first} <= $lsn && $lsn <= $_->{last} } $self->{columns}->@*;
    my @cells = grep { lsn_number($_->{first_lsn}) <= $lsn && $lsn <= lsn_number($_->{last_lsn}) }
      $column ? $column->{cells}->@* : ();
    return $cells[0] if @cells == 1;
    return first { $_->{lane}{key} eq ($key // '') || $_->{first_lsn} eq $text } @cells;
}

# What makes the page less than the whole story.
sub caveats($self)
{
    my $recovery = $self->{recovery};
    my @caveats;
    push @caveats, 'Undo is still running; the page shows it so far.' if !$recovery->{undo_done};
    push @caveats, "The log before $recovery->{oldest_lsn} has been discarded and is not drawn."
      if $self->{is_cut_short};
    return @caveats;
}

1;
