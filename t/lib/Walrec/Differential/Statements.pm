package Walrec::Differential::Statements;

# The kinds of statement that the differential test draws from. A kind's sql takes a Draft.
#
#   writes      changes rows
#   unordered   visits several rows in physical order, so which obstacle it meets first is open;
#               whether it meets one must not be
#   only_waits  unordered, but under READ COMMITTED its only obstacle is a lock
#   impatient   is cancelled rather than left waiting
#   needs       what must hold for the kind to be drawn; see Round::_circumstances

use strict;
use warnings;

my @KINDS;

sub kinds { return @KINDS; }

sub _kind
{
    my ($name, $weight, $traits, $sql) = @_;
    push @KINDS, { name => $name, weight => $weight, needs => [], %$traits, sql => $sql };
    return;
}

sub _select { my ($d) = @_; return 'SELECT brief(t) FROM ' . $d->table . ' t'; }
sub _update { my ($d, $change) = @_; return 'UPDATE ' . $d->table . " t $change"; }
sub _insert { my ($d) = @_; return 'INSERT INTO ' . $d->table . ' AS t ' . $d->columns; }

sub _delete
{
    my ($d) = @_;
    $d->removes_key;
    return 'DELETE FROM ' . $d->table . ' t';
}

# Reads

_kind 'read a row', 30, {}, sub { my ($d) = @_; _select($d) . ' WHERE id = ' . $d->any_key };

_kind 'read rows', 30, {}, sub { my ($d) = @_; _select($d) . ' WHERE ' . $d->condition };

_kind 'read in key order', 10, {}, sub {
    my ($d) = @_;
    join ' ', _select($d), $d->order_by, 'LIMIT', $d->between(1, 15);
};

_kind 'read indexed columns', 15, {}, sub {
    my ($d) = @_;
    my $column = $d->pick(qw(id grp code));
    "SELECT $column FROM " . $d->table . " WHERE $column < " . $d->between(2, 40);
};

_kind 'read by every plan', 30, {}, sub {
    my ($d) = @_;
    my ($columns, $condition) = $d->index_question;
    my $query = "\$\$SELECT $columns FROM " . $d->table . " WHERE $condition\$\$";
    'SELECT ' . join ', ', map { "by_${_}_scan($query)" } qw(sequential index index_only bitmap);
};

_kind 'aggregate', 15, {}, sub {
    my ($d) = @_;
    'SELECT count(*), sum(n), sum(id), sum(length(pad)), sum(hashtext(body)) FROM '
      . $d->table
      . $d->pick('', '', '', ' TABLESAMPLE SYSTEM (100)', ' TABLESAMPLE BERNOULLI (100)',
        q{ WHERE ctid >= '(0,0)'});
};

_kind 'read by TID', 5, { needs => ['unpartitioned'] }, sub {
    my ($d) = @_;
    sprintf '%s WHERE ctid = ANY (ARRAY(SELECT ctid FROM %s WHERE %s))', _select($d), $d->table,
      $d->key_range;
};

_kind 'read backward', 5, {}, sub {
    my ($d) = @_;
    'SELECT read_backward($$' . _select($d) . ' WHERE ' . $d->condition . '$$)';
};

_kind 'read own xmin', 5, {}, sub {
    my ($d) = @_;
    'SELECT id FROM ' . $d->table . ' WHERE xmin = pg_current_xact_id_if_assigned()::xid';
};

_kind 'join', 5, {}, sub {
    my ($d) = @_;
    sprintf 'SELECT t.id, t.n, p.id, p.n FROM %s t JOIN %s p ON p.id = t.ref WHERE t.grp = %d',
      $d->table, $d->{table}{family}[0], $d->between(0, 9);
};

# Row locks. They are taken above any sort, so ORDER BY fixes their order.

_kind 'lock a row', 50, {}, sub {
    my ($d) = @_;
    _select($d) . ' WHERE id = ' . $d->key . ' ' . $d->lock_mode . $d->wait_policy;
};

_kind 'lock rows', 25, {}, sub {
    my ($d) = @_;
    join ' ', _select($d), 'WHERE', $d->condition, $d->order_by, 'LIMIT', $d->between(1, 6),
      $d->lock_mode . $d->wait_policy;
};

_kind 'lock a join', 5, { unordered => 1 }, sub {
    my ($d) = @_;
    sprintf '%s JOIN %s p ON p.id = t.ref WHERE t.id = %d %s', _select($d),
      $d->{table}{family}[0], $d->key, $d->lock_mode;
};

_kind 'lock a row and follow its ctid', 12, {}, sub {
    my ($d) = @_;
    sprintf 'WITH locked AS MATERIALIZED (SELECT tableoid, ctid FROM %s WHERE id = %d FOR %s) '
      . 'SELECT brief_at(tableoid, ctid) FROM locked', $d->table, $d->key,
      $d->pick('UPDATE', 'NO KEY UPDATE', 'SHARE');
};

_kind 'lock a row by its ctid', 10, { needs => [qw(unpartitioned sound_tid_scan)] }, sub {
    my ($d) = @_;
    _select($d) . ' WHERE ' . $d->place_of($d->key) . ' ' . $d->lock_mode;
};

# Changes to one row, or to several in a stated order

_kind 'insert', 40, { writes => 1 }, sub {
    my ($d) = @_;
    my $key = $d->percent(70) ? $d->new_key : 50_000 + $d->{number};
    _insert($d) . ' VALUES (' . $d->row_values($key) . ')' . $d->returning;
};

_kind 'insert what is missing', 20, { writes => 1 }, sub {
    my ($d) = @_;
    my $count = $d->between(2, 20);
    my $key = $d->new_key($count);
    sprintf '%s SELECT %s FROM generate_series(%d, %d) i ON CONFLICT (id) DO NOTHING%s',
      _insert($d), $d->harmless_values('i'), $key, $key + $count - 1, $d->returning;
};

# Past its first 1,000 rows it goes on in batches, as it calls only built-in functions. One of those
# rows may meet a constraint or need TOAST. Few are kept, so that the table stays small.
_kind 'long insert', 3, { writes => 1 }, sub {
    my ($d) = @_;
    my $first = 1_000_000 + 3000 * $d->{number};
    my $end = $first + 1000 + $d->between(2, $d->pick(60, 60, 300, 1200));
    my $odd = $d->between($first + 1000, $end);
    my @odd_values =
      map { "CASE i WHEN $odd THEN $_ END" } (map { "${_}::int" } $d->code, $d->parent),
      $d->pick(q{'short'}, q{repeat('long ', 2000)});
    sprintf '%s SELECT i, %d, i %% 99, i %% 10, %s, %s, repeat(md5(i::text), i %% 4), %s '
      . 'FROM generate_series(%d, %d) i; '
      . 'DELETE FROM %s WHERE id BETWEEN %d AND %d AND id %% 47 > 0 AND id <> %d',
      _insert($d), $d->{number}, @odd_values, $first, $end, $d->table, $first, $end - 1, $odd;
};

_kind 'upsert', 45, { writes => 1 }, sub {
    my ($d) = @_;
    my $rows = join ', ', map { '(' . $d->row_values($d->new_key) . ')' } 1 .. $d->pick(1, 1, 2);
    my $change = $d->pick($d->any_change, $d->assign('n = excluded.n', 'body = excluded.body'));
    _insert($d)
      . " VALUES $rows ON CONFLICT (id) DO UPDATE $change"
      . $d->pick('', '', ' WHERE t.n % 2 = 0')
      . $d->returning;
};

_kind 'copy', 8, { writes => 1 }, sub {
    my ($d) = @_;
    my $first = 100_000 + 10 * $d->{number};
    $d->{copy} = join '', map { "$_\t0\t7\t3\t" . 'c' x $d->between(0, 900) . "\n" }
      $first .. $first + $d->between(0, 9);
    'COPY ' . $d->table . ' (id, born, n, grp, pad) FROM STDIN';
};

_kind 'update a row', 150, { writes => 1 }, sub {
    my ($d) = @_;
    _update($d, $d->any_change)
      . ' WHERE id = '
      . $d->key
      . $d->pick('', '', '', ' AND n % 2 = 0', ' AND grp < 7')
      . $d->returning;
};

_kind 'change a row by its ctid', 40, { writes => 1, needs => [qw(unpartitioned sound_tid_scan)] },
  sub {
    my ($d) = @_;
    ($d->percent(15) ? _delete($d) : _update($d, $d->harmless_change))
      . ' WHERE '
      . $d->place_of($d->key)
      . $d->returning;
  };

_kind 'change a key', 20, { writes => 1 }, sub {
    my ($d) = @_;
    $d->removes_key;
    my $old = $d->key;
    _update($d, $d->assign('id = ' . $d->new_key, "born = $d->{number}"))
      . " WHERE id = $old"
      . $d->returning;
};

_kind 'update if xmin is unchanged', 10, { writes => 1 }, sub {
    my ($d) = @_;
    my $key = $d->key;
    sprintf '%s WHERE id = %d AND xmin = (SELECT xmin FROM %s WHERE id = %d)%s',
      _update($d, $d->harmless_change), $key, $d->table, $key, $d->returning;
};

_kind 'update a row that a join finds twice', 8, { writes => 1 }, sub {
    my ($d) = @_;
    _update($d, $d->harmless_change)
      . ' FROM generate_series(1, 2) WHERE id = '
      . $d->key
      . $d->returning;
};

_kind 'update and read in one statement', 8, { writes => 1 }, sub {
    my ($d) = @_;
    my $where = 'WHERE id = ' . $d->key;
    my $other = $d->pick(_select($d), _update($d, $d->harmless_change));
    'WITH changed AS (' . _update($d, $d->harmless_change) . " $where) $other $where";
};

_kind 'update in a caught subtransaction', 8, { writes => 1 }, sub {
    my ($d) = @_;
    my $where = 'WHERE id = ' . $d->key;
    my @updates = map { _update($d, $d->harmless_change) . " $where;" } 1 .. 3;
    "DO \$\$ BEGIN $updates[0] BEGIN $updates[1] RAISE division_by_zero; "
      . "EXCEPTION WHEN division_by_zero THEN $updates[2] END; END \$\$";
};

_kind 'change a key and change it back', 12, { writes => 1 }, sub {
    my ($d) = @_;
    my $flip = _update($d, $d->assign('grp = 9 - t.grp')) . ' WHERE id = ' . $d->key . ';';
    'DO $$ BEGIN ' . $flip x $d->between(2, 3) . ' END $$';
};

_kind 'delete a row', 25, { writes => 1 }, sub {
    my ($d) = @_;
    _delete($d) . ' WHERE id = ' . $d->key . $d->pick('', '', ' AND n % 2 = 0') . $d->returning;
};

sub _merge
{
    my ($d, $source) = @_;
    my $delete = '';
    if ($d->percent(40))
    {
        $d->removes_key;
        $delete = 'WHEN MATCHED AND t.n % 3 = 0 THEN DELETE ';
    }
    return sprintf 'MERGE INTO %s t USING %s s (k) ON t.id = s.k %sWHEN MATCHED%s THEN UPDATE %s '
      . 'WHEN NOT MATCHED THEN INSERT %s VALUES (%s)',
      $d->table, $source, $delete, $d->pick('', ' AND t.n % 2 = 0'), $d->harmless_change,
      $d->columns, $d->harmless_values('s.k');
}

_kind 'merge a row', 30, { writes => 1, needs => ['sound_merge'] }, sub {
    my ($d) = @_;
    _merge($d, '(VALUES (' . $d->join_key($d->key, 1) . '))');
};

# Changes to several rows in physical order

_kind 'merge rows', 10, { writes => 1, unordered => 1, needs => ['sound_merge'] }, sub {
    my ($d) = @_;
    $d->{miscaptured} = $d->{miscaptures_merges} && $d->{table}{partitioned};
    my $low = $d->join_key($d->any_key, 9);
    _merge($d, "generate_series($low, $low + 8)");
};

_kind 'update rows', 40, { writes => 1, unordered => 1, only_waits => 1 }, sub {
    my ($d) = @_;
    my $where = $d->percent(15) ? '' : ' WHERE ' . $d->condition;
    _update($d, $d->harmless_change) . $where . $d->returning;
};

_kind 'update rows and fail half way', 6, { writes => 1, unordered => 1 }, sub {
    my ($d) = @_;
    _update($d, $d->assign('n = id / (id - ' . $d->between(20, 60) . ')'));
};

_kind 'delete rows', 8, { writes => 1, unordered => 1, only_waits => 1 }, sub {
    my ($d) = @_;
    _delete($d) . ' WHERE ' . $d->pick($d->key_range, 'id > 999') . $d->returning;
};

# Cursors

_kind 'declare a cursor', 25, { needs => [qw(in_transaction no_cursor)] }, sub {
    my ($d) = @_;
    my $locking = $d->percent(50);
    $d->{cursor} = { table => $d->{table}, locking => $locking };
    $d->{cursor}{sql} = join ' ', 'DECLARE c', $locking ? () : 'SCROLL', 'CURSOR FOR', _select($d),
      $d->order_by, $locking ? $d->lock_mode . $d->wait_policy : ();
};

_kind 'fetch', 250, { needs => ['cursor'], on_cursor => 1 }, sub {
    my ($d) = @_;
    my @moves = ('NEXT', 'NEXT', 'FORWARD 3');
    push @moves, 'PRIOR', 'BACKWARD 4', 'FORWARD 20', 'FIRST', 'LAST'
      if !$d->{transaction}{cursor}{locking};
    $d->{transaction}{cursor}{fetched} = 1;
    'FETCH ' . $d->pick(@moves) . ' FROM c';
};

_kind 'change at a cursor', 400, { needs => ['current_row'], on_cursor => 1, writes => 1 }, sub {
    my ($d) = @_;
    ($d->percent(15) ? _delete($d) : _update($d, $d->any_change))
      . ' WHERE CURRENT OF c'
      . $d->returning;
};

# Settings and upkeep

my @SCANS = qw(seqscan indexscan indexonlyscan bitmapscan tidscan);

_kind 'steer the planner', 25, {}, sub {
    my ($d) = @_;
    my $cost = $d->percent(5) ? 0 : 1000;
    join '; ', "SET parallel_setup_cost = $cost",
      map { "SET enable_$_ = " . $d->pick('on', 'off') } @SCANS;
};

# Cleaning an index waits for the pins of a scan in progress; so does FREEZE.
_kind 'vacuum under a scan', 40, { needs => ['outside_transaction'], impatient => 1 }, sub {
    my ($d) = @_;
    'VACUUM (INDEX_CLEANUP off, TRUNCATE off) ' . $d->table;
};

_kind 'vacuum', 120, { needs => [qw(outside_transaction no_scans)], impatient => 1 }, sub {
    my ($d) = @_;
    my $extra = $d->pick('', ', FREEZE', ', ANALYZE');
    "VACUUM (INDEX_CLEANUP on, TRUNCATE off$extra) " . $d->table;
};

_kind 'upkeep that waits for everybody', 150, { needs => [qw(outside_transaction alone)] }, sub {
    my ($d) = @_;
    my $table = $d->table;
    $d->pick("VACUUM $table", "VACUUM $table", "REINDEX INDEX CONCURRENTLY ${table}_grp");
};

_kind 'rewrite', 25, { needs => ['outside_transaction'], impatient => 1 }, sub {
    my ($d) = @_;
    my $table = $d->table;
    $d->pick("VACUUM FULL $table", "CLUSTER $table USING ${table}_grp", "REINDEX TABLE $table");
};

_kind 'alter', 6, { needs => [qw(unpartitioned no_cursor)], impatient => 1 }, sub {
    my ($d) = @_;
    my $table = $d->table;
    $d->pick(
        "ALTER TABLE $table ADD IF NOT EXISTS extra int DEFAULT $d->{number}",
        "ALTER TABLE $table DROP IF EXISTS extra",
        "ALTER TABLE $table ALTER n TYPE int USING n + 1, SET ACCESS METHOD {method}",
        "ALTER TABLE $table ALTER n TYPE int USING n + 1, SET ACCESS METHOD heap; "
          . "ALTER TABLE $table ALTER n TYPE int USING n - 1, SET ACCESS METHOD {method}",
        "DROP INDEX ${table}_grp; CREATE INDEX ${table}_grp ON $table (grp)");
};

_kind 'truncate and reload', 2, { needs => [qw(unreferenced no_cursor)], impatient => 1 }, sub {
    my ($d) = @_;
    sprintf 'TRUNCATE %s; %s SELECT %s FROM generate_series(1, 50) i', $d->table, _insert($d),
      $d->harmless_values('i');
};

1;
