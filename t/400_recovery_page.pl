# The recovery page in a browser: what it draws for a history, its controls, and users' text.
use strict;
use warnings;
use utf8;

use Encode qw(encode);
use FindBin;
use lib "$FindBin::RealBin/lib";
use PostgreSQL::Test::Utils;
use Test::More;
use Walrec::Browser;
use Walrec::Histories;

Walrec::Cluster::require_walrec();
Walrec::Browser::require_chromium();

my $scripts = "$FindBin::RealBin/../scripts";
my $folder = PostgreSQL::Test::Utils::tempdir();
my $browser = Walrec::Browser->new;

sub texts_are
{
    my ($selector, $expected, $label) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return is_deeply([ map { s{ ?\b[0-9A-F]+/[0-9A-F]+\b}{}gr } $browser->texts($selector) ],
        $expected, $label);
}

sub chip { my ($number) = @_; return sprintf '.chip[href^="#r%d-"]', $number - 1; }

# The number of the record drawn nearest to a place on the screen.
sub record_at
{
    my ($x) = @_;
    return 1 + grep { $_->{right} < $x } $browser->boxes('.axis span');
}

# The first and last record that each match covers.
sub spans
{
    my ($selector) = @_;
    return [ map { record_at($_->{left} + 2) . '-' . record_at($_->{right} - 2) }
          $browser->boxes($selector) ];
}

command_like(
    [ $^X, "$scripts/page/history.pl", 'H6', "$folder/H6.html" ],
    qr/^ +4 +\S+ +UPDATE 2 P3 +compensated\n(?s:.*)afterwards: P1=0 P3=0 P5=0/m,
    'the demo plays H6');
command_checks_all(
    [ $^X, "$scripts/page/history.pl", 'H6-twice', "$folder/none.html" ],
    2, [qr/\A\z/], [qr/no history 'H6-twice': choose from H1 .* H8/], 'an unknown history');

subtest 'the picture of H6' => sub {
    $browser->show("$folder/H6.html");
    texts_are('.pass strong',
        [ '1 transaction, 3 dirty pages', '2 applied, 0 skipped', '1 loser, 1 CLR written' ],
        'totals');
    texts_are(
        '.lane',
        [
            'no transaction CKPT begin CKPT end',
            'T1 rolled back UPDATE pages:5 ABORT CLR pages:5 END',
            'T2 loser UPDATE pages:3 UPDATE pages:5 CLR pages:5 CLR pages:3 END',
            'T3 rolled back UPDATE pages:1 CLR pages:1 END'
        ],
        'a lane a transaction');
    texts_are('.mark', [ 'checkpoint', 'redo start', 'first crash', 'crash' ], 'marks');
    is_deeply([ map { record_at($_->{left} + 5) } $browser->boxes('.line') ],
        [ 1, 10, 10, 13 ], 'each mark stands before its record');
    is_deeply(spans('.reach i'), [qw(1-12 10-12 4-12)], 'the reach of analysis, redo and undo');
    is_deeply(spans('.arc'), [qw(3-6 9-10 4-13 8-11)], 'each CLR is joined to what it undoes');
    is_deeply(spans('.strip .acts'), [qw(10-10 11-11 4-4)], 'what redo and undo acted on');
    texts_are('#transactions tbody tr', ['T2 loser #4 #10 #4'], 'transaction table');
    texts_are('#dirty-pages tbody tr', [ 'pages:5 #3', 'pages:3 #4', 'pages:1 #8' ], 'dirty pages');
    texts_are('#redo-steps tbody tr',
        [ '#10 pages:5 applied #3 #9', '#11 pages:1 applied #8 #8' ], 'redo');
    texts_are('#undo-steps tbody tr',
        [ '#4 pages:3 compensated #13 none', '#14 ended T2' ], 'undo');
};

subtest 'mouse and keyboard' => sub {
    texts_are('article', [], 'no details at first');
    $browser->press('Tab', 'Enter');
    texts_are('article h3', ['#1 BEGIN_CHECKPOINT at'], 'Tab and Enter');
    $browser->press(qw(ArrowRight ArrowRight ArrowRight ArrowLeft));
    texts_are('article h3', ['#3 UPDATE at'], 'left and right follow the log');
    $browser->press('ArrowDown');
    texts_are('article h3', ['#4 UPDATE at'], 'down goes to the next lane');
    $browser->press('End', 'ArrowRight');
    texts_are('article h3', ['#14 END at'], 'the last record');

    $browser->click(chip(10));
    texts_are('article h3', ['#10 CLR at'], 'a click shows that record alone');
    my ($facts) = $browser->texts('article dl');
    like($facts, qr/undoes #9 \S+ undoNextLSN #4 \S+ redo applied \(the page on disk lacked/,
        'with its links and the reason for its redo');
    texts_are('article tbody tr', ['value 2 0'], 'and its values');
    is_deeply(spans('.arc.chosen'), ['9-10'], 'its arc stands out');
    $browser->click('#transactions a');
    texts_are('article h3', ['#4 UPDATE at'], 'an LSN in a table leads to its record');
    is_deeply([ $browser->complaints ], [], 'the browser has no complaint');

    $browser->show("$folder/H6.html", scripts => 0);
    $browser->click(chip(5));
    texts_are('article h3', ['#5 ABORT at'], 'a click works without JavaScript');
};

my $node = Walrec::Histories::create_cluster('main');

sub show_page
{
    my (@options) = @_;
    $node->command_ok([ "$scripts/recovery-page", '-o', "$folder/page.html", @options ], 'written');
    $browser->show("$folder/page.html");
    return;
}

subtest 'redo gives its reasons' => sub {
    my $played = Walrec::Histories::play_steps($node, 'a=1 b=1 c=1',
        'w1(a,2) force2 w2(b,2) c2 force3 w3(c,2) c3 w4(c,3) checkpoint(fuzzy) '
          . 'force5 w5(b,3) c5 savepoint1 w1(a,3) back1 w1(a,4) crash');
    show_page('postgres');
    for my $pass (qw(redo undo))
    {
        is_deeply(
            [ map { s/^ended .*/ended/r } $browser->texts("#$pass-steps td:nth-child(3)") ],
            [ map { $_->{action} } $played->trace($pass) ],
            "$pass: every step of the trace");
    }
    like(join('|', $browser->texts('.reasons li')), qr/× \Q$_\E/, $_)
      for 'applied the page on disk lacked', 'recLSN later skipped: the page was written out',
      'pageLSN later skipped: the page was read', 'followed CLR a CLR is never undone';
};

subtest 'the fate of prepared transactions' => sub {
    $node->session->run("BEGIN; INSERT INTO a VALUES (0); PREPARE TRANSACTION '$_'") for 1 .. 3;
    my $loser = $node->session;
    $loser->run('BEGIN; UPDATE b SET value = 9');
    Walrec::HistoryRun::flush_log($node->session);
    $node->crash_and_restart;
    $node->session->run($_) for q{ROLLBACK PREPARED '1'}, q{COMMIT PREPARED '2'};
    show_page('postgres');
    texts_are('#transactions td:nth-child(2)',
        [ 'rolled back', 'loser', 'committed', 'prepared' ], 'none of them is a loser');
    $node->session->run(q{COMMIT PREPARED '3'});
};

subtest "users' text stays text" => sub {
    my $table = q{<img src=x onerror=alert(1)>"'&amp;ü:a\\};
    my $column = '</td><script>alert(2)</script>';
    my $value = q{</article></style><!-- <a href=//x.invalid>é};
    my $words = q{</title><svg onload=alert(3)>"ß};
    my ($table_sql, $column_sql) = map { '"' . s/"/""/gr . '"' } $table, $column;
    my $session = $node->session(settings => { client_encoding => 'UTF8' });
    my $run = sub { $session->value(encode('UTF-8', $_[0])) };
    $run->("CREATE TABLE $table_sql ($column_sql text, long text);"
          . "INSERT INTO $table_sql VALUES ('old', repeat('x', 1000))");
    my $checkpoint = $run->(q{SELECT walrec_checkpoint('commit_consistent')});
    my $xid = $run->("BEGIN; UPDATE $table_sql SET $column_sql = '$value';"
          . 'SELECT pg_current_xact_id()::xid');
    Walrec::HistoryRun::flush_log($node->session);
    $node->crash_and_restart;

    show_page(map { encode('UTF-8', $_) } 'postgres',
        "--title=$words", "--name=$xid=$words", "--mark=$checkpoint=$words");
    $browser->click('.chip.change');
    texts_are('.chip.change small', ["$table_sql:0"], 'the table');
    texts_are(
        'article td',
        [ $column, '"old"', qq{"$value"}, 'long', ('"' . 'x' x 119 . '…') x 2 ],
        'the column and its values; a long one is cut');
    texts_are('h1, .mark.own, .lane + .lane .label b', [ ($words) x 3 ], 'title, mark and name');
    is($browser->evaluate('document.title'), $words, "the window's title");
    is($browser->evaluate(q{document.querySelectorAll('img, svg, script, [src]').length}),
        1, "the only script is the page's own");
    is($browser->evaluate(q{document.querySelectorAll('a:not([href^="#r"])').length}),
        0, 'no link leaves the page');
    is_deeply([ $browser->complaints ], [], 'the browser has no complaint');
};

$browser->quit;
done_testing();
