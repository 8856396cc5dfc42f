# pg_upgrade asks for walrec to be updated on an old side that runs release 1.0, and then works.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Ledger qw(create_ledger churn open_transaction digest ledger_ok settled_ok);
use Walrec::Release;
use Walrec::Upgrade qw(create_new upgrade run_upgrade upgrade_from);

Walrec::Release::require_release();

my $old = Walrec::Release->create('old');
$old->session->run($_) for 'CREATE TABLE plain AS SELECT 1 AS n', 'CHECKPOINT';
my $new = create_new($old, 'refused');

sub refused_ok
{
    my ($label, @arguments) = @_;
    my ($succeeded, $output) = run_upgrade($old, $new, '--link', @arguments);
    ok(!$succeeded, "pg_upgrade refuses $label");
    like($output, qr/update walrec first/, 'and says what to do');
    return;
}

refused_ok('at a live --check', '--check', upgrade_from($old->data_dir));
$old->stop;
refused_ok('at --check', '--check', upgrade_from($old->data_dir));

# The release's own refusal comes only if pg_dump opens a table, which it need not for this one.
refused_ok('to restore the table');
$old->start;
is($old->session->value('TABLE plain'), 1, 'the old cluster is still usable');

create_ledger($old);
churn($old, 50);
my $loser = open_transaction($old, 1);
my $expected = digest($old);
$old->crash;
$old->use_current_library;
$old->recover;
my ($succeeded, $output) =
  run_upgrade($old, create_new($old, 'checked'), '--check', upgrade_from($old->data_dir));
ok($succeeded, 'a live --check passes once walrec is updated') or diag $output;
$old->stop;

($succeeded, $new, $output) = upgrade($old, 'new', '--link');
ok($succeeded, 'and so does the upgrade, with the extension still at 1.0') or diag $output;
$new->recover;
ledger_ok($new, $expected, q{with the release's pages});
$new->session->run('ALTER EXTENSION walrec UPDATE');
settled_ok($new, 'once the extension is updated');

done_testing();
