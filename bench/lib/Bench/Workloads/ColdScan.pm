package Bench::Workloads::ColdScan;

# Reads of a table that is not in shared buffers, under each io_method that the server has.

use strict;
use warnings;

use Bench::Util qw(capture median timed);

my $ROWS = 5_000_000;
my $REPEATS = 3;
my @METHODS = qw(sync worker io_uring);
my %SETTINGS =
  (shared_buffers => '128MB', max_parallel_workers_per_gather => 0, autovacuum => 'off');

my $SCAN = 'SELECT sum(balance) FROM cold';
my $BITMAP_ONLY = 'SET enable_seqscan = off; SET enable_indexscan = off';

# Each is a label, whether the kernel's cache is emptied too, and the statement.
my @CASES = (
    [ 'sequential scan', 1, $SCAN ],
    [ q{sequential scan from the kernel's cache}, 0, $SCAN ],
    [ 'bitmap scan', 1, "$BITMAP_ONLY; $SCAN WHERE bucket = 0" ],
    [ 'ANALYZE', 1, 'ANALYZE cold' ],
    [ 'VACUUM', 1, 'VACUUM (DISABLE_PAGE_SKIPPING) cold' ]);

sub _load
{
    my ($server, $rows) = @_;
    $server->sql($_)
      for "CREATE TABLE cold AS SELECT i AS id, abs(hashint4(i)) % 500 AS bucket,
               i % 100 AS balance, repeat(' ', 84) AS filler FROM generate_series(1, $rows) i",
      'CREATE INDEX ON cold (bucket)', 'VACUUM (FREEZE, ANALYZE) cold';
    return;
}

# A server before 18 has no such setting, and reads as sync does.
sub _methods_of
{
    my ($server) = @_;
    my @methods = split /\n/,
      $server->sql(q{SELECT unnest(enumvals) FROM pg_settings WHERE name = 'io_method'});
    return @methods ? map { [ $_, io_method => $_ ] } @methods : ['sync'];
}

# Returns the elapsed time and the processor time.
sub _time_case
{
    my ($server, $case, %settings) = @_;
    my (undef, $from_disk, $sql) = @$case;
    my $path = "$server->{data}/" . $server->sql(q{SELECT pg_relation_filepath('cold')});
    $server->stop;
    for my $file (glob "$path $path.*")
    {
        capture('dd', "if=$file", qw(of=/dev/null bs=1M status=none),
            $from_disk ? qw(iflag=nocache count=0) : ());
    }
    $server->start(%SETTINGS, %settings);
    $server->sql('SELECT FROM cold LIMIT 1');
    my $processor = $server->processor_seconds;
    my $elapsed = timed(sub { $server->sql($sql) });
    return [ $elapsed, $server->processor_seconds - $processor ];
}

sub _cold_scan
{
    my ($server, $size) = @_;
    my $rows = $size->of($ROWS);
    my %values;
    $server->start_with("cold-$rows", sub { _load($server, $rows) }, %SETTINGS);
    for (_methods_of($server))
    {
        my ($method, %settings) = @$_;
        for my $case (@CASES)
        {
            my @runs = map { _time_case($server, $case, %settings) } 1 .. $REPEATS;
            $values{"$method $case->[0]"} = median(map { $_->[0] } @runs);
            $values{"$method $case->[0] processor"} = median(map { $_->[1] } @runs);
        }
    }
    return %values;
}

sub _metrics_of
{
    my ($method) = @_;
    my ($scan, @others) = map { [ "$method $_->[0]", "$method: $_->[0]", 'seconds' ] } @CASES;
    return $scan, [ "$scan->[0] processor", "$method: its processor time", 'seconds' ], @others;
}

sub workloads
{
    return {
        name => 'cold-scan',
        title => 'reads of 5 million rows from disk, under each io_method',
        run => \&_cold_scan,
        metrics => [ map { _metrics_of($_) } @METHODS ]
    };
}

1;
