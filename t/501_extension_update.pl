# The library serves the SQL of 1.0, an updated 1.0 equals a fresh installation, and the library
# exports only what the server looks up.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Digest::SHA qw(sha256_hex);
use PostgreSQL::Test::Utils qw(run_command slurp_file);
use Test::More;
use Walrec::Cluster;

Walrec::Cluster::require_walrec();

# Every member of the extension, with its definition, rights and comment.
my $MEMBERS = <<'SQL';
SELECT pg_describe_object(classid, objid, 0), pg_get_functiondef(p.oid), p.proacl,
       pg_get_viewdef(c.oid), c.relacl, c.reloptions,
       (SELECT array_agg((attname, atttypid::regtype) ORDER BY attnum)
        FROM pg_attribute WHERE attrelid = c.oid),
       obj_description(objid, classid::regclass::text)
FROM pg_depend
LEFT JOIN pg_proc p ON (classid, objid) = (p.tableoid, p.oid)
LEFT JOIN pg_class c ON (classid, objid) = (c.tableoid, c.oid)
WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'walrec')
ORDER BY 1
SQL

is( sha256_hex(slurp_file("$FindBin::RealBin/../walrec--1.0.sql")),
    'a95a0e02d229cf075a752725ee563b68f937b9304826de49e4b43b8db65577af',
    'the script of 1.0 is as released');

my $node = Walrec::Cluster->create('main', test_points => 1);
my $fresh = $node->session;
$fresh->run('CREATE DATABASE old TEMPLATE template0');
my $old = $node->session(dbname => 'old');
$old->run($_) for split /\n/, <<'SQL';
CREATE EXTENSION walrec VERSION '1.0'
CREATE TABLE t (id int PRIMARY KEY, status text, note text)
CREATE INDEX ON t (status)
INSERT INTO t SELECT i, 'new', 'a' FROM generate_series(1, 100) i
UPDATE t SET note = 'longer' WHERE id = 1
UPDATE t SET status = 'done' WHERE id = 2
BEGIN; DELETE FROM t; ROLLBACK
VACUUM t
INSERT INTO t VALUES (101, 'new', 'a')
SQL
$node->crash_and_restart;
($fresh, $old) = ($node->session, $node->session(dbname => 'old'));

# A program written for 1.0: a query, and what it gives.
my @PROGRAM = (
    [ q{SELECT id, note FROM t WHERE status = 'done' OR id = 1 ORDER BY 1}, "1|longer\n2|a" ],
    [ q{UPDATE t SET note = md5(note) WHERE id = 3 RETURNING id}, 3 ],
    [ q{SELECT count(*) FROM walrec_verify(relation => 't')}, 0 ],
    [ q{SELECT slots >= 100 FROM walrec_page(relation => 't', block => 0)}, 't' ],
    [ q{SELECT data->'id' FROM walrec_row_history('t', row_tid => '(0,3)') LIMIT 1}, 3 ],
    [ q{SELECT bool_or(after->>'id' = '3') FROM walrec_log(start_lsn => NULL)}, 't' ],
    [ q{SELECT bool_or(relation = 't'::regclass) FROM walrec_log_outline(end_lsn => NULL)}, 't' ],
    [ q{SELECT walrec_checkpoint(mode => 'fuzzy') IS NOT NULL}, 't' ],
    [ q{SELECT walrec_arm_point(min(name), action => 'off') FROM walrec_test_points}, '' ],
    [ q{SELECT log_bytes > 0 AND insert_lsn > oldest_lsn FROM walrec_stats}, 't' ],
    [ q{SELECT undo_done AND losers = 0 FROM walrec_last_recovery}, 't' ],
    map { [ "SELECT count(v::text) = count(*) FROM walrec_$_ v", 't' ] }
      qw(transactions dirty_pages stats last_recovery recovery_trace test_points));

sub program_ok
{
    my ($label) = @_;

    # The log of the program's changes stays for as long as this snapshot does.
    my $holder = $node->session(dbname => 'old');
    $holder->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM t');
    is($old->value($_->[0]), $_->[1], "$label: $_->[0]") for @PROGRAM;
    $holder->disconnect;
    return;
}

program_ok('before the update');
$old->run(<<'SQL');
CREATE VIEW monitor AS SELECT s.log_bytes, r.losers FROM walrec_stats s, walrec_last_recovery r;
CREATE ROLE auditor;
GRANT EXECUTE ON FUNCTION walrec_log TO auditor;
ALTER EXTENSION walrec UPDATE;
SQL
program_ok('after the update');
is($old->value('SELECT losers FROM monitor'), 0, q{a user's view outlives the update});
is($old->value(q{SELECT has_function_privilege('auditor', 'walrec_log'::regproc, 'EXECUTE')}),
    't', 'and so does a grant');
$old->run('REVOKE EXECUTE ON FUNCTION walrec_log FROM auditor');

my $VERSION = q{SELECT extversion FROM pg_extension WHERE extname = 'walrec'};
is($old->value($VERSION), $fresh->value($VERSION), 'the update reaches the default version');
cmp_ok(scalar @{ $fresh->rows($MEMBERS) }, '>', 20, 'the extension has members');
is_deeply($old->rows($MEMBERS), $fresh->rows($MEMBERS), 'an updated 1.0 equals a fresh one');

my $library = $fresh->value(q{SELECT setting FROM pg_config WHERE name = 'PKGLIBDIR'});
my ($symbols) = run_command([ qw(nm -D --defined-only), "$library/walrec.so" ]);
my $functions = $fresh->rows(q{SELECT DISTINCT prosrc FROM pg_proc WHERE probin ~ '/walrec$'});
is_deeply(
    [ sort map { (split)[-1] } split /\n/, $symbols ],
    [
        sort qw(Pg_magic_func _PG_init walrec_worker_main),
        map { ($_->[0], "pg_finfo_$_->[0]") } @$functions
    ],
    'the library exports its SQL functions and entry points, and nothing else');

done_testing();
