# Prepared transactions keep their changes and row locks across restarts, and release their waiters.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn prepare_transaction digest ledger_ok settled_ok);

my $node = Walrec::Cluster->create('main', replication => 1, checksums => 1);
create_ledger($node);
$node->session->run('CREATE TABLE locked AS SELECT 1 AS v');

# A clean start replays no WAL, and a crash after a checkpoint replays none of these changes.
my %restarts = (
    'a clean restart' => sub { $node->stop; $node->recover; },
    'a crash' => sub { $node->crash_and_restart; },
    'checkpoints and two crashes' => sub {
        my $session = $node->session;
        $session->run('SELECT walrec_checkpoint(), walrec_checkpoint()')
          if Walrec::Cluster::is_walrec();
        $session->run('CHECKPOINT');
        $node->crash_and_restart for 1, 2;
    });

for my $restart (sort keys %restarts)
{
    $node->session->run(<<'SQL');
CALL on_both('DELETE FROM @ WHERE id >= 1000');
CALL on_both('INSERT INTO @ SELECT i, 0, 0, md5(i::text) FROM generate_series(1000, 2999) i');
SQL
    prepare_transaction($node, 1, 'winner');
    prepare_transaction($node, 2, 'loser');
    $node->session->run(q{BEGIN; SELECT FROM locked FOR SHARE; PREPARE TRANSACTION 'locker'});
    churn($node, 30);
    my $before = digest($node);
    $restarts{$restart}->();
    ledger_ok($node, $before, "after $restart");

    my $session = $node->session;
    $session->run('VACUUM accounts');
    is($session->sqlstate('SELECT FROM locked FOR SHARE NOWAIT'),
        '00000', 'a shared lock is shared');
    for (
        [
            q{COMMIT PREPARED 'winner'},
            'SELECT balance FROM accounts WHERE id = 1001 FOR UPDATE', -1 ],
        [
            q{ROLLBACK PREPARED 'loser'},
            'SELECT balance FROM accounts WHERE id = 2001 FOR UPDATE', 0 ],
        [ q{COMMIT PREPARED 'locker'}, 'UPDATE locked SET v = v RETURNING v', 1 ])
    {
        my ($decision, $statement, $value) = @$_;
        my $waiter = $node->session;
        $waiter->submit($statement);
        ok($waiter->blocks, "the row is still held after $restart");
        $session->run($decision);
        is_deeply($waiter->result->{rows}, [ [$value] ], "$decision releases the waiter");
    }

    # The decisions reached the server's WAL, but perhaps not the table's log.
    $node->crash_and_restart;
    is(
        $node->session->value(
            'SELECT count(*), sum(balance) FROM accounts WHERE id >= 1000'
              . ' GROUP BY id / 1000 ORDER BY 1'
        ),
        "950|-900\n1000|0",
        'both decisions survive a crash');
    settled_ok($node, 'after the decisions');
}

done_testing();
