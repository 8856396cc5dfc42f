# shellcheck shell=bash
#
# One throwaway cluster at a time, on a socket inside the sandbox, where as_user's clients look.

# create_cluster NAME [SETTING...]
create_cluster() {
    CLUSTER_DIR=$RUN_DIR/$1
    CLUSTER_LOG=$CLUSTER_DIR/server.log
    shift
    as_user mkdir "$CLUSTER_DIR"
    as_user initdb --no-sync --no-locale --encoding=UTF8 --auth=trust --data-checksums \
        "$CLUSTER_DIR/pgdata" >/dev/null
    {
        echo "listen_addresses = ''"
        echo "unix_socket_directories = '$SANDBOX/tmp'"
        # These files go with the sandbox; POSIX segments would outlive a killed server.
        echo "dynamic_shared_memory_type = mmap"
        [[ $ACCESS_METHOD == heap ]] || echo "shared_preload_libraries = 'walrec'"
        printf '%s\n' "$@"
    } | as_user tee -a "$CLUSTER_DIR/pgdata/postgresql.conf" >/dev/null
}

start_cluster() {
    if ! as_user pg_ctl start --silent -t 600 -D "$CLUSTER_DIR/pgdata" -l "$CLUSTER_LOG"; then
        tail -n 20 "$CLUSTER_LOG" >&2
        keep_logs >&2
        die "the server did not start"
    fi
}

stop_cluster() {
    as_user pg_ctl stop --silent --mode=fast -D "$CLUSTER_DIR/pgdata"
}

# SIGKILL to the server and all its children. Stopping them first gives none a last word.
kill_cluster() {
    local postmaster pids pid tries
    postmaster=$(head -n 1 "$CLUSTER_DIR/pgdata/postmaster.pid")
    kill -STOP "$postmaster"
    pids=$(grep -lx "PPid:[[:space:]]*$postmaster" /proc/[0-9]*/status 2>/dev/null |
        cut -d/ -f3 || true)$'\n'$postmaster
    send_signal STOP <<<"$pids"
    send_signal KILL <<<"$pids"
    for pid in $pids; do
        for ((tries = 0; tries < 600; tries++)); do
            grep -qs '^State:[[:space:]]*[^Z[:space:]]' "/proc/$pid/status" || break
            sleep 0.05
        done
    done
    # Where nothing reaps orphans, as in many containers, the lock files would name a live pid.
    rm -f "$CLUSTER_DIR/pgdata/postmaster.pid" "$SANDBOX"/tmp/.s.PGSQL.*.lock
}

# sql [PSQL_OPTION...] STATEMENT: prints bare values.
sql() {
    as_user psql --no-psqlrc --quiet --no-align --tuples-only --set=ON_ERROR_STOP=1 \
        "${@:1:$#-1}" --command="${*: -1}"
}

# wait_for_sql QUERY: until it returns true, for at most two minutes.
wait_for_sql() {
    local deadline=$((SECONDS + 120))
    until [[ $(sql "$1") == t ]]; do
        ((SECONDS < deadline)) || die "gave up waiting for: $1"
        sleep 0.1
    done
}
