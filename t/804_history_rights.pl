# Nobody reads or changes through history what they could not through SQL.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Past qw(history_cluster point commit);

my $node = history_cluster('main');
my $admin = $node->session;
my $user = $node->session;
my $DENIED = '42501';
my $ALLOWED = '00000';

$admin->run(<<'SQL');
CREATE ROLE clerk;
CREATE TABLE t (id int PRIMARY KEY, v int, secret text);
CREATE TABLE parts (id int, v int) PARTITION BY LIST (id);
CREATE TABLE p1 PARTITION OF parts FOR VALUES IN (1);
CREATE TABLE p2 PARTITION OF parts FOR VALUES IN (2);
INSERT INTO t VALUES (1, 0, 'a'), (2, 0, 'b'), (3, 0, 'c'); INSERT INTO parts VALUES (1, 0)
SQL
my $then = point($admin);
my %revert =
  map { ($_->[0] => q{SELECT walrec_revert('} . commit($admin, $_->[1]) . q{')}) }
  [ value => 'UPDATE t SET v = 1 WHERE id = 1' ],
  [ secret => q{UPDATE t SET secret = 'x' WHERE id = 2} ],
  [ delete => 'DELETE FROM t WHERE id = 3' ], [ insert => 'INSERT INTO t VALUES (4)' ],
  [ move => 'UPDATE parts SET id = 2' ];
my @reads = (
    "SELECT id FROM walrec_as_of(NULL::t, $then)",
    "SELECT r FROM walrec_as_of(NULL::t, $then) r",
    "SELECT xid FROM walrec_changes(NULL::t, $then)");
my $image = q{SELECT walrec_page_image('t', 0)};
$user->run('SET ROLE clerk');

sub expect
{
    my ($grant, $statements, $sqlstate, $label) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    $admin->run($grant) if $grant;
    my @got;
    for my $sql (@$statements)
    {
        push @got, $user->sqlstate("BEGIN; $sql");
        $user->run('ROLLBACK');
    }
    return is("@got", join(' ', ($sqlstate) x @$statements), $label);
}

my $repair = q{SELECT walrec_repair_page('t', 0)};
expect(
    'GRANT ALL ON t, parts TO clerk',
    [ @reads, values %revert, $repair, $image, 'SELECT walrec_history_point()' ],
    $DENIED, 'no function is public');
expect(<<'SQL', [ @reads, values %revert ], $DENIED, 'EXECUTE alone gives nothing');
REVOKE ALL ON t, parts FROM clerk;
GRANT EXECUTE ON FUNCTION walrec_as_of, walrec_changes, walrec_revert, walrec_page_image,
                          walrec_repair_page TO clerk
SQL
expect(
    'GRANT SELECT (id, v), UPDATE ON t TO clerk',
    [ @reads, $revert{value} ],
    $DENIED, 'nor do some of the columns');
expect('REVOKE UPDATE ON t FROM clerk; GRANT SELECT (secret) ON t TO clerk',
    \@reads, $ALLOWED, 'all columns allow reading');
expect('', [ values %revert, $repair, $image ], $DENIED, 'but no writing, and no raw page');
expect(
    'GRANT UPDATE (v) ON t TO clerk',
    [ $revert{value} ],
    $ALLOWED, 'a column may be reverted by who may update it');
expect(
    'GRANT INSERT (id, v) ON t TO clerk',
    [ @revert{qw(secret delete insert)} ],
    $DENIED, 'and no other');
expect(
    'GRANT INSERT (secret) ON t TO clerk',
    [ $revert{delete} ],
    $ALLOWED, 'a delete takes INSERT');
expect('GRANT DELETE ON t TO clerk', [ $revert{insert} ], $ALLOWED, 'an insert takes DELETE');

expect(
    'GRANT SELECT, UPDATE ON p1, p2 TO clerk',
    [ $revert{move}, "SELECT FROM walrec_as_of(NULL::parts, $then)" ],
    $DENIED, 'rights on partitions do not reach their parent');
expect(
    'REVOKE ALL ON p1, p2 FROM clerk; GRANT SELECT, UPDATE (id) ON parts TO clerk',
    [ $revert{move}, "SELECT FROM walrec_as_of(NULL::parts, $then)" ],
    $ALLOWED,
    'those on the parent reach the partitions');
expect('', ["SELECT FROM walrec_as_of(NULL::p1, $then)"], $DENIED, 'but not by their own names');

expect(<<'SQL', [ @reads, values %revert ], $DENIED, 'row-level security refuses');
GRANT ALL ON t TO clerk; ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (id = 1);
ALTER TABLE parts ENABLE ROW LEVEL SECURITY
SQL
expect(
    'ALTER ROLE clerk BYPASSRLS',
    [ @reads, values %revert ],
    $ALLOWED, 'unless the role bypasses it');

expect(<<'SQL', [ $revert{value} ], $DENIED, 'a trigger is not for everyone to get past');
CREATE FUNCTION guard() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN RAISE 'no'; END$$;
CREATE TRIGGER guard BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION guard()
SQL
expect(
    'CREATE RULE keep AS ON DELETE TO t DO INSTEAD NOTHING',
    [ $revert{insert}, $repair ],
    $DENIED, 'nor a rule, nor is a repair');
expect('ALTER TABLE t OWNER TO clerk', [ @revert{qw(value insert)}, $image ], $ALLOWED, 'the owner may');
expect('', [$repair], '55000', 'and may ask for a repair');
expect('', [q{SELECT walrec_repair_page('t', 0, walrec_page_image('t', 0))}],
    $DENIED, 'but only a superuser may supply a page');
expect(
    'ALTER ROLE clerk NOBYPASSRLS; ALTER TABLE t FORCE ROW LEVEL SECURITY',
    [ @reads, $revert{value} ],
    $DENIED, 'forced policies bind the owner too');
expect(
    'ALTER TABLE t NO FORCE ROW LEVEL SECURITY; CREATE SCHEMA closed; ALTER TABLE t SET SCHEMA closed',
    [ $revert{value} ],
    $DENIED, 'and so does a closed schema');
expect('GRANT USAGE ON SCHEMA closed TO clerk', [ $revert{value} ], $ALLOWED, 'until it is opened');

done_testing();
