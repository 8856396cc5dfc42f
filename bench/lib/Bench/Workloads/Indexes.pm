package Bench::Workloads::Indexes;

# Updates of columns that an index uses, in tables that have other indexes too, and reads afterwards.

use strict;
use warnings;

use Bench::Cases;

sub _timestamp
{
    my ($case) = @_;
    my $rows = $case->count(300_000);
    $case->sql(
        'CREATE TABLE tickets (id int PRIMARY KEY, code text, reporter int, project int, team text,
                               opened timestamptz, touched timestamptz, summary text)',
        "INSERT INTO tickets
         SELECT i, md5(i::text), random() * 50000, random() * 5000, md5((i % 1000)::text),
                now() - i * interval '1s', now() - i * interval '1s', repeat('s', 80)
         FROM generate_series(1, $rows) i",
        'CREATE UNIQUE INDEX ON tickets (code)',
        map { "CREATE INDEX ON tickets ($_)" } qw(reporter project team opened touched));
    $case->settle('tickets');
    my $before = $case->size_of('tickets');
    my $updates = $case->transactions(
        int($rows / 3), "picked := 1 + floor(random() * $rows);
         UPDATE tickets SET touched = clock_timestamp() WHERE id = picked");
    return $case->measure(map { ($updates, 'VACUUM tickets', 'CHECKPOINT') } 1 .. 3),
      growth => $case->size_of('tickets') - $before;
}

sub _queue
{
    my ($case) = @_;
    my $rows = $case->count(20_000);
    $case->sql(
        'CREATE TABLE jobs (id int PRIMARY KEY, tenant int, queue int, state text, input text)',
        "INSERT INTO jobs SELECT i, random() * 1000, i % 30, 'waiting', repeat('i', 100)
         FROM generate_series(1, $rows) i",
        q{CREATE INDEX ON jobs (id) WHERE state = 'waiting'},
        map { "CREATE INDEX ON jobs ($_)" } qw(state tenant queue));
    $case->settle('jobs');
    $case->sql('SET enable_seqscan = off; SET enable_bitmapscan = off');
    return $case->measure($case->transactions($rows, <<'SQL'));
SELECT id INTO STRICT picked FROM jobs WHERE state = 'waiting'
ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED;
UPDATE jobs SET state = 'running' WHERE id = picked;
COMMIT;
UPDATE jobs SET state = 'done' WHERE id = picked
SQL
}

sub _document
{
    my ($case) = @_;
    my $rows = $case->count(30_000);
    $case->sql(
        'CREATE TABLE profiles (id int PRIMARY KEY, tenant int, body jsonb)',
        "INSERT INTO profiles
         SELECT i, random() * 1000, jsonb_build_object('login', md5(i::text), 'theme', 'dark')
         FROM generate_series(1, $rows) i",
        q{CREATE INDEX ON profiles ((body->>'login'))},
        'CREATE INDEX ON profiles (tenant)');
    $case->settle('profiles');
    return $case->measure(
        $case->transactions(
            $rows,
            q{UPDATE profiles SET body = body || '{"theme": "blue"}' WHERE id = }
              . $case->scattered($rows)));
}

# Reads every row through an index, after a third of them have or have not had its key changed.
sub _read
{
    my ($column, $updated) = @_;
    return sub {
        my ($case) = @_;
        my $rows = $case->count(300_000);
        $case->sql(
            'CREATE TABLE scores (id int PRIMARY KEY, score int, games int, player text)',
            "INSERT INTO scores SELECT i, random() * 1e6, 0, repeat('p', 80)
             FROM generate_series(1, $rows) i",
            'CREATE INDEX ON scores (score)');
        $case->sql('UPDATE scores SET score = random() * 1e6 WHERE id % 3 = 0', 'VACUUM scores')
          if $updated;
        $case->settle('scores');
        my $read = "PERFORM sum($column) FROM scores WHERE score >= 0";
        $case->sql('SET enable_seqscan = off; SET enable_bitmapscan = off',
            $case->repeated(1, $read));
        return $case->measure($case->repeated(10, $read));
    };
}

sub _reads
{
    return Bench::Cases::workload(
        name => 'indexed-reads',
        title => 'scans of a whole index, with and without earlier updates of its key',
        settings => { shared_buffers => '512MB' },
        cases => [
            [ 'index scan, never updated', _read('games', 0), 'processor' ],
            [ 'index scan after updates and VACUUM', _read('games', 1), 'processor' ],
            [ 'index-only scan after updates and VACUUM', _read('score', 1), 'processor' ]
        ]);
}

sub _updates
{
    return Bench::Cases::workload(
        name => 'indexed-columns',
        title => 'one-row updates of a column that an index uses',
        settings => { shared_buffers => '512MB' },
        cases => [
            [ 'a timestamp, one of seven indexes', \&_timestamp, qw(processor log growth) ],
            [ 'a queue through a partial index', \&_queue, qw(processor log) ],
            [ 'a document, but not its indexed key', \&_document, qw(processor log) ]
        ]);
}

sub workloads { return _updates(), _reads(); }

1;
