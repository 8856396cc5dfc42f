# The page: its heading, the totals of each pass, the picture, and the trace as tables.
package RecoveryPage::Document;

use v5.36;

use Digest::SHA qw(sha256_base64);
use File::Basename qw(dirname);
use List::Util qw(sum0);
use RecoveryPage::Details;
use RecoveryPage::Terms qw(actions_of lsn_link page_name reason_for);
use RecoveryPage::Text qw(counted grouped lsn_number lsn_text markup table tag);
use RecoveryPage::Timeline;

my %OCCASION = (
    crash => 'Restart after a crash',
    continuous => "Restart with redo alongside the server's replay",
    clean => 'Restart after a shutdown that left losers');

sub _asset($name)
{
    my $path = dirname(__FILE__) . "/../$name";
    open my $file, '<', $path or die "cannot read $path: $!\n";
    local $/ = undef;
    my $content = <$file>;
    close $file;
    return $content;
}

sub _pass($pass, $milliseconds, $outcome, $words)
{
    my $time =
        !defined $milliseconds ? 'still running'
      : $milliseconds < 1000 ? sprintf('%.1f ms', $milliseconds)
      : sprintf('%.1f s', $milliseconds / 1000);
    return tag(
        'section',
        { id => $pass, class => "pass $pass" },
        tag('h2', ucfirst $pass, ' ', tag('small', $time)),
        tag('strong', $outcome), tag('p', $words));
}

sub _redo_in_words($survey)
{
    my $r = $survey->{recovery};
    return 'Every change was on disk already.' if !$r->{redo_applied} && !$r->{redo_skipped};
    my $words = "Repeated history from $r->{redo_start_lsn}";
    return "$words, as the server replayed its WAL." if $r->{mode} eq 'continuous';
    return "$words; a server checkpoint had saved all before it."
      if grep { lsn_number($_->{rec_lsn}) < $survey->lsn('redo_start') }
      $survey->{trace}{'dirty page'}->@*;
    return "$words, the smallest recLSN.";
}

sub _passes($survey)
{
    my $r = $survey->{recovery};
    my $open = keys $survey->{open}->%*;
    return tag(
        'div',
        { class => 'passes' },
        _pass(
            analysis => $r->{analysis_ms},
            counted($open, 'transaction') . ', ' . counted($r->{dirty_pages}, 'dirty page'),
            'Read '
              . counted($r->{analysis_records}, 'record')
              . ' from the '
              . ($r->{checkpoint_lsn} ? 'last checkpoint' : 'start of the log')
              . ' on, to rebuild the two tables.'),
        _pass(
            redo => $r->{redo_ms},
            grouped($r->{redo_applied}) . ' applied, ' . grouped($r->{redo_skipped}) . ' skipped'
              . ($r->{torn_pages} ? ', ' . counted($r->{torn_pages}, 'torn page') : ''),
            _redo_in_words($survey)),
        _pass(
            undo => $r->{undo_ms},
            counted($r->{losers}, 'loser') . ', ' . counted($r->{clrs_written}, 'CLR') . ' written',
            $r->{undo_reach_lsn}
            ? "Took the losers back, newest change first, as far as $r->{undo_reach_lsn}."
            : 'Has had no change to take back.'));
}

sub _log($survey)
{
    my $words = sprintf '%s from %s to %s', counted($survey->{records}, 'record'),
      lsn_text($survey->{columns}[0]{first}), lsn_text($survey->{columns}[-1]{last});
    $words .= ', in ' . $survey->{columns}->@* . ' stretches; a taller bar holds more'
      if $survey->{is_summary};
    return tag(
        'section', { id => 'log' },
        tag('h2', 'The log ', tag('small', $words)),
        RecoveryPage::Timeline::render($survey),
        RecoveryPage::Details::render($survey));
}

# $list is { id, headings, total }, where the total counts the rows left out too.
sub _list($list, @rows)
{
    return tag('p', { class => 'faint' }, $list->{total} ? 'Nothing in this stretch.' : 'Empty.')
      if !@rows;
    return (
        tag('div', { class => 'scrolls list' }, table(@$list{qw(id headings)}, @rows)),
        @rows < $list->{total}
        ? tag('p', { class => 'faint' }, @rows . ' of ' . counted($list->{total}, 'row') . '.')
        : ());
}

sub _transaction_table($survey)
{
    my @rows;
    for my $row ($survey->{trace}{transaction}->@*)
    {
        my $fate = $survey->fate_of(@$row{qw(xid status)});
        push @rows,
          [
            $survey->name_of($row->{xid}),
            tag('span', { class => $fate }, $fate),
            map { lsn_link($survey, $_, $row->{xid}) } @$row{qw(first_lsn lsn undo_next_lsn)}
          ];
    }
    my %list = (
        id => 'transactions',
        headings => [qw(transaction fate firstLSN lastLSN undoNextLSN)],
        total => scalar keys $survey->{open}->%*);
    return tag(
        'section',
        tag('h2', 'Transaction table ', tag('small', 'as analysis left it: those without END')),
        _list(\%list, @rows));
}

sub _dirty_page_table($survey)
{
    my %list = (
        id => 'dirty-pages',
        headings => [ 'table:block', 'recLSN' ],
        total => $survey->{recovery}{dirty_pages});
    return tag(
        'section',
        tag('h2', 'Dirty page table ', tag('small', 'as analysis left it, oldest first')),
        _list(
            \%list,
            map { [ page_name($_), lsn_link($survey, $_->{rec_lsn}) ] }
              $survey->{trace}{'dirty page'}->@*));
}

# The steps of redo or undo, under a count of each kind.
sub _steps($survey, $pass, $headings, $columns)
{
    my $totals = $survey->{totals}{$pass} // {};
    my @rows;
    for my $row ($survey->{trace}{$pass}->@*)
    {
        my ($lsn, @others) = map { lsn_link($survey, $_, $row->{xid}) } @$row{ 'lsn', @$columns };
        push @rows,
          $row->{action} eq 'ended'
          ? [ $lsn, '', 'ended ' . $survey->name_of($row->{xid}), '', '' ]
          : [ $lsn, page_name($row), $row->{action}, @others ];
    }
    my %list = (
        id => "$pass-steps",
        headings => [ 'record', 'page', 'decision', @$headings ],
        total => sum0(values %$totals));
    my @reasons =
      map { tag('li', tag('b', grouped($totals->{$_}) . " \N{U+D7} $_"), ' ', reason_for($_)) }
      grep { $totals->{$_} } actions_of($pass);
    return tag(
        'section',
        tag('h2', ucfirst $pass, ', step by step'),
        tag('ul', { class => 'reasons' }, @reasons),
        _list(\%list, @rows));
}

sub _body($survey, $title)
{
    my $recovery = $survey->{recovery};
    my $dropped = $recovery->{trace_dropped};
    return tag(
        'main',
        tag('h1', $title),
        tag('p', { class => 'occasion' },
            "$OCCASION{ $recovery->{mode} }, $recovery->{started}. ",
            "Tables are named as in the database $recovery->{database}."),
        (map { tag('p', { class => 'caveat' }, $_) } $survey->caveats),
        _passes($survey),
        _log($survey),
        tag('div', { class => 'pair' }, _transaction_table($survey), _dirty_page_table($survey)),
        $dropped
        ? tag('p', { class => 'caveat' },
            'The trace keeps the first steps of each pass and left out ' . grouped($dropped)
              . '. The counts below are of those kept; the totals at the top are complete.')
        : (),
        tag('div', { class => 'pair' },
            _steps($survey, 'redo', [ 'recLSN', 'pageLSN found' ], [qw(rec_lsn page_lsn)]),
            _steps($survey, 'undo', [qw(CLR undoNextLSN)], [qw(clr_lsn undo_next_lsn)])));
}

# The policy lets the page load nothing and run only its own script.
sub render($survey, $title)
{
    $title //= 'What recovery did';
    my $script = _asset('page.js');
    my $policy = "default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-"
      . sha256_base64($script) . "='";
    my $head = tag(
        'head',
        markup(qq{<meta charset="utf-8">}),
        markup(qq{<meta http-equiv="Content-Security-Policy" content="$policy">}),
        markup(qq{<meta name="viewport" content="width=device-width, initial-scale=1">}),
        tag('title', $title),
        tag('style', markup(_asset('page.css'))));
    my $body = tag('body', _body($survey, $title), tag('script', markup($script)));
    return "<!DOCTYPE html>\n" . tag('html', { lang => 'en' }, $head, $body)->$* . "\n";
}

1;
