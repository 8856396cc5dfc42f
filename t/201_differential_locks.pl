# The differential test gets past each listed case in which heap's row locks differ, counts it,
# and still reports what merely looks like one. Random rounds meet these too seldom to show that.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Differential;
use Walrec::Differential::ScriptedRound;

plan skip_all => 'heap does not differ from itself' if !Walrec::Cluster::is_walrec();

my $test = Walrec::Differential->new;

# Returns the names of the cases that the script met, or else the report of a difference.
sub play
{
    my ($script, %arguments) = @_;
    my %counts;
    my $round =
      Walrec::Differential::ScriptedRound->new(%$test, %arguments, seed => 1, counts => \%counts);
    return eval { $round->play($script); join ', ', sort keys %{ $counts{'heap locks'} } } // $@;
}

my $OLD_SNAPSHOT = 'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM plain';
my $LOCK = 'SELECT n FROM plain WHERE id = 1 FOR';
my $UPDATE = 'UPDATE plain SET n = n + 1 WHERE id = 1';
my $DELETE = 'DELETE FROM plain WHERE id = 1';

is(play(<<"SCRIPT"), 'a queue for a holder that has ended', "$_ behind a waiter")
1: BEGIN; $LOCK KEY SHARE; SAVEPOINT s; $DELETE; ROLLBACK TO s
2: $DELETE
3: $LOCK $_
SCRIPT
  for 'SHARE', 'KEY SHARE SKIP LOCKED';

is(play(<<"SCRIPT"), '', 'a waiter stays if no holder has ended');
1: BEGIN; $LOCK KEY SHARE
2: $DELETE
3: $LOCK SHARE
SCRIPT

my $LATE_KEY_SHARE = "1: $OLD_SNAPSHOT\n2: $OLD_SNAPSHOT\n3: $UPDATE\n1: $LOCK KEY SHARE\n";
is(play("${LATE_KEY_SHARE}2: $DELETE"), 'a doomed write behind a late KEY SHARE', 'DELETE');
is(play("${LATE_KEY_SHARE}2: $LOCK UPDATE SKIP LOCKED"),
    'NOWAIT or SKIP LOCKED beside a late KEY SHARE', 'SKIP LOCKED');

my $EARLY_KEY_SHARE = "1: BEGIN; $LOCK KEY SHARE\n2: $OLD_SNAPSHOT\n4: $OLD_SNAPSHOT\n3: $UPDATE\n";
is(play("${EARLY_KEY_SHARE}2: $DELETE\n4: $UPDATE"), 'a doomed write behind a waiter', 'UPDATE');

is(play(<<"SCRIPT"), 'a doomed lock behind a newer version', 'a locking SELECT that has waited');
1: BEGIN; $LOCK KEY SHARE
2: $OLD_SNAPSHOT
3: $UPDATE
2: $LOCK UPDATE
3: BEGIN; $UPDATE
1: COMMIT
SCRIPT

is(play(<<"SCRIPT"), 'a doomed lock behind a newer version', 'a locking SELECT beside KEY SHARE');
${EARLY_KEY_SHARE}3: BEGIN; $UPDATE
2: $LOCK SHARE
SCRIPT

is(play(<<"SCRIPT"), 'KEY SHARE past an update under FOR UPDATE', 'a lock that an update implies');
2: $OLD_SNAPSHOT
3: BEGIN; $LOCK SHARE; $UPDATE; SAVEPOINT s; $LOCK UPDATE; $UPDATE; COMMIT
2: $LOCK KEY SHARE
SCRIPT

# A failed round must be the last.
like(
    play("${EARLY_KEY_SHARE}2: $DELETE", tamper => <<'SQL'),
CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE serialization_failure; END';
CREATE TRIGGER fail BEFORE DELETE ON plain EXECUTE FUNCTION fail()
SQL
    qr/the twins differ.*waits for a lock.*40001/s,
    'a 40001 that does not wait for a KEY SHARE from before the update is reported');

done_testing();
