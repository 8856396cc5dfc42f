# The engine's codecs, page operations, undo and redo without a server: seeded properties, and the
# golden bytes of the formats. The programs are in t/unit.
use strict;
use warnings;

use Config;
use File::Temp ();
use FindBin;
use IPC::Run ();
use PostgreSQL::Test::Utils;
use Test::More;

my $SEED = 1;
my $CASES = 300;
my $sources = "$FindBin::RealBin/unit";

# Not in the test's own directory, which may be on a tmpfs mounted noexec.
my $build = File::Temp->newdir('walrec-unit-XXXX', TMPDIR => 1);

sub succeeds
{
    my ($name, @command) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $passed = IPC::Run::run(\@command, '>&', \my $output);
    return ok($passed, $name) || diag($output);
}

# Under "make installcheck", the outer make's variables are not for this one.
delete @ENV{qw(MAKEFLAGS MAKELEVEL)};
if (!succeeds('the programs build', qw(make --silent -C), $sources, "BUILD=$build"))
{
    diag('For an undefined function, add a stand-in to t/unit/memory_engine.c or no_server.c.');
    done_testing();
    exit;
}

SKIP:
{
    skip 'the golden bytes are little-endian', 1 if $Config{byteorder} !~ /\A1234/;
    succeeds('the formats are written and read as pinned',
        "$build/golden", 'check', "$sources/golden");
}

my ($list) = run_command([ "$build/properties", 'list' ]);
my @properties = split /\n/, $list;
cmp_ok(scalar @properties, '>', 0, 'there are properties');
succeeds(tr/_/ /r, "$build/properties", $SEED, $CASES, $_) for @properties;

done_testing();
