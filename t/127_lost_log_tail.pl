# Log pages that are lost never pass for the end of the log, wherever the loss begins.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use File::Copy qw(copy);
use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(log_place read_block overwrite);
use Walrec::Trouble qw(create_numbers total leave_open fails_with);

Walrec::Cluster::require_walrec();

my $node = Walrec::Cluster->create(
    'main',
    replication => 1,
    checksums => 1,
    settings => {
        autovacuum => 'off',
        log_statement => 'none',
        'walrec.checkpoint_interval' => '1d' });
my $saved = $node->basedir . '/saved';

sub end_of_log
{
    my ($session) = @_;
    return $session->value('SELECT insert_lsn FROM walrec_stats');
}

# Runs the damage on the stopped server's segment, and then puts the segment back.
sub closes_tables
{
    my ($label, $place, $sqlstate, $damage) = @_;
    my $file = $node->data_dir . "/$place->{path}";
    copy($file, $saved) or die "could not save $file: $!\n";
    $damage->($file);
    $node->start;
    fails_with($node->session, 'TABLE t', $sqlstate, [ qr{base/9}, qr/HINT: .*backup/ ], $label);
    $node->stop;
    copy($saved, $file) or die "could not put $file back: $!\n";
    return;
}

# Inserts rows of all sizes until the log ends exactly where a page does.
sub fill_page_exactly
{
    my ($session) = @_;
    $session->run(<<'SQL');
DO $$
DECLARE room int;
BEGIN
    FOR i IN 1 .. 20000 LOOP
        SELECT 8160 - (insert_lsn - '0/0') % 8160 INTO room FROM walrec_stats;
        EXIT WHEN room = 8160 AND i > 1;
        INSERT INTO filler
            VALUES (repeat('f', CASE WHEN room > 1700 THEN 1000 ELSE room - 30 - i % 41 END));
    END LOOP;
END $$
SQL
    return log_place(end_of_log($session));
}

# The first transaction stays open, so the master record knows nothing of how far the log goes.
my $first = leave_open($node, 'CREATE TABLE holder AS SELECT 1');
$first->run(q{PREPARE TRANSACTION 'holder'});
my $session = $node->session;
create_numbers($session, 't', 200);
$session->run('CREATE TABLE filler (letters text)');

my $open = leave_open($node, 'INSERT INTO filler VALUES (NULL)');
$session->poll_until(q{SELECT count(*) = 2 FROM walrec_transactions});
my $boundary = fill_page_exactly($open);
is($boundary->{offset}, 32, 'the log ends with a page');
$session->run('CHECKPOINT');
$node->crash;
$node->launch('walrec.test_points' => 'on', 'walrec.armed_points' => 'undo-before:wait');
is(total($node->wait_for_connection, 't'), '200|200', 'such a log is sound');
is(log_place($node->last_recovery->{end_lsn})->{block}, $boundary->{block}, 'and ends there');
$node->restart;

$node->session->run(q{BEGIN; UPDATE t SET v = 0; PREPARE TRANSACTION 'loser'});
my $tail = log_place(end_of_log($node->session));
$node->stop;
my $lost = "\0" x (8192 * ($tail->{block} - $boundary->{block} + 1));
closes_tables('pages zeroed from between two records',
    $boundary, 'XX001', sub { overwrite($node, $boundary, 0, $lost) });
closes_tables('a file cut there',
    $boundary, 'XX001', sub { truncate shift, 8192 * $boundary->{block} });
closes_tables('the only segment emptied', $boundary, 'XX001', sub { truncate shift, 0 });

$node->recover;
$node->session->run("ROLLBACK PREPARED '$_'") for qw(loser holder);
$node->restart;
my $early = log_place(end_of_log($node->session));
my $older = read_block($node, $early);
$node->session->run('UPDATE t SET v = 2');
$tail = log_place(end_of_log($node->session));
$node->stop;
$older .= "\0" x (8192 * ($tail->{block} - $early->{block} + 1));
closes_tables('an older state of the segment',
    $early, 'XX001', sub { overwrite($node, $early, 0, $older) });

$node->recover;
is(total($node, 't'), '200|400', 'with the pages back, the rows are right');
$node->verify_ok('at the end', 'postgres');
$node->stop;

done_testing();
