# Damage to the log or the master record gives an error that names the place and what to do. The
# server and its heap tables keep working, and with the file put back nothing is lost.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use File::Copy qw(copy);
use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(log_place master_place read_block overwrite flip_bit);
use Walrec::Trouble qw(create_numbers total leave_open grow_log trim_log fails_with);

Walrec::Cluster::require_walrec();

my %OFFSET = (
    lower => 12,
    log_version => 24,
    log_page_number => 28,
    master_magic => 24,
    master_version => 28,
    master_checkpoint => 32);

my $node;

sub naming
{
    my ($place, @more) = @_;
    return [ qr/block $place->{block} of .*\Q$place->{path}\E\b/, qr/HINT: .*backup/, @more ];
}

# Starts the stopped server with the damage done, runs the checks, stops it and repairs the file.
sub with_damage
{
    my ($place, $damage, $checks) = @_;
    my $file = $node->data_dir . "/$place->{path}";
    my $saved = $node->basedir . '/saved';
    copy($file, $saved) or die "could not save $file: $!\n";
    $damage->($file);
    $node->launch;
    $checks->($node->wait_for_connection // die "the server did not start\n");
    $node->stop;
    copy($saved, $file) or die "could not put $file back: $!\n";
    return;
}

# Restart needs the damaged place, so no walrec table may be used.
sub closes_tables
{
    my ($label, $place, $damage, $sqlstate, $patterns) = @_;
    return with_damage(
        $place, $damage,
        sub {
            my ($session) = @_;
            subtest $label => sub {
                fails_with($session, $_, $sqlstate, $patterns, $_)
                  for 'SELECT sum(v) FROM t', 'INSERT INTO empty VALUES (1)';
                is($session->sqlstate('UPDATE plain SET v = v + 1'), '00000', 'heap works');
            };
        });
}

sub check_master
{
    my ($checksums) = @_;
    my $master = master_place();
    for my $field (qw(master_magic master_checkpoint))
    {
        closes_tables("a flipped bit in $field",
            $master, sub { flip_bit($node, $master, $OFFSET{$field}) },
            'XX001', naming($master));
    }
    return if $checksums;
    closes_tables('a missing master record',
        $master, sub { unlink shift }, 'XX001', naming($master, qr/missing/));
    closes_tables('a newer master record',
        $master, sub { overwrite($node, $master, $OFFSET{master_version}, pack 'L', 3) },
        '0A000', naming($master, qr/version 3, but this build reads versions 1 to 2/, qr/release/));
    return;
}

# Everything from the checkpoint to the end is read by analysis.
sub check_recent_log
{
    my ($checksums, $lsn) = @_;
    my $page = log_place($lsn->{recent}, 12);
    closes_tables('a flipped bit in a record that analysis needs',
        $page, sub { flip_bit($node, $page, $page->{offset}) },
        'XX001', naming($checksums ? $page : log_place($lsn->{recent})));
    return if $checksums;

    closes_tables('a log page from another place',
        $page, sub { flip_bit($node, $page, $OFFSET{log_page_number}) },
        'XX001', naming($page));
    closes_tables('a newer log page',
        $page, sub { overwrite($node, $page, $OFFSET{log_version}, pack 'S', 3) },
        '0A000', naming($page, qr/version 3, but this build reads versions 1 to 2/, qr/release/));
    closes_tables('a zeroed log page',
        $page, sub { overwrite($node, $page, 0, "\0" x 8192) },
        'XX001', [ qr/\Q$page->{path}\E/, qr/HINT: .*backup/ ]);

    # The fill mark of the last page says where the log ends.
    my $tail = log_place($lsn->{end}, -1);
    for ([ 'inside the last record' => $tail ], [ 'a record early' => log_place($lsn->{last}) ])
    {
        my ($where, $end) = @$_;
        closes_tables("a log that claims to end $where",
            $tail, sub { overwrite($node, $tail, $OFFSET{lower}, pack 'S', $end->{offset}) },
            'XX001', naming($tail));
    }
    for my $place ($page, $tail)
    {
        closes_tables("a missing segment $place->{path}",
            $place, sub { unlink shift },
            '58P01', [ qr/\Q$place->{path}\E/, qr/HINT: Put the file back/ ]);
    }
    return;
}

sub check_put_back_while_running
{
    my ($lsn) = @_;
    my $tail = log_place($lsn->{end}, -1);
    my $file = $node->data_dir . "/$tail->{path}";
    rename $file, "$file.away" or die "could not move $file: $!\n";
    $node->start;
    my $session = $node->session;
    is($session->sqlstate('TABLE t'), '58P01', 'the last segment is missed');
    rename "$file.away", $file or die "could not move $file back: $!\n";
    is($session->value("SELECT insert_lsn >= '$lsn->{end}' FROM walrec_stats"),
        't', 'put back under a running server, it is part of the log again');
    $node->stop;
    return;
}

# This record lies before the checkpoint. Only those who follow its row's chain need it.
sub check_old_record
{
    my ($checksums, $lsn) = @_;
    my $page = log_place($lsn->{old}, 12);
    my $read = 'SELECT sum(v) FROM t';
    with_damage(
        $page,
        sub { flip_bit($node, $page, $page->{offset}) },
        sub {
            my ($session) = @_;
            my $named = naming($checksums ? $page : log_place($lsn->{old}));
            fails_with($session, $read, 'XX001', $named, 'a damaged old version is an error');
            like($session->value(q{SELECT fault FROM walrec_verify('t')}),
                $named->[0], 'walrec_verify reports it');
            is($session->sqlstate('TABLE filler'), '00000', 'other tables can be read');
        });
    with_damage(
        $page,
        sub { unlink shift },
        sub {
            my ($session) = @_;
            my $named = [ qr/\Q$page->{path}\E/, qr/HINT: Put the file back/ ];
            fails_with($session, $read, '58P01', $named, 'so is one in a missing segment');
            $session->run(q{ROLLBACK PREPARED 'holder'});
            fails_with($session, 'UPDATE t SET v = 5', '58P01', $named, 'undo does not skip it');
        });
    return;
}

# Redo has all that it needs in the server's WAL, and must not be skipped along with analysis.
sub check_crash_with_damage
{
    my $session = $node->session;
    my $page = log_place($session->value('SELECT walrec_checkpoint()'), 5);
    grow_log($session, 1);
    $session->run($_) for 'CHECKPOINT', 'UPDATE t SET v = v + 1';
    my $loser = leave_open($node, 'UPDATE t SET v = 0');
    $node->crash;
    flip_bit($node, $page, $page->{offset});
    $node->start;
    fails_with($node->session, 'TABLE t', 'XX001', [ qr/\Q$page->{path}\E/, qr/HINT: .*backup/ ],
        'a crash restart that meets damage keeps the tables closed');
    $node->stop;
    flip_bit($node, $page, $page->{offset});
    $node->recover;
    is(total($node, 't'), '200|400', 'once it is mended, the last commit is there and no more');
    return;
}

# Leaves the server stopped, with a prepared update in the first segment, the last checkpoint in a
# later one, and the end of the log in a later one still. Returns their LSNs.
sub set_up
{
    my $session = $node->session;
    create_numbers($session, 't', 200);
    $session->run('CREATE TABLE empty (v int); CREATE TABLE plain USING heap AS SELECT 1 AS v');
    $session->run(q{BEGIN; UPDATE t SET v = 2; PREPARE TRANSACTION 'holder'});
    my %lsn = (
        old => $session->value(
            q{SELECT max(lsn) FROM walrec_log_outline() WHERE operation = 'update'}));
    grow_log($session, 5);
    trim_log($session);
    grow_log($session, 5);
    $lsn{recent} = $session->value(<<'SQL');
SELECT lsn FROM walrec_log_outline((SELECT checkpoint_lsn FROM walrec_stats)) OFFSET 20 LIMIT 1
SQL

    # Until the last record lies well inside one page.
    do
    {
        $session->run('INSERT INTO empty VALUES (0)');
        @lsn{qw(last end)} = split /[|]/, $session->value(
            "SELECT max(lsn), (SELECT insert_lsn FROM walrec_stats) FROM walrec_log_outline()");
    } while (log_place($lsn{end}, -1)->{offset} < 200);
    $node->stop;
    return \%lsn;
}

for my $checksums (0, 1)
{
    $node = Walrec::Cluster->create(
        "checksums_$checksums",
        checksums => $checksums,
        settings => { autovacuum => 'off', 'walrec.checkpoint_interval' => '1d' });
    my $lsn = set_up();
    subtest "data checksums: $checksums" => sub {
        check_master($checksums);
        check_recent_log($checksums, $lsn);
        check_put_back_while_running($lsn);
        check_old_record($checksums, $lsn);

        $node->recover;
        is(total($node, 't'), '200|200', 'with the files put back, the rows are right');
        check_crash_with_damage();
        $node->verify_ok('at the end', 'postgres');
    };
    $node->stop;
}

done_testing();
