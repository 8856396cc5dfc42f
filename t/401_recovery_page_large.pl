# The recovery page of a long log: a summary of bounded size whose counts add up.
# WALREC_PAGE_ROWS sets the size of the loser; the log has about twice as many records.
use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";
use List::Util qw(sum0);
use PostgreSQL::Test::Utils;
use Test::More;
use Walrec::Browser;
use Walrec::Histories;

Walrec::Cluster::require_walrec();
Walrec::Browser::require_chromium();

my $ROWS = $ENV{WALREC_PAGE_ROWS} // 100_000;
my $COMMITS = 500;
my $page = PostgreSQL::Test::Utils::tempdir() . '/page.html';
my @command = ("$FindBin::RealBin/../scripts/recovery-page", '--output', $page, 'postgres');

sub number { my ($text) = @_; return ($text =~ /([\d,]+)/)[0] =~ tr/,//dr; }

my $node = Walrec::Histories::create_cluster('main');
my ($session, $loser, $prepared) = map { $node->session } 1 .. 3;
$session->run("CREATE TABLE big AS SELECT n, 0 AS v FROM generate_series(1, $ROWS) n;"
      . 'CREATE TABLE small (n int)');
$session->run(q{SELECT walrec_checkpoint('commit_consistent')});
my $loser_xid = $loser->value('BEGIN; SELECT pg_current_xact_id()::xid');
for my $fifth (0 .. 4)
{
    $loser->run("UPDATE big SET v = 1 WHERE n % 5 = $fifth");
    $session->run('INSERT INTO small VALUES (1)') for 1 .. $COMMITS / 5;
}
my $prepared_xid = $prepared->value(
    q{BEGIN; INSERT INTO small VALUES (2); SELECT pg_current_xact_id()::xid;
      PREPARE TRANSACTION 'p'});
$node->crash_and_restart;

$session = $node->session;
$node->command_checks_all(\@command, 0, [qr/\Awrote /], [qr/\A\z/], 'the page');
cmp_ok(-s $page, '<', 400_000, 'is small: ' . (-s $page) . ' bytes');

my $browser = Walrec::Browser->new;
$browser->show($page);
my $records = $session->value(
    'SELECT count(*)
     FROM walrec_last_recovery, walrec_log_outline(checkpoint_lsn, undo_end_lsn - 1)');
cmp_ok($records, '>', 2 * $ROWS, 'for a long log');
is(number($browser->texts('#log h2')), $records, 'whose records it counts');
is(sum0(map { number($_) } $browser->each_of('.chip', 'e => e.title')),
    $records, 'each of them in one bar');
is_deeply(
    [ $browser->texts('.lane .label') ],
    [ 'no transaction', "xid $loser_xid loser", "xid $prepared_xid prepared", "$COMMITS others" ],
    'small finished transactions share a lane');
ok($browser->evaluate(q{(e => e.scrollWidth <= e.clientWidth)(document.querySelector('.scrolls'))}),
    'the picture fits the window');

my ($crash) = $browser->boxes('.line.crash');
is(scalar(grep { $_->{right} > $crash->{right} } $browser->boxes('.chip.change')),
    0, 'changes are drawn before the crash');
is(scalar(grep { $_->{left} < $crash->{left} } $browser->boxes('.chip.clr')), 0, 'CLRs after it');
my @arcs = $browser->boxes('.arc');
ok(@arcs > 1 && @arcs <= 8, 'a few arcs join them');
is(scalar(grep { $_->{left} > $crash->{left} || $_->{right} < $crash->{right} } @arcs),
    0, 'across the crash');

my $dropped = $node->last_recovery->{trace_dropped};
is(number(($browser->texts('.caveat'))[0] =~ s/\A\D+//r), $dropped, 'it says what the trace lacks');
ok(scalar $browser->boxes('.strip.redo .untraced'), 'and shows where');
is(scalar(my @steps = $browser->texts('#redo-steps tbody tr')), 150, 'lists are cut short');

# Each bar gives the options that draw just its stretch.
my $looks = 0;
while ($browser->evaluate(q{timeline.className}) eq 'summary' && ++$looks < 5)
{
    $browser->click('.chip.clr');
    my $count = number($browser->texts('article h3'));
    my (undef, @options) = split ' ', ($browser->texts('article code'))[0];
    $node->command_ok([ @command, @options ], "@options");
    $browser->show($page);
    cmp_ok(number($browser->texts('#log h2')), '>=', $count, "has that bar's $count records");
}
$browser->click('.chip.clr');
like(($browser->texts('article .words'))[0],
    qr/\Aundoes the update .* of big: v 1 -> 0\z/, 'down to a single record');
is_deeply([ $browser->complaints ], [], 'the browser has no complaint');

# walrec.max_log_size outranks the trace, and takes the start of the loser.
$session->run($_)
  for q{COMMIT PREPARED 'p'}, q{ALTER SYSTEM SET walrec.max_log_size = '8MB'},
  'SELECT pg_reload_conf()';
$session->poll_until(
    q{SELECT oldest_lsn > undo_reach_lsn
      FROM walrec_checkpoint('cache_consistent'), walrec_stats, walrec_last_recovery});
$node->command_checks_all(\@command, 0, [qr/\Awrote /], [qr/has been discarded/], 'what is left');
$browser->show($page);
like(($browser->texts('.caveat'))[0], qr/\AThe log before \S+ has been discarded/, 'says so');

$browser->quit;
done_testing();
