# Starting without the library by mistake loses nothing once it is put back.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use PostgreSQL::Test::Utils;
use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn open_transaction prepare_transaction digest ledger_ok
  settled_ok walrec_only);

my $node = Walrec::Cluster->create('main', replication => 1, checksums => 1);
create_ledger($node);
churn($node, 100);
my $loser = open_transaction($node, 1);
prepare_transaction($node, 2, 'undecided');
my $expected = digest($node);
$node->stop;

# After a clean stop the server runs, and heap tables work.
$node->launch(shared_preload_libraries => '');
my $session = $node->wait_for_connection or die 'the server did not start';
is($session->value('SELECT count(*) FROM twin'), 3000, 'heap tables work without the library');
walrec_only(
    sub {
        for my $statement (
            'TABLE accounts',
            'DELETE FROM accounts',
            'VACUUM accounts',
            'CREATE TABLE other (i int) USING walrec')
        {
            my $result = $session->query($statement);
            like(join(' ', map { $_ // '' } @$result{qw(error detail hint)}),
                qr/shared_preload_libraries/, "$statement says what to set");
        }
    });

# The engine is not there to see this transaction end.
$session->run($_) for q{ROLLBACK PREPARED 'undecided'}, 'VACUUM FREEZE twin', 'CHECKPOINT';
$node->stop;
$node->recover;
ledger_ok($node, $expected, 'with the library back');
settled_ok($node, 'with the library back');

# After a crash the server cannot replay the WAL, and must not skip it.
churn($node, 100);
$loser = open_transaction($node, 1);
$expected = digest($node);
$node->crash;
walrec_only(
    sub {
        my $offset = -s $node->logfile;
        $node->launch(shared_preload_libraries => '');
        ok(!$node->wait_for_connection, 'crash recovery without the library fails');
        like(slurp_file($node->logfile, $offset), qr/shared_preload_libraries/, 'and says why');
        $node->crash;
    });
$node->recover;
ledger_ok($node, $expected, 'after crash recovery with the library back');
settled_ok($node, 'after crash recovery with the library back');

done_testing();
