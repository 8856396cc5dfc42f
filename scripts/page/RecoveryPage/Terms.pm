# What the page calls things, and how it refers to a record.
package RecoveryPage::Terms;

use v5.36;

use Exporter qw(import);
use RecoveryPage::Text qw(tag);

our @EXPORT_OK = qw(actions_of kind_of lsn_link page_name reason_for short_name);

# [action in the trace, its name on a strip, what it means]
my %ACTIONS = (
    redo => [
        [ 'applied', 'applied', 'the page on disk lacked this change' ],
        [ 'torn page', 'torn', 'the page failed its checksum, so every change is applied' ],
        [ 'page not in the table', 'clean', 'skipped: the page was not dirty' ],
        [ 'recLSN later', 'recLSN', 'skipped: the page was written out after this change' ],
        [ 'pageLSN later', 'pageLSN', 'skipped: the page was read, and has this change' ],
        [ 'page gone', 'gone', 'skipped: its file was dropped or cut short later' ]
    ],
    undo => [
        [ 'compensated', 'undone', 'the change is reversed, and a CLR says so' ],
        [ 'followed CLR', 'jump', 'a CLR is never undone: go on at its undoNextLSN' ],
        [ 'nothing to undo', 'passed', 'nothing to reverse: go on at its prevLSN' ],
        [ 'ended', 'ended', 'nothing of this loser is left, so END is written' ]
    ]);
my %ACTION = map { $_->[0] => $_ } map { @$_ } values %ACTIONS;

my %KIND = (
    (map { $_ => 'change' } qw(UPDATE LOAD)),
    (map { $_ => 'outcome' } qw(COMMIT ABORT END PREPARE)),
    (map { $_ => 'checkpoint' } qw(BEGIN_CHECKPOINT END_CHECKPOINT)),
    CLR => 'clr');

sub actions_of($pass) { return map { $_->[0] } $ACTIONS{$pass}->@*; }
sub short_name($action) { return $ACTION{$action}[1]; }
sub reason_for($action) { return $ACTION{$action}[2]; }

# The colour of a record type.
sub kind_of($type) { return $KIND{$type} // 'upkeep'; }

sub page_name($row) { return defined $row->{table} ? "$row->{table}:$row->{block}" : ''; }

# An LSN, as a link if its record is on the page. $key is the lane to prefer.
sub lsn_link($survey, $lsn, $key = undef)
{
    return tag('span', { class => 'faint' }, 'none') if !defined $lsn;
    my $cell = $survey->cell_at($lsn, $key) // return tag('span', { class => 'lsn' }, $lsn);
    return tag(
        'a',
        { class => 'lsn', href => "#$cell->{id}" },
        $survey->{is_summary} ? () : (tag('b', '#' . ($cell->{column}{index} + 1)), ' '), $lsn);
}

1;
