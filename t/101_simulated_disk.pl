# The simulated disk by itself, under a small program instead of a server.
use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Errno qw(EIO ENOSPC);
use File::Find qw(find);
use IPC::Run ();
use List::Util qw(uniq);
use PostgreSQL::Test::Utils;
use Test::More;
use Walrec::PowerCut;

my $PRELUDE = <<'PERL';
use Fcntl; use IO::Handle;
chdir shift or die;
sub put { my ($path, $offset, $bytes, $flags) = @_;
    sysopen(my $f, $path, O_WRONLY | O_CREAT | ($flags // 0)) or return 0;
    sysseek $f, $offset, 0; return syswrite $f, $bytes; }
sub sync { sysopen(my $f, $_[0], O_RDONLY) or die; return $f->sync; }
sub report { print $_[0] ? 'ok ' : 0 + $! . ' '; }
PERL

my $OLD = 'o' x 8192;
my ($root, $disk);

sub new_disk
{
    my $directory = PostgreSQL::Test::Utils::tempdir;
    mkdir($root = "$directory/root") or die "mkdir: $!";
    append_to_file("$root/a", $OLD);
    $disk = Walrec::PowerCut->new($root, "$directory/state");
    return;
}

sub run_program
{
    my ($program) = @_;
    local %ENV = (%ENV, $disk->environment);
    IPC::Run::run([ $^X, '-e', "$PRELUDE \$| = 1; $program", $root ], '>', \my $output);
    return $output;
}

# { path => contents } after the program and a power cut, starting from one durable file "a".
sub survivors
{
    my ($program, $odds, $seed) = @_;
    new_disk();
    run_program($program);
    $disk->cut(seed => $seed // 1, odds => $odds);
    my %files;
    my $collect = sub { $files{ substr $_, 1 + length $root } = -d $_ ? 'dir' : slurp_file($_) };
    find({ wanted => sub { $collect->() if $_ ne $root }, no_chdir => 1 }, $root);
    return \%files;
}

my $EVERYTHING = q{put('a', 100, 'n' x 9000); truncate 'a', 5; mkdir 'd'; put('d/b', 0, 'b');
    link 'a', 'c'; rename 'd/b', 'a'; unlink 'c'; rmdir 'd';
    put('e', 0, 'long'); put('e', 0, 'e', O_TRUNC)};
is_deeply(survivors($EVERYTHING, 'keep'), { a => 'b', e => 'e' }, 'every call can be kept');
is_deeply(survivors($EVERYTHING, 'drop'), { a => $OLD }, 'every call can be lost');

for (
    [ 'a synced write', q{put('a', 0, 'n' x 8192); sync('a'); put('a', 0, 'x')}, a => 'n' x 8192 ],
    [ 'a write with O_DSYNC', q{put('a', 0, 'n' x 8192, O_DSYNC)}, a => 'n' x 8192 ],
    [ 'a synced truncation', q{truncate 'a', 3; sync('a')}, a => 'ooo' ],
    [
        'a synced new file, with its directory', q{mkdir 'd'; put('d/b', 0, 'b'); sync('d/b')},
        a => $OLD,
        d => 'dir',
        'd/b' => 'b' ],
    [
        'the name, not the data, in a synced directory', q{put('b', 0, 'b'); sync('.')},
        a => $OLD,
        b => '' ],
    [ 'an unlink in a synced directory', q{unlink './a'; sync('.')} ],
    [ 'a rename in a synced directory', q{rename 'a', 'b'; sync('.')}, b => $OLD ],
    [ 'the old name when only the file is synced', q{rename 'a', 'b'; sync('b')}, a => $OLD ])
{
    my ($what, $program, %expected) = @$_;
    is_deeply(survivors($program, 'drop'), \%expected, "the worst cut leaves $what");
}

my $TWO_WRITES = q{put('a', 0, 'p' x 8192); put('a', 0, 'q' x 8192)};
my @torn = map { survivors($TWO_WRITES, 'tear', $_)->{a} } 1 .. 5, 1;
is(scalar(grep { /\A(?:o{512}|p{512}|q{512}){16}\z/ } @torn), 6, 'tears fall between sectors');
like(join('', @torn), qr/\A(?=.*o)(?=.*p)(?=.*q)/, 'a sector can hold any of its versions');
is($torn[0], $torn[-1], 'a seed repeats its outcome');
is(scalar(uniq @torn), 5, 'other seeds give others');

my @grown = map { survivors(q{put('a', 8192, 'n' x 1024)}, 'mix', $_)->{a} } 1 .. 20;
is(scalar(grep { /\Ao{8192}(?:(?:n{512}|\0{512}){2})?\z/ } @grown),
    20, 'an extension is absent, or each of its sectors is new or zero');
ok((grep { /\0/ } @grown) && (grep { $_ eq $OLD } @grown), 'and both happen');

my $CALLS = q{report(put('a', 0, 'x')); report(put('a', 8192, 'x')); report(put('b', 0, 'x'));
    report(sync('a'))};
my ($full, $broken) = (ENOSPC, EIO);
new_disk();
$disk->fail(calls => 'grow', error => 'ENOSPC');
is(run_program($CALLS), "ok $full $full ok ", 'a full disk refuses only what needs space');
is($disk->status->{failed_calls}, 2, 'refusals are counted');
$disk->heal;
$disk->fail(calls => [qw(write sync)], error => 'EIO', path => 'a*', skip => 1, times => 2);
is(
    run_program("$CALLS; $CALLS"),
    "ok $broken ok $broken ok ok ok ok ",
    'a rule obeys its path, skip and times');

new_disk();
$disk->power_off_at(calls => 'sync');
is(run_program($CALLS), 'ok ok ok ', 'the power can fail just before a chosen call');
is(run_program($CALLS), '', 'and stays off');
ok($disk->cut(seed => 1, odds => 'drop')->{power_off}, 'until the cut');
is(slurp_file("$root/a"), $OLD, 'which loses what that call would have synced');

done_testing();
