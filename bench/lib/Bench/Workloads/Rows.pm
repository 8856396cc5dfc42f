package Bench::Workloads::Rows;

# Ordinary work that is hard on an engine that updates in place: rows that change size on full
# pages, rows with many versions, bystanders that hold things up, and a record for each row.

use strict;
use warnings;

use Bench::Cases;

sub _parcels
{
    my ($case, $rows) = @_;
    $case->sql(
        'CREATE TABLE parcels (id int PRIMARY KEY, status text, sent timestamptz, fee numeric,
                               address text)',
        "INSERT INTO parcels SELECT i, 'open', NULL, 0, md5(i::text) || md5((-i)::text)
         FROM generate_series(1, $rows) i");
    $case->settle('parcels');
    return;
}

# Changes each row of a freshly loaded table so many times, a transaction for each change.
sub _change
{
    my ($assignment, $rows, $times) = @_;
    return sub {
        my ($case) = @_;
        my $count = $case->count($rows);
        _parcels($case, $count);
        return $case->measure(
            $case->transactions(
                $count * $times,
                "UPDATE parcels SET $assignment WHERE id = " . $case->scattered($count)));
    };
}

sub _wide_row
{
    my ($case) = @_;
    my $rows = $case->count(1000);
    my $columns = join ', ', map { "answer_$_ int DEFAULT random() * 1e9" } 1 .. 200;
    $case->sql("CREATE TABLE forms (id int PRIMARY KEY, title text, $columns)",
        "INSERT INTO forms SELECT generate_series(1, $rows), 'x'");
    $case->settle('forms');
    return $case->measure(
        $case->transactions(
            10 * $rows,
            q{UPDATE forms SET title = left(md5(n::text), (random() * 12)::int) WHERE id = }
              . $case->scattered($rows)));
}

sub _shrinking
{
    my ($case) = @_;
    my $batch = 1000;
    $case->sql('CREATE TABLE outbox (id serial PRIMARY KEY, message text)');
    $case->sql(
        "INSERT INTO outbox (message) SELECT repeat('m', 1000) FROM generate_series(1, $batch)",
        'VACUUM outbox', "UPDATE outbox SET message = NULL WHERE id > $_ * $batch",
        'VACUUM outbox')
      for 0 .. $case->count(40, 20) - 1;
    return size => $case->size_of('outbox');
}

my $COUNT_UP = 'UPDATE counters SET total = total + 1 WHERE id = 1';

sub _counters
{
    my ($case) = @_;
    $case->sql(
        'CREATE TABLE counters (id int PRIMARY KEY, total bigint)',
        'CREATE TABLE events (counter int REFERENCES counters)',
        'INSERT INTO counters SELECT generate_series(1, 1000), 0');
    $case->settle('counters');
    return;
}

sub _one_row_many_times
{
    my ($case) = @_;
    _counters($case);
    return $case->measure($case->repeated($case->count(5000, 5000), $COUNT_UP));
}

# A deferred trigger may need each version, so each update moves the row.
sub _one_row_with_deferred_trigger
{
    my ($case) = @_;
    _counters($case);
    $case->sql(
        q{CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'},
        'CREATE CONSTRAINT TRIGGER audit AFTER UPDATE ON counters INITIALLY DEFERRED
         FOR EACH ROW EXECUTE FUNCTION audit()');
    return $case->measure($case->repeated(1000, $COUNT_UP));
}

sub _read_behind_writer
{
    my ($case) = @_;
    _counters($case);
    $case->session('BEGIN;' . $case->repeated($case->count(10_000, 10_000), $COUNT_UP));
    return $case->measure($case->repeated(200, 'PERFORM total FROM counters WHERE id = 1'));
}

sub _key_check
{
    my ($case) = @_;
    _counters($case);
    my $old = $case->old_snapshot;
    $case->sql($case->transactions($case->count(3000, 3000), $COUNT_UP));
    return $case->measure($old, 'INSERT INTO events SELECT 1 FROM generate_series(1, 1000)');
}

# The updates are spread over more xids than the server's cache of pg_xact holds.
sub _idle_writer
{
    my ($case) = @_;
    my $rows = $case->count(30_000, 25_000);
    _parcels($case, $rows);
    $case->sql('CREATE TABLE elsewhere (id int)');
    $case->session('BEGIN; INSERT INTO elsewhere VALUES (1)');
    my $update = q{UPDATE parcels SET status = 'sent' WHERE id = } . $case->scattered($rows);
    $case->sql(
        $case->transactions(
            $rows, "$update; FOR i IN 1..9 LOOP COMMIT; PERFORM pg_current_xact_id(); END LOOP"),
        'VACUUM parcels', 'SELECT sum(fee) FROM parcels');
    return $case->measure($case->repeated(10, 'PERFORM max(status) FROM parcels'));
}

sub _snapshot_elsewhere
{
    my ($case) = @_;
    $case->sql('CREATE TABLE gauges (id int PRIMARY KEY, reading int) WITH (fillfactor = 45)',
        'INSERT INTO gauges SELECT generate_series(1, 1000), 0');
    $case->settle('gauges');
    $case->old_snapshot(dbname => 'template1');
    $case->sql($case->transactions($case->count(500, 200), 'UPDATE gauges SET reading = n'),
        'SELECT pg_sleep(0.5)');
    my $held = $case->is_walrec && $case->sql('SELECT insert_lsn - horizon_lsn FROM walrec_stats');
    return size => $case->size_of('gauges') + $held;
}

# Measures a statement, in which %d is the number of rows, on an empty or a filled table.
sub _each_row
{
    my ($statement, $filled) = @_;
    return sub {
        my ($case) = @_;
        my $rows = $case->count(500_000);
        $case->sql('CREATE TABLE pairs (a int, b int)');
        if ($filled)
        {
            $case->sql("INSERT INTO pairs SELECT generate_series(1, $rows), 0");
            $case->vacuum('pairs');
        }
        return $case->measure($statement =~ s/%d/$rows/r);
    };
}

sub workloads
{
    my @cost = qw(processor log);
    my $insert = 'INSERT INTO pairs SELECT generate_series(1, %d), 0';
    my $any_text = 'status = left(md5(n::text), 5 + (random() * 27)::int)';
    return map { Bench::Cases::workload(%$_) } (
        {
            name => 'resized-rows',
            title => 'one-row updates that change the size of freshly loaded rows',
            cases => [
                [ 'a status word grows', _change(q{status = 'delivered'}, 30_000, 1), @cost ],
                [ 'NULL becomes a timestamp', _change('sent = now()', 30_000, 1), @cost ],
                [ 'a numeric gains digits', _change('fee = fee * 99 + 12.5', 10_000, 3), @cost ],
                [ 'a text changes length', _change($any_text, 3000, 10), @cost ],
                [ 'a wide row shifts', \&_wide_row, @cost ],
                [ 'rows shrink and new ones come', \&_shrinking, 'size' ]
            ]
        },
        {
            name => 'hot-row',
            title => 'one row, to which a foreign key refers, with thousands of versions',
            settings => { enable_seqscan => 'off' },
            cases => [
                [ '5,000 updates in a transaction', \&_one_row_many_times, 'processor' ],
                [ '1,000 with a deferred trigger', \&_one_row_with_deferred_trigger, 'processor' ],
                [ 'reads behind an open writer', \&_read_behind_writer, 'processor' ],
                [ 'key checks with an old snapshot', \&_key_check, 'processor' ]
            ]
        },
        {
            name => 'bystanders',
            title => 'work beside an unrelated open transaction, with 16 MB of buffers',
            settings => { shared_buffers => '16MB' },
            cases => [
                [ 'scans while a writer idles', \&_idle_writer, 'processor' ],
                [ 'table and log held from another database', \&_snapshot_elsewhere, 'size' ]
            ]
        },
        {
            name => 'row-by-row',
            title => 'statements over 500,000 narrow rows, with no full-page images for heap',
            cases => [
                [ 'insert', _each_row($insert), @cost ],
                [
                    'insert with RETURNING',
                    _each_row("WITH p AS ($insert RETURNING a) SELECT count(*) FROM p"), @cost
                ],
                [ 'lock', _each_row('SELECT count(*) FROM (TABLE pairs FOR UPDATE) p', 1), @cost ],
                [ 'delete', _each_row('DELETE FROM pairs', 1), @cost ],
                [
                    'CREATE TABLE AS',
                    _each_row('CREATE TABLE made AS SELECT generate_series(1, %d) a, 0 b'), @cost
                ]
            ]
        });
}

1;
