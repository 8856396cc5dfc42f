# Tables and indexes of release 1.0 take updates of indexed columns in place. That release would
# misread them afterwards, so it must refuse.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Entries qw(plans_agree);
use Walrec::Release;

Walrec::Release::require_release();
my $node = Walrec::Release->create('main', settings => { autovacuum => 'off' });
$node->session->run($_) for <<'SQL', 'VACUUM t';
CREATE TABLE t (id int PRIMARY KEY, v int) WITH (fillfactor = 50);
INSERT INTO t SELECT i, i FROM generate_series(1, 300) i;
CREATE INDEX ON t (v);
SQL
$node->stop;
$node->use_current_library;
$node->start;

my $s = $node->session(settings => { 'walrec.indexed_in_place' => 'on' });
is($s->value('UPDATE t SET v = 1000 WHERE id = 1 RETURNING ctid'), '(0,1)', 'an old row stays');
plans_agree($s, 'SELECT count(*), sum(v) FROM t WHERE v > 0', '300|46149', 'the old index serves');
is($s->value(q{SELECT format_version FROM generate_series(0, 1) b, walrec_page('t', b)}),
    "2\n1", 'the page with the mark has the new format version');
$node->verify_ok('the table is sound');
$node->stop;

$node->use_released_library;
$node->launch;
my $refusal =
    $node->wait_for_connection
  ? $node->session->query('SELECT count(*) FROM t WHERE v = 1')->{error}
  : PostgreSQL::Test::Utils::slurp_file($node->logfile);
like($refusal, qr/version 2/, 'the release refuses it');
$node->crash;

done_testing();
