# Test points are off unless enabled at server start, are for superusers, and reject bad input.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Trouble qw(create_numbers total fails_with log_position log_since);

Walrec::Cluster::require_walrec();

my $arm = q{SELECT walrec_arm_point('commit-before', 'error')};
my $update = 'UPDATE t SET v = v + 1';

my $node = Walrec::Cluster->create('main',
    settings => { 'walrec.armed_points' => 'commit-before:error' });
my $session = $node->session;
create_numbers($session, 't', 1);
is($session->sqlstate($update), '00000', 'walrec.armed_points alone arms nothing');
is($session->value('SELECT sum(hits) FROM walrec_test_points'), 0, 'and nothing is counted');
fails_with($session, $arm, '55000', [qr/HINT: .*walrec[.]test_points/], 'arming is refused');
is($session->sqlstate('SET walrec.test_points = on'), '55P02', 'they cannot be enabled later');

$node->stop;
$node->recover('walrec.test_points' => 'on', 'walrec.armed_points' => 'commit-before:error:1');
$session = $node->session;
is($session->sqlstate($update), '00000', 'an armed point lets the given number pass');
fails_with($session, $update, 'XX000', [qr/commit-before failed on request/], 'and then acts');
is($node->point_hits('commit-before'), 2, 'both arrivals are counted');
is(total($session, 't'), '1|3', 'the failed commit is rolled back');

$node->arm_point('commit-before', 'wait');
$session->submit($update);
$node->wait_at_point('commit-before');
is(total($node, 't'), '1|3', 'a waiting commit has not happened');
$node->release_point('commit-before');
is($session->result->{tag}, 'UPDATE 1', 'and goes on when released');

for (
    [ q{'nowhere', 'crash'}, qr/unknown walrec test point "nowhere"/ ],
    [ q{'commit-before', 'sulk'}, qr/unknown walrec test point action "sulk"/ ],
    [ q{'commit-before', 'crash', -1}, qr/must not be negative/ ])
{
    my ($arguments, $message) = @$_;
    fails_with($session, "SELECT walrec_arm_point($arguments)",
        '22023', [$message], "$arguments is rejected");
}

$session->run('CREATE ROLE visitor; SET ROLE visitor');
is($session->sqlstate($_), '42501', "another role may not: $_")
  for $arm, 'TABLE walrec_test_points', 'SHOW walrec.armed_points';
$node->session->run('GRANT EXECUTE ON FUNCTION walrec_arm_point TO visitor');
fails_with($session, $arm, '42501', [qr/only a superuser/], 'not even with a grant');
$node->stop;

for (
    [ 'commit-before', qr/"commit-before" in walrec.armed_points is not name:action/ ],
    [ 'nowhere:crash', qr/unknown walrec test point "nowhere"/ ])
{
    my ($setting, $message) = @$_;
    my $position = log_position($node);
    $node->launch('walrec.test_points' => 'on', 'walrec.armed_points' => $setting);
    $node->wait_for_exit;
    like(log_since($node, $position), $message, "the server does not start with $setting");
}
$node->discard;

done_testing();
